"""Turn checked options into a run: pick the kernels, size the arrays, fill in the settings."""

import functools
import math
import operator
from typing import Any, NamedTuple

import numpy as np
from numba.extending import get_cython_function_address

from ._adapters import operator_address
from ._constraints import ConstraintTable
from ._limits import require_memory
from ._options import Config, Schedule, check_schedule, min_members, seed_key
from ._variants import CONTROLS, CROSSOVERS, DEFAULT_SETTINGS, FRONT_TO_TOP, Variant, judge_of, mutation_of
from .kernels import (
    blend,
    constraints,
    crossover,
    eigen,
    episodes,
    gaussian,
    own_operators,
    population,
    portfolio,
    ranking,
    repair,
    selection,
    space,
    stopping,
    trials,
)
from .kernels.lowlevel.lanes import LANES
from .kernels.lowlevel.records import Layout
from .kernels.lowlevel.stages import address
from .kernels.run import GIVEN, LATIN_HYPERCUBE, NEVER, SOBOL, UNIFORM, UNSET, Run, Settings

TOL, AUTO_TOL = 1e-8, 1e-12
DEFAULT_CR, DEFAULT_K = 0.9, 0.5
REPAIRS = {"midpoint": repair.midpoint, "clip": repair.clip, "random": repair.redraw, "reflect": repair.reflect}
_INITS = {"lhs": LATIN_HYPERCUBE, "random": UNIFORM, "sobol": SOBOL}
_NUMERIC_OPTIONS = (
    *("F", "CR", "K", "archive_size", "tol"),
    *("max_evals", "max_generations", "max_time", "target", "stall_generations"),
)
_numeric_options = operator.attrgetter(*_NUMERIC_OPTIONS)
_BLOCK_NUMBERS = 1024  # in a block of trials: few enough to stay in the first-level cache until they are evaluated
_SURELY_SMALL = 50_000  # numbers in a population
_HISTORY_ROWS = 4096
_MAX_SOBOL_DIMENSIONS = 21_201


class Features(NamedTuple):
    """What decides a run's kernels, beside its variant."""

    repair: str
    transformed: bool
    constrained: bool
    relaxed: bool
    history: bool
    scipy: bool


class Sizes(NamedTuple):
    """What decides a run's memory. A sweep takes the largest of each over its runs."""

    members: int
    archive: int
    memory: int
    refines: bool
    rotates: bool
    exposes: bool


def features_of(config: Config, table: ConstraintTable | None, any_fixed: bool) -> Features:
    transformed = any_fixed or config.integrality is not None or config.log_scale is not None
    relaxed = table is not None and table.has_equalities and not config.scipy
    return Features(config.repair, transformed, table is not None, relaxed, config.history, config.scipy is not None)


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
        "track": selection.track_best,
        "judge": judge_of(variant, features.constrained),
        "archive": mutation.archive,
        "replace": None if variant.mutation == FRONT_TO_TOP else selection.replace_targets,
        "adapt": control.adapt,
        "renew": mutation.renew or (population.renew_ranked if _constants(variant).shrinks or rotates else None),
        "spread": stopping.measure_spread,
        "converged": portfolio.steer if is_auto else stopping.converged_in_space,
    }
    optional = (
        (chosen["renew"] or features.relaxed, {"rank": ranking.rank}),
        (
            is_auto,
            {
                "restart": episodes.begin_episode,
                "centre": gaussian.centre,
                "sample": gaussian.sample,
                "learn": gaussian.learn,
            },
        ),
        (rotates, {"binomial": crossover.plan_binomial, "recombine": eigen.cross_rotated}),
        (callable(variant.mutation), {"expose": own_operators.expose}),
        (features.transformed, {"decode": space.decode}),
        (features.constrained, {"measure": constraints.measure, "constrained_block": constraints.constrained_block}),
        (features.relaxed, {"relax": constraints.relax}),
        (features.history, {"record": stopping.record_history}),
        (features.scipy, {"converged": stopping.converged_in_value}),
        (features.scipy and features.constrained, {"judge": selection.judge_by_dominance}),
    )
    for wanted, kernels in optional:
        chosen.update(kernels if wanted else {})
    return chosen


