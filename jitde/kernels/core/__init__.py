"""The records of a run, and what every search needs: random numbers, ranking, space, stopping."""
