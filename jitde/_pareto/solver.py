"""Drive a run with several objectives, and read its front."""

from typing import Any

import numpy as np

from .._engine.outcome import ending_of, trouble_of
from .._request.options import Config
from .._result import STOP_NAMES
from .._runtime.stages import invoke
from .._solver import Objective, Solver
from ..kernels.core.settings import NEVER
from ..kernels.core.state import CONVERGED
from ..kernels.pareto.archive import choose_front
from ..kernels.pareto.sorting import drop_dominated
from ..kernels.pareto.stagnation import LEAST_ADVANCE
from .result import Front


class FrontSolver(Solver):
    def __init__(self, fun: Objective, config: Config, seed_is_free: bool) -> None:
        self._open(fun, config, seed_is_free)
        self._wants_far_points = False  # the first members stay in its memory

    def front(self) -> Front:
        self._work_until(NEVER)
        return self.result()

    def _points(self) -> tuple[np.ndarray, np.ndarray]:
        engine, run = self._engine, self._engine.run
        dim, count = len(engine.config.bounds), run.objectives.count
        if not count:
            return np.empty((0, dim)), np.empty((0, 0))
        invoke(choose_front, run)
        rows = run.cloud.rows[run.cloud.order[: run.cloud.live]]
        values = run.objectives.values[rows, :count] * run.objectives.signs[:count]
        if run.work.own_value:
            rows, values = self._own_values(rows)
        order = np.lexsort(values.T[::-1])
        return engine.points_at(rows[order]), values[order]

    def _own_values(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the function as written. Its SIMD form rounds otherwise, so a point may turn out to be dominated."""
        objectives, cloud = self._engine.run.objectives, self._engine.run.cloud
        found = objectives.values[rows]
        try:
            counts = np.array([self._engine.own_value(row) for row in rows.tolist()])
            values = objectives.values[rows, : objectives.count]
        finally:
            objectives.values[rows] = found
        (sound,) = np.nonzero((counts == objectives.count) & np.isfinite(values).all(axis=1))
        cloud.points[: objectives.count, : len(rows)] = (values * objectives.signs[: objectives.count]).T
        cloud.size, cloud.live, cloud.order[: len(sound)] = len(rows), len(sound), sound
        invoke(drop_dominated, self._engine.run)
        kept = cloud.order[: cloud.live]
        return rows[kept], values[kept]

    def _message(self, stop: int, is_empty: bool) -> str:
        engine = self._engine
        trouble = trouble_of(engine, engine.best_row(), stop, 0.0) if is_empty or not engine.state.varied else ""
        if stop != CONVERGED or engine.run.space.dim == 0:
            return (trouble + ending_of(engine, stop)).strip()
        return trouble.strip() or (
            f"Converged: the front moved by less than {LEAST_ADVANCE:.2%} of its extent in the last "
            f"{engine.state.nfev - engine.run.stagnation.began_at} evaluations. Give max_evals to search for longer."
        )

    def result(self) -> Any:
        engine = self._engine
        stop, (x, values) = engine.state.stop or self._halt, self._points()
        return Front(
            x=x,
            fun=values,
            nfev=engine.state.nfev - engine.state.skipped,
            success=len(x) > 0 and engine.succeeded(stop),
            stop=STOP_NAMES.get(stop),
            message=self._message(stop, len(x) == 0),
            seed=engine.config.seed,
            path=engine.path(),
            _names=engine.config.names,
        )

    def _status(self) -> str:
        return ""

    def _summary(self, result: Any) -> str:
        return f"the front of {result.nfev} evaluations so far has {len(result.x)} points"
