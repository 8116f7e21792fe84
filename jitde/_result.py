"""What a run returns."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._tables import MOST_ROWS, as_html, as_text
from .kernels.core import state

STOP_NAMES = {
    state.CONVERGED: "converged",
    state.TARGET: "target",
    state.VALUES_EQUAL: "stalled",
    state.NO_PROGRESS: "stalled",
    state.NOTHING_TO_FOLLOW: "stalled",
    state.MAX_EVALS: "max_evals",
    state.MAX_GENERATIONS: "max_generations",
    state.MAX_TIME: "max_time",
    state.CALLBACK: "callback",
    state.INTERRUPTED: "interrupted",
    state.ERROR: "error",
    state.NO_DATA: "no_data",
}


NAMES_BY_CODE = np.array([STOP_NAMES.get(code, "interrupted") for code in range(max(STOP_NAMES) + 1)])


def count_stops(codes: np.ndarray) -> str:
    counts: dict[str, int] = {}
    for code, count in enumerate(np.bincount(codes.ravel())):
        if count:
            counts[NAMES_BY_CODE[code]] = counts.get(NAMES_BY_CODE[code], 0) + int(count)
    return ", ".join(f"{name} {count:,}" for name, count in counts.items())


def parameter_names(names: Sequence[str], dim: int, taken: Collection[str] = ()) -> list[str]:
    """For dicts and columns. A name that another column has taken is written as an index of x."""
    return [f"x[{name}]" if name in taken else name for name in names] or [f"x[{j}]" for j in range(dim)]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a run, or its state so far.

    Attributes:
        x: The best point ever evaluated; with constraints, the least violating if none was feasible.
        params: The same as a dict, by the names in `bounds`, or else as "x[0]", "x[1]", ...
        fun: Its value; with `noisy=True`, the mean of fresh evaluations there.
        fun_stderr: The standard error of that mean; 0 without `noisy=True`.
        nfev: The number of points evaluated.
        nit: The number of generations after the first population.
        success: Whether the run converged, stalled or reached its target, at a feasible point with a finite value.
        stop: Why it ended; None while it goes on.
        message: What happened, and which option to change.
        seed: An integer that repeats the run.
        violation: The sum of the amounts by which `x` breaks the constraints.
        population: The last population, a row for each member.
        values: Its values.
        archive: The variant's archive, best first; it has no rows if there is none.
        history: With `history=True`, a record array of `nit`, `nfev`, `fun` and `spread`, from generation 0 on.
        path: How the objective was run, and why.
        minima: The distinct minima that "auto" found, with `x` first; for other variants, `x` alone.

    Example:
        >>> result = jitde.minimize(lambda x: (x[0] - 1) ** 2, [(-5, 5)], seed=1)
        >>> result.success, result.stop
        (True, 'converged')
    """

    x: np.ndarray
    fun: float
    nfev: int
    nit: int
    success: bool
    stop: str | None
    message: str
    seed: int
    violation: float
    population: np.ndarray
    values: np.ndarray
    archive: np.ndarray
    history: np.recarray | None
    fun_stderr: float = field(default=0.0, kw_only=True)
    path: str = field(default="", kw_only=True)
    _names: tuple[str, ...] = field(default=(), kw_only=True)
    _other_minima: tuple[np.ndarray, np.ndarray] | None = field(default=None, kw_only=True)

    @property
    def params(self) -> dict[str, float]:
        return dict(zip(parameter_names(self._names, self.x.size), self.x.tolist(), strict=True))

    @property
    def minima(self) -> np.recarray:
        """The distinct minima at which the searches ended, best first, as a record array of `x` and `fun`."""
        points, values = self._other_minima or (np.empty((0, self.x.size)), np.empty(0))
        dtype = [("x", np.float64, self.x.shape), ("fun", np.float64)]
        return np.rec.fromarrays([np.vstack([self.x, points]), np.append(self.fun, values)], dtype=dtype)

    def _rows(self) -> list[tuple[str, Any]]:
        names = [
            "fun",
            *["fun_stderr"] * (self.fun_stderr != 0),
            *["violation"] * (self.violation != 0),
            "success",
            "stop",
            "nfev",
            "nit",
            "seed",
            "message",
        ]
        point: list[tuple[str, Any]] = [("x", self.x)]
        if 0 < len(self._names) <= MOST_ROWS:
            point = list(zip(parameter_names(self._names, self.x.size, names), self.x, strict=True))
        return [*point, *((name, getattr(self, name)) for name in names)]

    def __repr__(self) -> str:
        return as_text(self._rows())

    def _repr_html_(self) -> str:
        return as_html(self._rows())