@functools.lru_cache(maxsize=256)
def _constants(variant: Variant) -> Settings:
    settings, mutation = Settings(), mutation_of(variant)
    for name, value in (DEFAULT_SETTINGS | CONTROLS[variant.control].settings).items():
        setattr(settings, name, value)
    if not (mutation.archive_ratio and settings.archive_ratio) or variant.mutation == "best/1/z":
        settings.archive_ratio = mutation.archive_ratio
    settings.ties, settings.two_differences = bool(variant.ties), mutation.two_differences
    settings.follows_schedules = variant.control == "fixed"
    settings.min_members, settings.K = min_members(variant), DEFAULT_K
    settings.sizeable_archive = mutation.archive is not None and variant.control != "auto"
    settings.tol = AUTO_TOL if variant.control == "auto" else TOL
    settings.target, settings.max_time = -math.inf, math.inf
    settings.pop_size = settings.archive_size = settings.max_evals = UNSET
    settings.max_generations = settings.stall_generations = UNSET
    _set_schedule(settings.F, check_schedule("F", mutation.F, 2))
    _set_schedule(settings.CR, check_schedule("CR", DEFAULT_CR, 1))
    return settings


@functools.lru_cache(maxsize=256)
def _stage_addresses(variant: Variant, features: Features) -> np.ndarray:
    stages = Settings().stages
    for role in ("mutation", "crossover"):  # first, as these are the ones that can fail
        if callable(kernel := getattr(variant, role)):
            setattr(stages, "own_mutation" if role == "mutation" else "recombine", operator_address(role, kernel))
    for job, kernel in kernels_for(variant, features).items():
        setattr(stages, job, address(kernel))
    if variant.crossover == "eig":
        stages.eigen_solver = get_cython_function_address("scipy.linalg.cython_lapack", "dsyev")
    return stages.header


def _set_schedule(record: Any, schedule: Schedule) -> None:
    record.kind, record.start, record.end = schedule


def _pop_size(config: Config) -> int | None:
    return len(config.init) if isinstance(config.init, np.ndarray) else config.pop_size


def _init_code(config: Config) -> int:
    return _INITS[config.init] if isinstance(config.init, str) else GIVEN


def _choices(config: Config) -> tuple[Any, ...]:
    """The settings that options replace, apart from the seed, in a form that can key a cache."""
    chosen = config.x0 is not None, config.updating == "immediate", _init_code(config), _pop_size(config)
    return *chosen, *_numeric_options(config)


@functools.lru_cache(maxsize=256)
def _chosen_settings(variant: Variant, features: Features | None, choices: tuple[Any, ...]) -> Settings:
    settings = _constants(variant).copy()
    for name, value in zip(("has_x0", "immediate", "init", "pop_size", *_NUMERIC_OPTIONS), choices, strict=True):
        if isinstance(value, Schedule):
            _set_schedule(getattr(settings, name), value)
        elif value is not None:
            setattr(settings, name, value)
    if features:
        settings.stages.header[:] = _stage_addresses(variant, features)
    return settings


def plain_settings(config: Config) -> Settings:
    """The options with their defaults filled in, and no kernels."""
    settings = _chosen_settings(config.variant, None, _choices(config)).copy()
    settings.seed = seed_key(config.seed)
    return settings


def write_settings(settings: Settings, config: Config, features: Features) -> None:
    settings.header[:] = _chosen_settings(config.variant, features, _choices(config)).words
    settings.seed = seed_key(config.seed)
    if config.scipy:
        settings.value_tol, settings.value_atol = config.scipy
        settings.feasible_only, settings.target = features.constrained, math.nan


def sizes_of(config: Config, free: int) -> Sizes:
    return _sizes(config.variant, _pop_size(config), config.archive_size, free)


@functools.lru_cache(maxsize=1024)
def _sizes(variant: Variant, pop_size: int | None, archive_size: int | None, free: int) -> Sizes:
    settings, refines = _constants(variant).copy(), variant.control == "auto"
    settings.pop_size, settings.archive_size = pop_size or UNSET, UNSET if archive_size is None else archive_size
    members = episodes.largest_population(settings, free) if refines else population.first_size(settings, free)
    archive = population.archive_capacity(settings, members)
    return Sizes(
        members, archive, settings.memory_size, refines, variant.crossover == "eig", callable(variant.mutation)
    )


