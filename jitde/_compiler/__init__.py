"""What is done to users' functions. No kernel imports it, so a change here recompiles none."""

from .._runtime.numba_api import needed

# The optional fast paths are imported where they are tried.
with needed():
    from . import releasing  # noqa: F401
    from .analysis import effects, inspection  # noqa: F401
