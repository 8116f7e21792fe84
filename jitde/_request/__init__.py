"""What the user asked for, checked: options, bounds, constraints, limits and the table of variants.

Imports the kernels and `operators`.
"""
