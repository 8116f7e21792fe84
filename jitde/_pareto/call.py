"""`pareto`."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._engine.engine import check_objective
from .._request.config import check_options, refuse_unknown
from .._request.options import Config, FrontRules, linear
from .._request.values import choice, flag, shown, whole_number
from ..kernels.pareto.moves import FIRST_MEMBERS
from ..kernels.pareto.objectives import MOST_OBJECTIVES
from .result import Front
from .solver import FrontSolver

MOST_POINTS = 10_000
_GDE3_DEFAULTS = {"pop_size": 100, "F": 0.5, "CR": 0.1}


class ParetoOptions(TypedDict, total=False):
    size: int
    maximize: bool | Sequence[bool]
    variant: Literal["auto", "gde3"]
    pop_size: int | None
    F: float | tuple[float, float] | linear | None
    CR: float | tuple[float, float] | linear | None
    args: tuple[Any, ...]
    constraints: Any
    equality_tol: float
    integrality: ArrayLike | Collection[str] | None
    log_scale: ArrayLike | Collection[str] | None
    x0: ArrayLike | Mapping[str, float] | None
    max_evals: int | None
    max_time: float | None
    callback: Callable[[Front], Any] | None
    seed: int | np.random.Generator | None
    threads: int | None
    simd: bool
    vectorized: bool
    executor: Any
    progress: bool | None
    checkpoint: str | os.PathLike[str] | None


def _check_maximize(value: Any) -> bool | tuple[bool, ...]:
    if not (isinstance(value, list | tuple) or np.ndim(value)):
        return flag("maximize", value)
    if not 2 <= len(value) <= MOST_OBJECTIVES:
        raise ValueError(
            f"maximize must be True or False, or one such flag for each of 2 to {MOST_OBJECTIVES} objectives, not "
            f"{shown(value)}"
        )
    return tuple(flag("each entry of maximize", entry) for entry in value)


def _check(bounds: Any, options: Mapping[str, Any]) -> Config:
    for name in options:
        refuse_unknown(name, list(ParetoOptions.__annotations__))
    given = {name: value for name, value in options.items() if value is not None}
    rules = FrontRules(
        whole_number("size", given.pop("size", 100), 1, MOST_POINTS),
        choice("variant", given.pop("variant", "auto"), ("auto", "gde3")),
        _check_maximize(given.pop("maximize", False)),
    )
    if rules.method == "auto" and (unused := [name for name in _GDE3_DEFAULTS if name in given]):
        raise ValueError(f"{unused[0]} is not used by variant 'auto', which sets its own: it is for 'gde3'")
    defaults = _GDE3_DEFAULTS if rules.method == "gde3" else {"pop_size": FIRST_MEMBERS}
    # Both build their trials with the kernels of this variant.
    return check_options(bounds, {"variant": "rand/1/bin", **defaults, **given})._replace(front=rules)


def pareto(fun: Callable[..., Any], bounds: Any, **options: Unpack[ParetoOptions]) -> Front:
    """Find the best trade-offs between several objectives: the points that none beats in all of them.

    Args:
        fun: `fun(x, *args)` returns 2 to 16 numbers, as a tuple or an array. Their units do not matter. If it is
            compiled with Numba, no Python runs in the loop.
        bounds: As for `minimize`.
        size: The most points to return; default 100. They are spread over the whole front, with its ends.
        maximize: True, or one flag for each objective.
        variant: "auto" (the default), or "gde3", which takes `pop_size`, `F` and `CR`.
        max_evals, max_time: Without `max_evals`, the run stops when the front has ceased to improve.
        callback: Called after each generation with the `Front` so far. A true return value stops the run.
        args, constraints, equality_tol, integrality, log_scale, x0, seed: As for `minimize`.
        threads, simd, vectorized, executor, progress, checkpoint: As for `minimize`.

    If `fun` raises or you press Ctrl-C, the exception's `result` attribute holds the front so far.

    Example:
        >>> front = jitde.pareto(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [(-5, 5)], size=3, seed=1)
        >>> abs(front.x).round(1).tolist()
        [[0.0], [1.0], [2.0]]
    """
    check_objective(fun)
    return FrontSolver(fun, _check(bounds, options), options.get("seed") is None).front()
