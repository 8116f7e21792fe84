"""Read a `Result` out of a run, with a message that says what happened and what to change."""

import math
import warnings

import numpy as np

from .._result import STOP_NAMES, Result
from ..kernels.auto.episode import is_close
from ..kernels.auto.evidence import risk_of_stopping
from ..kernels.core import state as codes
from .assembly import polishes
from .engine import HISTORY, Engine

_ENDINGS = {
    codes.RUNNING: "The run has not ended.",
    codes.TARGET: "Reached target={0.target}.",
    codes.VALUES_EQUAL: (
        "The population's values are equal to within rounding, though some parameter is still spread wider than "
        "tol. Use tol=0 to go on regardless."
    ),
    codes.NO_PROGRESS: (
        "The best point did not improve for stall_generations={0.stall_generations}. Raise it to search for longer."
    ),
    codes.NOTHING_TO_FOLLOW: "Gave up.",
    codes.MAX_GENERATIONS: "Used all of max_generations={0.max_generations}. Raise it to search for longer.",
    codes.MAX_TIME: "Used all of max_time={0.max_time} seconds. Raise it to search for longer.",
    codes.CALLBACK: "The callback asked to stop.",
    codes.INTERRUPTED: "Interrupted; this is the best point so far.",
}


def ending_of(engine: Engine, stop: int) -> str:
    config, state = engine.config, engine.state
    is_auto = config.variant.control == "auto"
    if stop == codes.CONVERGED:
        if engine.run.space.dim == 0:
            return "Every parameter is fixed by its bounds, so one point was evaluated."
        if is_auto and engine.run.evidence.is_exhaustive:
            return f"Converged: {_agreement(engine)}."
        if is_auto:
            longer = "Leave out stop_early" if config.max_evals else "Give max_evals"
            return f"Converged: {_agreement(engine)}. {longer} to search for longer."
        return (
            f"Converged: the population's spread is within tol={engine.run.settings.tol:g} of each parameter's range."
        )
    if stop == codes.MAX_EVALS and polishes(config) and state.nfev < (config.max_evals or 0):
        return f"Used all of max_evals={config.max_evals} but what the polish left. Raise it to search for longer."
    if stop == codes.MAX_EVALS:
        spent = (
            f"Used all of max_evals={config.max_evals}"
            if config.max_evals
            else f"Reached the default budget of {state.budget} evaluations"
        )
        found = f"; {_agreement(engine)}" if is_auto else ""
        early = is_auto and config.max_evals and not config.stop_early and engine.run.evidence.hits > 1
        return f"{spent}{found}. Raise max_evals to search for longer{', or pass stop_early=True' if early else ''}."
    return _ENDINGS[stop].format(config)


def _agreement(engine: Engine) -> str:
    evidence = engine.run.evidence
    if evidence.is_exhaustive:
        return "every point of the box was tried"
    restarts, basins = max(evidence.restarts, evidence.hits), max(1, evidence.basins)
    if evidence.hits < 2:
        return f"its searches did not agree, as no second restart of {restarts} reached the best basin"
    return (
        f"its searches agreed, as {evidence.hits} of {restarts} restarts reached the best basin of {basins} seen. "
        f"The next to do as well would do better with a chance of about {risk_of_stopping(evidence):.1%}"
    )


