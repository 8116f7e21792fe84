"""SciPy's `differential_evolution`, translated on to the engine."""
