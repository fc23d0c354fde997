"""Files of results, checkpoints and integrals, and the safe reading and writing that all files share."""
