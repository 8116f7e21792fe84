"""Numba extensions that the kernels are written with: the only place that touches Numba's private parts.

Each also runs as plain Python, for NUMBA_DISABLE_JIT. Imports nothing else of jitde but its version.
"""

from .versions import advice

# All that no run can do without. The optional fast paths are imported where they are tried.
try:
    from . import effects, inspection, lanes, model_calls, packing, records, releasing, splitmix, stages  # noqa: F401
except Exception as fault:
    raise ImportError(advice(fault)) from fault
