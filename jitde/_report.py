"""Read a `Result` out of a run, with a message that says what happened and what to change."""

import math

import numpy as np

from ._engine import HISTORY, Engine
from ._result import STOP_NAMES, Result
from .kernels import run as codes
from .kernels.stopping import succeeded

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


def _ending(engine: Engine, stop: int) -> str:
    config, state = engine.config, engine.state
    is_auto = config.variant.control == "auto"
    if stop == codes.CONVERGED:
        if engine.run.space.dim == 0:
            return "Every parameter is fixed by its bounds, so one point was evaluated."
        if is_auto:
            return f"Converged: {_agreement(engine)}. Give max_evals to search for longer."
        return (
            f"Converged: the population's spread is within tol={engine.run.settings.tol:g} of each parameter's range."
        )
    if stop == codes.MAX_EVALS:
        spent = (
            f"Used all of max_evals={state.budget}"
            if config.max_evals
            else f"Reached the default budget of {state.budget} evaluations"
        )
        found = f"; {_agreement(engine)}" if is_auto and state.portfolio.episodes else ""
        return f"{spent}{found}. Raise max_evals to search for longer."
    return _ENDINGS[stop].format(config)


def _agreement(engine: Engine) -> str:
    portfolio = engine.state.portfolio
    return f"{portfolio.agreeing} of {portfolio.episodes} independent searches ended at the same best value"


def _trouble(engine: Engine, best: int, stop: int) -> str:
    state = engine.state
    value = state.values.item(best)
    if state.nfev == 0 or stop == codes.RUNNING:
        return ""
    if engine.table and state.violations[best] > 0:
        worst = int(np.argmax(state.excess[best]))
        amount = (
            f"is violated by {state.excess[best, worst]:.3g}"
            if state.excess[best, worst] < 1e299
            else "is NaN or infinite"
        )
        return (
            f"No feasible point was found: at the least violating one, {engine.table.name_of(worst)} {amount}. "
            "Check that the constraints can be met within the bounds and equality_tol"
            + (". " if engine.config.variant.control == "auto" else ", or try variant 'auto'. ")
        )
    if value == -math.inf:
        return "The objective returned -inf at x, so it has no finite minimum. Check it, or narrow the bounds. "
    if not value < math.inf:
        return (
            "The objective was NaN or +inf at every point tried: no finite value was found. Check it, "
            "its data and the bounds. "
        )
    if not state.varied and state.nfev > 1 and state.generations > 1 and stop != codes.TARGET:
        return f"The objective seems flat: it was {value:g} at every point tried. Check it, or narrow the bounds. "
    return ""


def _members(engine: Engine, best: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The population. Where a variant can let go of its best point, that takes the place of the worst member."""
    state = engine.state
    population, values = engine.points(0, state.members), state.values[: state.members].copy()
    lets_go = engine.config.variant.control in ("auto", "lsrtde") or engine.table is not None
    if lets_go and state.members and not (population == x).all(axis=1).any():
        worst = np.lexsort((values, state.violations[: state.members]))[-1]
        population[worst], values[worst] = x, state.values[best]
    return population, values


def _archive(engine: Engine) -> np.ndarray:
    state, first = engine.state, engine.run.work.archive
    last = first + (0 if engine.config.variant.control == "auto" else state.archived)
    points = engine.points(first, last)
    return points[np.lexsort((state.values[first:last], state.violations[first:last]))] if last > first else points


def report(engine: Engine, stop: int) -> Result:
    state, best = engine.state, engine.best_row()
    x = engine.best_point()
    value = state.values.item(best)
    population, values = _members(engine, best, x)
    trouble = _trouble(engine, best, stop)
    ending = "" if trouble and stop in (codes.TARGET, codes.CONVERGED) else _ending(engine, stop)
    return Result(
        x=x,
        fun=value,
        nfev=state.nfev - state.skipped,
        nit=state.nit,
        success=bool(succeeded(engine.run, stop)),
        stop=STOP_NAMES.get(stop),
        message=(trouble + ending).strip(),
        seed=engine.config.seed,
        violation=state.violations.item(best),
        population=population,
        values=values,
        archive=_archive(engine),
        history=np.rec.fromarrays(list(engine.history_rows.T), dtype=HISTORY) if engine.config.history else None,
    )
