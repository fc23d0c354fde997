"""The fused CPU kernel: its C source, its build, and its registration with JAX. See docs/engine.md."""
