"""The operators of differential evolution. Imports `core` and `lowlevel`."""
