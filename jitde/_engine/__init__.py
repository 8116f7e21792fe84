"""One run from Python: its kernels, its memory, slices of time, threads, executors, progress and outcome.

Imports `_objective` and all below that.
"""
