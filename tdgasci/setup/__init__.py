"""Once a run, in NumPy: GAS, CAAB types, PHNΔM classes, string equations and screened integral lists."""
