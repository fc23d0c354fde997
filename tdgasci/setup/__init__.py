"""The tables of σ, made once a run in NumPy: from the GAS through CAAB types and string equations to screened lists."""
