"""The front door of `pareto`, and its result. Imports `_solver` and all below that."""
