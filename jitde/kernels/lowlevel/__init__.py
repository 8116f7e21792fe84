"""Numba extensions that the kernels are written with. Each also runs as plain Python, for NUMBA_DISABLE_JIT."""
