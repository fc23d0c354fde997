"""Files: results, checkpoints, integrals and field tables."""
