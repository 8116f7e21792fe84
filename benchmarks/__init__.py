"""jitde's measurements. `python -m benchmarks` writes them into the docs; `pytest benchmarks` times the jobs alone."""
