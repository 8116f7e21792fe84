"""`differential_evolution`."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from .._engine.engine import check_objective
from .._engine.progress import CompileNotice, hand_over
from .._request.config import check_options
from .._request.options import ScipyRules
from .._request.values import NotOneNumber
from .._runtime.primitives import Function
from ..kernels.core.settings import NEVER
from ..kernels.core.state import CONVERGED
from . import translate
from .polish import polish_result
from .search import Search, mapper_for, threads_for

_EPSILON = np.finfo(float).eps
_RNG_POSITION = 9
_ENDLESS = 10**11  # generations: never reached, yet times any population it is still an int64
_CONVERGED = "Optimization terminated successfully."


def _resolving_rng(function: Function) -> Function:
    """As in SciPy, `rng=` goes through `default_rng`, while `seed=` and a positional seed keep their legacy meaning."""

    @functools.wraps(function)
    def resolved(*args: Any, **options: Any) -> Any:
        if ("rng" in options) + ("seed" in options) + (len(args) > _RNG_POSITION) > 1:
            raise TypeError(
                "differential_evolution() got multiple values for argument now known as `rng`. "
                "Specify one of `rng` or `seed`."
            )
        if "rng" in options and not isinstance(options["rng"], np.random.RandomState):
            options["rng"] = np.random.default_rng(options["rng"])
        return function(*args, **options)

    return cast(Function, resolved)


def _asks_to_stop(callback: Callable[..., Any], result: Any, tol: float) -> bool:
    energies = result.population_energies
    spread = np.inf if np.isinf(energies).any() else energies.std() / (abs(energies.mean()) + _EPSILON)
    result.convergence = tol / (spread + _EPSILON)
    try:
        if set(inspect.signature(callback).parameters) == {"intermediate_result"}:
            return bool(callback(intermediate_result=result))
        return bool(callback(result.x.copy(), result.convergence))
    except StopIteration:
        return True


def _evolve(search: Search, callback: Callable[..., Any] | None, disp: bool, tol: float) -> Any:
    engine = search.engine
    while engine.is_running and (callback or disp):
        search.run_to(engine.state.nit + 1)
        if engine.state.nit == 0:
            break
        so_far = search.result("in progress", True)
        if disp:
            print(f"differential_evolution step {so_far.nit}: f(x)= {so_far.fun}")
        if callback and _asks_to_stop(callback, so_far, tol):
            return search.result("callback function requested stop early", False)
    search.run_to(NEVER)
    if engine.state.stop == CONVERGED:
        return search.result(_CONVERGED, True)
    return search.result("Maximum number of iterations has been exceeded.", False)


@_resolving_rng
def differential_evolution(
    func: Callable[..., Any],
    bounds: Any,
    args: Any = (),
    strategy: str | Callable[..., Any] = "best1bin",
    maxiter: int | None = 1000,
    popsize: int = 15,
    tol: float = 0.01,
    mutation: float | tuple[float, float] = (0.5, 1),
    recombination: float = 0.7,
    rng: Any = None,
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    polish: bool | Callable[..., Any] = True,
    init: Any = "latinhypercube",
    atol: float = 0,
    updating: str = "immediate",
    workers: int | Callable[..., Any] = 1,
    constraints: Any = (),
    x0: Any = None,
    *,
    integrality: Any = None,
    vectorized: bool = False,
    seed: Any = None,
) -> Any:
    """`scipy.optimize.differential_evolution` (1.17), argument for argument, on jitde's engine.

    It returns SciPy's `OptimizeResult`. If `func` is compiled with Numba, no Python runs in the loop, and `workers`
    counts threads. SciPy's defaults find the optimum far less often than those of `jitde.minimize`.

    Args:
        func, bounds: The objective `func(x, *args)`, and a (min, max) pair for each parameter.
        strategy, maxiter, popsize, tol and the rest: As in SciPy's documentation.

    Example:
        >>> jitde.differential_evolution(lambda x: (x[0] - 1) ** 2, [(-5, 5)], rng=1).x.round(4)
        array([1.])
    """
    check_objective(func)
    variant = translate.variant_for(strategy)
    updating, vectorized = translate.resolve_updating(updating, workers, vectorized)
    F = translate.scale_factor(mutation)
    box, integers = translate.box_and_integers(bounds, integrality)
    generator = translate.random_generator(rng if seed is None else seed)
    engine_seed = int.from_bytes(generator.bytes(8)) >> 1
    options = {
        "args": () if args is None else tuple(args),
        "variant": variant,
        "F": F,
        "CR": float(np.clip(recombination, 0, 1)),
        "updating": updating,
        "repair": "random",
        "x0": translate.starting_point(x0, box, integers),
        "integrality": integers,
        "equality_tol": 0,
        "max_generations": 1000 if maxiter is None else min(max(0, maxiter), _ENDLESS),
        "tol": 0,
        "seed": engine_seed,
        "threads": threads_for(workers),
        "vectorized": vectorized,
        **translate.first_population(init, popsize, box, integers, engine_seed),
    }
    constraints = () if constraints is None else constraints
    limits = translate.constraints_for(
        list(constraints) if hasattr(constraints, "__len__") else [constraints], len(box), vectorized
    )
    config = check_options(box, options)._replace(constraints=limits, scipy=ScipyRules(float(tol), float(atol)))
    search = None
    try:
        with CompileNotice(None), mapper_for(workers, func, config, callable(strategy)) as mapper:
            search = Search(func, config, mapper, strategy, generator)
            result = _evolve(search, callback, disp, tol)
            converged = result.message == _CONVERGED
            if polish:
                polish_result(result, polish, search.value_at, config, constraints, disp)
                result.success = converged
                search.add_violations(result)
    except NotOneNumber as error:
        raise RuntimeError("func(x, *args) must return a scalar value") from error
    except BaseException as error:
        if search and search.engine.pool.members:
            hand_over(
                error,
                search.result("interrupted", False),
                "the exception's `result` attribute holds the best point so far",
                lambda: None,
            )
        raise
    if result.get("maxcv", 0) > 0:
        result.message = f"The solution does not satisfy the constraints, MAXCV = {result.maxcv}"
    return result
