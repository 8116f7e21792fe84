"""Several objectives: what takes the place of selection, and the archive that the front is chosen from."""
