"""What can be learnt of a compiled function without running it: its types, its effects and its globals."""