def _other_minima(engine: Engine, best: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The feasible minima that are not the best point itself."""
    if engine.config.noisy:  # their values are lucky draws
        return None
    if engine.config.variant.control != "auto" or not (engine.run.minima.listed and engine.state.varied):
        return None
    pool, space = engine.pool, engine.run.space
    rows = slice(pool.minima, pool.minima + engine.run.minima.listed)
    values, order = pool.values[rows], np.argsort(pool.values[rows], kind="stable")
    free = slice(space.dim)
    is_best = is_close(pool.vectors[best, free], pool.vectors[rows, free], (space.high - space.low)[free], 1e-4).all(
        axis=1
    )
    points = engine.points(rows.start, rows.stop)
    is_best |= (points == engine.points(best, best + 1)).all(axis=1)
    order = order[(~is_best & np.isfinite(values) & (pool.violations[rows] == 0))[order]]
    return points[order], engine.config.sign * values[order]


def trouble_of(engine: Engine, best: int, stop: int, own: float) -> str:
    state, pool = engine.state, engine.pool
    value = pool.values.item(best)
    if state.nfev == 0 or stop == codes.RUNNING:
        return ""
    if engine.table and pool.violations[best] > 0:
        worst = int(np.argmax(pool.excess[best]))
        amount = (
            f"is violated by {pool.excess[best, worst]:.3g}"
            if pool.excess[best, worst] < 1e299
            else "is NaN or infinite"
        )
        return (
            f"No feasible point was found: at the least violating one, {engine.table.name_of(worst)} {amount}. "
            "Check that the constraints can be met within the bounds and equality_tol"
            + (". " if engine.config.variant.control == "auto" or engine.config.front else ", or try variant 'auto'. ")
        )
    endless, worst_value, optimum = (
        ("+inf", "-inf", "maximum") if engine.config.maximize else ("-inf", "+inf", "minimum")
    )
    if value == -math.inf:
        return f"The objective returned {endless} at x, so it has no finite {optimum}. Check it, or narrow the bounds. "
    if not value < math.inf and engine.config.front:
        return "Some objective was NaN or infinite at every point tried. Check them, their data and the bounds. "
    if not value < math.inf:
        return (
            f"The objective was NaN or {worst_value} at every point tried: no finite value was found. Check it, "
            "its data and the bounds. "
        )
    if not math.isfinite(own):
        return "The objective as written fails at x, where its SIMD form does not. Run again with simd=False. "
    if not state.varied and state.nfev > 1 and state.generations > 1 and stop != codes.TARGET:
        if engine.config.front:
            return "The objectives seem flat: no point tried gave other values. Check them, or narrow the bounds. "
        value *= engine.config.sign
        return f"The objective seems flat: it was {value:g} at every point tried. Check it, or narrow the bounds. "
    if engine.config.noisy and math.isnan(state.fun_stderr):
        return "The run ended before it could average fresh evaluations, so fun is a single draw. "
    return ""


def _members(engine: Engine, best: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The population. Where a variant can let go of its best point, that takes the place of the worst member."""
    pool = engine.pool
    population, values = engine.points(0, pool.members), pool.values[: pool.members].copy()
    lets_go = engine.config.variant.control in ("auto", "lsrtde") or engine.config.noisy or engine.table is not None
    if lets_go and pool.members and not (population == x).all(axis=1).any():
        worst = np.lexsort((values, pool.violations[: pool.members]))[-1]
        population[worst], values[worst] = x, pool.values[best]
    return population, -values if engine.config.maximize else values


def _archive(engine: Engine) -> np.ndarray:
    pool = engine.pool
    if engine.config.variant.control == "auto" or not pool.archived:
        return np.empty((0, len(engine.config.bounds)))
    first, last = pool.archive, pool.archive + pool.archived
    return engine.points(first, last)[np.lexsort((pool.values[first:last], pool.violations[first:last]))]


def _history(engine: Engine) -> np.recarray:
    nit, nfev, values, spread = engine.history_rows.T
    return np.rec.fromarrays([nit, nfev, engine.config.sign * values, spread], dtype=HISTORY)


def warn_of_noise(change: float, where: str, stacklevel: int) -> None:
    warnings.warn(
        f"the objective seems noisy: {where}its value moved by {change:.3g} when the best point was evaluated again. "
        "So fun is only the luckiest draw; pass noisy=True to optimise the mean",
        UserWarning,
        stacklevel=stacklevel + 1,
    )


def report(engine: Engine, stop: int) -> Result:
    state, pool, best = engine.state, engine.pool, engine.best_row()
    x, found, value, sign = engine.best_point(), pool.values.item(best), engine.own_value(best), engine.config.sign
    population, values = _members(engine, best, x)
    history, trouble = _history(engine) if engine.config.history else None, trouble_of(engine, best, stop, value)
    if value != found and not math.isnan(found):
        for shown in (values, *([] if history is None else [history.fun])):
            shown[shown == sign * found] = sign * value
    ending = "" if trouble and stop in (codes.TARGET, codes.CONVERGED) else ending_of(engine, stop)
    return Result(
        x=x,
        fun=sign * value,
        nfev=state.nfev - state.skipped,
        nit=state.nit,
        success=engine.succeeded(stop) and math.isfinite(value),
        stop=STOP_NAMES.get(stop),
        message=(trouble + ending).strip(),
        seed=engine.config.seed,
        violation=pool.violations.item(best),
        population=population,
        values=values,
        archive=_archive(engine),
        history=history,
        path=engine.path(),
        fun_stderr=state.fun_stderr if engine.config.noisy else 0.0,
        _names=engine.config.names,
        _other_minima=_other_minima(engine, best),
    )
