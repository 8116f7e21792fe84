"""What runs inside the loop. Private. It is written with `_runtime` and `_vectors`, and imports nothing else."""
