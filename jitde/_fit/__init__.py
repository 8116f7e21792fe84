"""Fit a model to one curve or to many, on the sweep's machinery. Imports `_sweep` and all below that."""
