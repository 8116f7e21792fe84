"""What the kernels are written with: records, spans and stages, and the pipeline that compiles them.

Each also runs as plain Python, for NUMBA_DISABLE_JIT. Imports nothing else of jitde but its version.
"""

from .numba_api import needed

with needed():
    from . import assumptions, model_calls, packing, records, stages  # noqa: F401
