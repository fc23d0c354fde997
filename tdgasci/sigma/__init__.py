"""The σ step: jitted kernels that apply the integral lists to a CI vector."""
