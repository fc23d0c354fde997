"""A config made concrete, and what can be said of it before any CI vector exists. Nothing here imports JAX."""