def _whole_lanes(count: int) -> int:
    return -(-count // LANES) * LANES


class Extras(NamedTuple):
    """The sizes that do not depend on the variant."""

    dim: int
    threads: int  # 0 if Python evaluates
    argument_words: int
    constraint_values: int
    constraint_functions: int
    linear_values: int
    init: int
    history: bool


def _shapes(sizes: Sizes, extras: Extras) -> dict[str, tuple[int, ...]]:
    dim, width, threads = extras.dim, _whole_lanes(extras.dim), max(1, extras.threads)
    members = _whole_lanes(sizes.members + 1)
    rows, words = 2 * members + LANES + sizes.archive, width // LANES
    block = min(members, _whole_lanes(max(1, _BLOCK_NUMBERS // width))) if extras.threads else members
    by_member = (
        "order winners gains F CR target base plus minus weight plus2 minus2 weight2 limit "
        "member_F member_CR top_order told"
    )
    shapes: dict[str, tuple[int, ...]] = {
        **dict.fromkeys(by_member.split(), (members,)),
        **dict.fromkeys(("integral", "logarithmic", "x0"), (dim,)),
        **dict.fromkeys(("free", "low", "high", "scale", "anchor"), (width,)),
        **dict.fromkeys(("slot_F", "slot_CR", "slot_angle"), (sizes.memory,)),
        **dict.fromkeys(("values", "violations"), (rows,)),
        **dict.fromkeys(("sort_keys", "sort_rows"), (2, 2 * members)),
        **dict.fromkeys(("failures", "streams"), (threads, 8)),
        "bounds": (dim, 2),
        "pool": (rows, width),
        "tickets": (members, words),
        "ranked_rows": (2 * members,),
        "points": (threads * block, width),
        "evaluating": (threads * block,),
        "abreast": (extras.threads, LANES * width),
        "scratch": (2 * threads, width),
        "next_row": (1,),
        "arguments": (extras.argument_words,),
        "excess": (rows, _whole_lanes(extras.constraint_values)),
        "limits": (extras.constraint_values, 3),
        "linear": (extras.linear_values, dim),
        "constraints": (extras.constraint_functions, 3),
        "history": (_HISTORY_ROWS if extras.history else 1, 4),
    }
    if extras.init in (GIVEN, SOBOL):
        shapes["given" if extras.init == GIVEN else "sobol"] = (sizes.members, dim)
    if sizes.refines:
        full = min(width, gaussian.MAX_FULL_DIM)
        shapes |= dict.fromkeys(("mean", "step_path", "shape_path"), (width,))
        shapes |= dict.fromkeys(("normals", "steps"), (members, width))
        shapes |= dict.fromkeys(("spent", "uses"), (episodes.KINDS,))
        shapes |= {"shape": (full, width), "rank_weights": (members,)}
    if sizes.rotates:
        shapes |= dict.fromkeys(("basis", "basis_transposed"), (width, width))
        shapes |= {"lapack": (66 * width,), "lapack_integers": (6,)}
    if sizes.exposes:
        shapes |= {"exposed": (members, dim), "exposed_bounds": (dim, 2)}
    return shapes


@functools.lru_cache(maxsize=256)
def _layout(sizes: Sizes, extras: Extras) -> Layout:
    shapes = _shapes(sizes, extras)
    layout = Run.layout(shapes)
    blank = Run(Layout(layout.header, len(layout.header)))
    work, members = blank.work, shapes["order"][0]
    work.trials, work.leader, work.best, work.champion = members, 2 * members, 2 * members + 1, 2 * members + 2
    work.archive, work.block = 2 * members + LANES, shapes["points"][0] // max(1, extras.threads)
    work.threads, work.parallel_from = 1, NEVER
    return Layout(blank.words, layout.length)


def require_room(sizes: Sizes, dim: int, copies: int = 1) -> None:
    """Refuse a run that would not fit, before anything is compiled or allocated."""
    if (sizes.members + sizes.archive) * dim * copies < _SURELY_SMALL:
        return
    layout = _layout(sizes, Extras(dim, 0, 0, 0, 0, 0, UNIFORM, False))
    words = copies * layout.length + (sizes.members + sizes.archive) * dim
    require_memory(8 * words, f"{sizes.members:,} members in {dim:,} dimensions", "lower pop_size")


def sobol_points(count: int, dim: int) -> np.ndarray:
    if dim > _MAX_SOBOL_DIMENSIONS:
        raise ValueError(f"init='sobol' takes up to {_MAX_SOBOL_DIMENSIONS:,} parameters, not {dim:,}; use 'lhs'")
    from scipy.stats import qmc

    sampler = qmc.Sobol(dim, scramble=False, bits=32)
    return (sampler.random_base2((count - 1).bit_length())[:count] * 2**32).astype(np.int64)


def allocate(config: Config, table: ConstraintTable | None, sizes: Sizes, threads: int, argument_words: int) -> Run:
    """A run with its problem filled in. `threads` is 0 if Python evaluates."""
    dim = len(config.bounds)
    counts = (len(table.limits), len(table.functions), len(table.linear)) if table else (0, 0, 0)
    init = _init_code(config)
    layout = _layout(sizes, Extras(dim, threads, argument_words, *counts, init, config.history))
    run = Run(layout)
    problem = run.problem
    problem.bounds[:] = config.bounds
    for name, value in (("integral", config.integrality), ("logarithmic", config.log_scale), ("x0", config.x0)):
        if value is not None:
            getattr(problem, name)[:] = value
    if init == GIVEN:
        problem.given[: len(config.init)] = config.init
    elif init == SOBOL:
        problem.sobol[:] = sobol_points(sizes.members, dim)
    if table:
        problem.limits[:], problem.linear[:] = table.limits, table.linear
    return run
