"""One SIMD type, `Vector`, and its functions. The kernels' lanes and the models' lane numbers both emit through it."""

from .._runtime.numba_api import needed

with needed():
    from . import lanes, splitmix  # noqa: F401
