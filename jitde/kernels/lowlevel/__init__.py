"""Numba extensions that the kernels are written with: the only place that touches Numba's private parts.

Each also runs as plain Python, for NUMBA_DISABLE_JIT. Imports nothing else of jitde but its version.
"""
