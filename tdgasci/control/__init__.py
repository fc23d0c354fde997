"""Derivatives of a run with respect to its pulses, and the search for a better pulse."""
