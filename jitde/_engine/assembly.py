"""Turn checked options into a run's settings: the kernels that its variant needs, and their constants."""

import functools
import math
import operator
from typing import Any, NamedTuple

import numpy as np

from .._request.config import check_schedule, min_members
from .._request.constraints import ConstraintTable
from .._request.options import Config, Schedule, seed_key
from .._request.variants import CONTROLS, CROSSOVERS, DEFAULT_SETTINGS, FRONT_TO_TOP, Variant, judge_of, mutation_of
from ..kernels import fitting, trials
from ..kernels.auto import gaussian, portfolio, steering
from ..kernels.auto.constrained_descent import MOST_DIMENSIONS
from ..kernels.auto.episode import DEFAULT_TOL
from ..kernels.auto.polish import polish
from ..kernels.auto.sampling import scatter_for_episode
from ..kernels.core import constraints, ranking, space, stopping
from ..kernels.core.best import negate, track_best
from ..kernels.core.curve import LINEAR_LOSS, reweighted_loss, sum_of_squares
from ..kernels.core.settings import GIVEN, LATIN_HYPERCUBE, SOBOL, UNIFORM, UNSET, Settings
from ..kernels.evolution import blend, crossover, eigen, own_operators, population, repair, selection
from ..kernels.noise.recheck import recheck
from ..kernels.noise.settling import hurry, settle
from .fronts import FRONT_KERNELS

TOL = 1e-8
DEFAULT_CR, DEFAULT_K = 0.9, 0.5
REPAIRS = {"midpoint": repair.midpoint, "clip": repair.clip, "random": repair.redraw, "reflect": repair.reflect}
_INITS = {"lhs": LATIN_HYPERCUBE, "random": UNIFORM, "sobol": SOBOL}
_NUMERIC_OPTIONS = (
    *("F", "CR", "K", "archive_size", "tol", "stop_early"),
    *("max_evals", "max_generations", "max_time", "target", "stall_generations"),
)
_numeric_options = operator.attrgetter(*_NUMERIC_OPTIONS)


class Features(NamedTuple):
    """What decides a run's kernels, beside its variant."""

    repair: str
    transformed: bool
    constrained: bool
    relaxed: bool
    history: bool
    scipy: bool
    polish: bool
    searches: str  # the name of a table of them, or empty
    loss: int | None  # of a fit
    barring: bool = False  # whether a constraint keeps the objective from some points
    maximize: bool = False
    noisy: bool = False
    front: str = ""  # the method, if there are several objectives


def polishes(config: Config) -> bool:
    return config.polish and config.variant.control != "auto" and not config.noisy


def searches_of(config: Config) -> str:
    if config.front:  # its default borrows a descent, where there is one that leaves the population alone
        has_descent = config.front.method == "auto" and not (
            config.constraints and len(config.bounds) > MOST_DIMENSIONS
        )
        return ("constrained" if config.constraints else "unconstrained") * has_descent
    if not (config.polish or config.noisy or config.variant.control == "auto"):
        return ""
    if config.curve:
        return "least squares"
    if config.constraints:
        return "constrained" if len(config.bounds) <= MOST_DIMENSIONS else "constrained, in many dimensions"
    return "unconstrained"


def features_of(config: Config, table: ConstraintTable | None, any_fixed: bool) -> Features:
    transformed = any_fixed or config.integrality is not None or config.log_scale is not None
    relaxed = table is not None and table.has_equalities and not config.scipy
    return Features(
        config.repair,
        transformed,
        table is not None,
        relaxed,
        config.history,
        config.scipy is not None,
        polishes(config),
        searches_of(config),
        config.curve.loss if config.curve else None,
        table is not None and (config.scipy is not None or bool(table.barring.any())),
        config.maximize,
        config.noisy,
        config.front.method if config.front else "",
    )


