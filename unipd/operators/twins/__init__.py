"""Functions as the host evaluates them, with kernels and without JAX."""
