"""Density matrices and expectation values of a CI vector, on the host."""
