"""What follows the search where an objective may be noisy. Each is a run's `conclude` stage, as a polish is."""
