"""SciPy's `differential_evolution`, translated on to the engine. Imports `_engine` and all below that."""