def kernels_for(variant: Variant, features: Features) -> dict[str, Any]:
    mutation, control = mutation_of(variant), CONTROLS[variant.control]
    rotates, is_auto = variant.crossover == "eig", variant.control == "auto"
    repairs_in_passing = features.repair == "midpoint" and not rotates and isinstance(variant.crossover, str)
    chosen = {
        "scatter": population.scatter,
        "control": control.draw,
        "mutation": mutation.plan,
        "crossover": CROSSOVERS[variant.crossover]
        if isinstance(variant.crossover, str)
        else crossover.plan_whole_mutants,
        "trial_block": trials.trial_block,
        "blend": blend.blender(mutation.two_differences, repairs_in_passing),
        "repair": None if repairs_in_passing else repair.repairer(REPAIRS[features.repair]),
        "track": track_best,
        "judge": judge_of(variant, features.constrained),
        "archive": mutation.archive,
        "replace": None if variant.mutation == FRONT_TO_TOP else selection.replace_targets,
        "adapt": control.adapt,
        "renew": mutation.renew or (population.renew_ranked if constants_of(variant).shrinks or rotates else None),
        "spread": stopping.measure_spread,
        "converged": steering.steer if is_auto else stopping.converged_in_space,
    }
    optional = (
        (chosen["renew"] or features.relaxed or features.polish or features.noisy, {"rank": ranking.rank}),
        (is_auto, {"begin": portfolio.begin_episode, "conclude": steering.conclude_at_cap}),
        (is_auto and features.loss is None, {"scatter": scatter_for_episode, "scatter_evenly": population.scatter}),
        (features.polish, {"conclude": polish}),
        (rotates, {"binomial": crossover.plan_binomial, "recombine": eigen.cross_rotated}),
        (callable(variant.mutation), {"copy_population": own_operators.copy_population}),
        (features.transformed, {"decode": space.decode}),
        (features.constrained, {"measure": constraints.measure, "constrained_block": trials.constrained_block}),
        (features.maximize, {"receive": negate}),
        (features.relaxed, {"relax": constraints.relax}),
        (features.history, {"record": stopping.record_history}),
        (features.scipy, {"converged": stopping.converged_in_value}),
        (features.scipy and features.constrained, {"judge": selection.judge_by_dominance}),
    )
    for wanted, kernels in optional:
        chosen.update(kernels if wanted else {})
    if features.front:
        chosen |= FRONT_KERNELS[features.front]
    elif features.loss is not None:
        chosen |= fitting.FIT_STAGES | (fitting.AUTO_STAGES if is_auto else {})
        chosen["loss"] = sum_of_squares if features.loss == LINEAR_LOSS else reweighted_loss
    elif features.noisy:
        chosen |= {"conclude_search": chosen.get("conclude"), "conclude": settle, "cut_short": hurry}
        chosen |= {"sample_gaussian": gaussian.sample, "learn_gaussian": gaussian.learn}
    elif is_auto:
        chosen |= {"conclude_search": chosen["conclude"], "conclude": recheck}
    return chosen


@functools.lru_cache(maxsize=256)
def constants_of(variant: Variant) -> Settings:
    settings, mutation = Settings(), mutation_of(variant)
    for name, value in (DEFAULT_SETTINGS | CONTROLS[variant.control].settings).items():
        setattr(settings, name, value)
    if not (mutation.archive_ratio and settings.archive_ratio) or variant.mutation == "best/1/z":
        settings.archive_ratio = mutation.archive_ratio
    settings.ties, settings.two_differences = bool(variant.ties), mutation.two_differences
    settings.follows_schedules = variant.control == "fixed"
    settings.min_members, settings.K = min_members(variant), DEFAULT_K
    settings.sizeable_archive = mutation.archive is not None and variant.control != "auto"
    settings.tol = DEFAULT_TOL if variant.control == "auto" else TOL
    settings.target, settings.max_time = -math.inf, math.inf
    settings.pop_size = settings.archive_size = settings.max_evals = UNSET
    settings.max_generations = settings.stall_generations = UNSET
    _set_schedule(settings.F, check_schedule("F", mutation.F, 2))
    _set_schedule(settings.CR, check_schedule("CR", DEFAULT_CR, 1))
    return settings


def _set_schedule(record: Any, schedule: Schedule) -> None:
    record.kind, record.start, record.end = schedule


def given_size(config: Config) -> int | None:
    return len(config.init) if isinstance(config.init, np.ndarray) else config.pop_size


def init_code(config: Config) -> int:
    return _INITS[config.init] if isinstance(config.init, str) else GIVEN


def _choices(config: Config) -> tuple[Any, ...]:
    """The settings that options replace, apart from the seed, in a form that can key a cache."""
    chosen = config.x0 is not None, config.updating == "immediate", init_code(config), given_size(config)
    return *chosen, *_numeric_options(config)


@functools.lru_cache(maxsize=256)
def _chosen_settings(variant: Variant, choices: tuple[Any, ...]) -> Settings:
    settings = constants_of(variant).copy()
    for name, value in zip(("has_x0", "immediate", "init", "pop_size", *_NUMERIC_OPTIONS), choices, strict=True):
        if isinstance(value, Schedule):
            _set_schedule(getattr(settings, name), value)
        elif value is not None:
            setattr(settings, name, value)
    return settings


def write_settings(settings: Settings, config: Config) -> None:
    """The options with their defaults filled in, and no kernels."""
    settings.header[:] = _chosen_settings(config.variant, _choices(config)).words
    settings.seed, settings.polish = seed_key(config.seed), polishes(config)
    settings.noisy, settings.spares_walls = config.noisy, not (config.scipy or config.curve)
    settings.rechecks = config.variant.control == "auto" and not (config.noisy or config.curve)
    if config.maximize and config.target is not None:
        settings.target = -config.target
    if config.front:
        settings.target = math.nan
    if config.scipy:
        settings.value_tol, settings.value_atol = config.scipy
        settings.target = math.nan
