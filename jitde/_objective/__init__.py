"""The user's functions and their arguments, as stages or as calls from Python. Imports `_request` and the kernels."""
