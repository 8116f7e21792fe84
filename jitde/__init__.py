"""Differential evolution, compiled with Numba."""

from . import baseline, operators, plot, problems, special
from ._fit.call import fit
from ._fit.curve_fit import curve_fit
from ._fit.result import Fit
from ._pareto.call import pareto
from ._pareto.result import Front
from ._request.options import linear
from ._request.variants import Variant, variants
from ._result import Result
from ._scipy.call import differential_evolution
from ._solver import Solver, minimize
from ._sweep.axes import each
from ._sweep.call import sweep
from ._sweep.result import Sweep
from ._version import __version__

__all__ = [
    "Fit",
    "Front",
    "Result",
    "Solver",
    "Sweep",
    "Variant",
    "__version__",
    "baseline",
    "curve_fit",
    "differential_evolution",
    "each",
    "fit",
    "linear",
    "minimize",
    "operators",
    "pareto",
    "plot",
    "problems",
    "special",
    "sweep",
    "variants",
]
