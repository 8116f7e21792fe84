"""The options of a run: their types, and the frozen record of them."""

import hashlib
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from .constraints import EQUALITY_TOL, Constraint
from .variants import Variant


@dataclass(frozen=True)
class linear:
    """A value of `F` or `CR` that moves in a straight line from `start` to `end` as the budget is spent.

    Args:
        start, end: The values at the first and at the last evaluation.

    Example:
        >>> result = jitde.minimize(lambda x: (x[0] - 1) ** 2, [(-5, 5)], variant="rand/1", F=jitde.linear(0.9, 0.4))
    """

    start: float
    end: float


class Axis:
    """What `each` is, for the layers below the sweep."""


class CommonOptions(TypedDict, total=False):
    """The options that are the same in a run and in a sweep."""

    args: tuple[Any, ...]
    maximize: bool
    noisy: bool
    archive_size: int | None
    updating: Literal["deferred", "immediate"]
    repair: Literal["midpoint", "clip", "random", "reflect"]
    init: Literal["lhs", "random", "sobol"] | ArrayLike
    integrality: ArrayLike | Collection[str] | None
    log_scale: ArrayLike | Collection[str] | None
    constraints: Any
    equality_tol: float
    tol: float | None
    stop_early: bool
    polish: bool
    simd: bool
    threads: int | None
    vectorized: bool
    executor: Any
    progress: bool | None
    checkpoint: str | os.PathLike[str] | None


class Options(CommonOptions, total=False):
    """The options of `minimize` and `Solver`."""

    variant: str | Variant
    pop_size: int | None
    F: float | tuple[float, float] | linear | None
    CR: float | tuple[float, float] | linear | None
    K: float | None
    x0: ArrayLike | Mapping[str, float] | None
    max_evals: int | None
    max_generations: int | None
    max_time: float | None
    target: float | None
    stall_generations: int | None
    seed: int | np.random.Generator | None
    callback: Callable[[Any], Any] | None
    history: bool


class Schedule(NamedTuple):
    kind: int
    start: float
    end: float


class ScipyRules(NamedTuple):
    """What `differential_evolution` needs of the engine beyond the public options."""

    tol: float
    atol: float


class CurveRules(NamedTuple):
    """What `fit` needs of the engine beyond the public options."""

    samples: int
    coordinates: int  # the rows of t; 0 if it is 1-D
    parts: int  # 2 for complex data
    loss: int
    loss_scale: float
    absolute_sigma: bool


class FrontRules(NamedTuple):
    """What `pareto` needs of the engine beyond the options that it shares with `minimize`."""

    size: int
    method: str  # "auto" or "gde3"
    maximize: bool | tuple[bool, ...]


class Config(NamedTuple):
    """A run's checked options. None means the default, which may depend on the variant and the dimension."""

    bounds: np.ndarray
    seed: int
    variant: Variant
    args: tuple[Any, ...] = ()
    pop_size: int | None = None
    F: Schedule | None = None
    CR: Schedule | None = None
    K: float | None = None
    archive_size: int | None = None
    updating: str = "deferred"
    repair: str = "midpoint"
    init: str | np.ndarray = "lhs"
    x0: np.ndarray | None = None
    integrality: np.ndarray | None = None
    log_scale: np.ndarray | None = None
    constraints: tuple[Constraint, ...] = ()
    equality_tol: float = EQUALITY_TOL
    max_evals: int | None = None
    max_generations: int | None = None
    max_time: float | None = None
    target: float | None = None
    stall_generations: int | None = None
    tol: float | None = None
    stop_early: bool = False
    polish: bool = False
    threads: int | None = None
    vectorized: bool = False
    executor: Any = None
    callback: Callable[[Any], Any] | None = None
    history: bool = False
    progress: bool | None = None
    checkpoint: Path | None = None
    scipy: ScipyRules | None = None
    curve: CurveRules | None = None
    front: FrontRules | None = None
    names: tuple[str, ...] = ()  # of the parameters
    maximize: bool = False
    noisy: bool = False
    simd: bool = True

    @property
    def sign(self) -> float:
        """Between the user's values and the kernels', which are always minimised."""
        return -1.0 if self.maximize else 1.0


def seed_key(seed: int) -> int:
    """A seed of any size as the 63 bits that the kernels take."""
    return seed if seed < 2**63 else int.from_bytes(hashlib.sha256(hex(seed).encode()).digest()[:8]) >> 1
