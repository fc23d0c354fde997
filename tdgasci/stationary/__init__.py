"""Stationary states of the atom and of its ion, and what is made from them."""
