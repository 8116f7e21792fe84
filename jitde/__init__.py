"""Differential evolution, compiled with Numba."""

from . import operators
from ._options import linear
from ._result import Result
from ._solver import Solver, minimize
from ._variants import Variant, variants
from ._version import __version__
