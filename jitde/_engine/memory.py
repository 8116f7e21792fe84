"""A run's memory: how large each array is, and the block that holds them all."""

import functools
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from .._request.constraints import ConstraintTable
from .._request.limits import require_memory
from .._request.options import Config
from .._request.variants import Variant
from .._runtime.frames import TRIALS_AT_ONCE
from .._runtime.records import Layout
from .._vectors.lanes import LANES, whole_lanes
from ..kernels.auto.episode import MOST_PROBES, largest_population
from ..kernels.auto.minima import MOST_MINIMA
from ..kernels.auto.table import ROWS
from ..kernels.core.settings import GIVEN, NEVER, SOBOL, UNIFORM, UNSET
from ..kernels.evolution.eigen import Rotation
from ..kernels.evolution.own_operators import OperatorCopies
from ..kernels.evolution.population import archive_capacity, first_size
from ..kernels.least_squares.chain import FIT_SEARCHES
from ..kernels.noise.race import Race
from ..kernels.noise.settling import Settling
from ..kernels.recipes import SEARCHES, TABLES
from ..kernels.refit.tasks import Refit
from ..kernels.run import Run
from .assembly import constants_of, given_size, init_code, searches_of
from .fronts import FRONT_RECORDS, front_sizes, lay_out_front

_BLOCK_NUMBERS = 1024  # in a block of trials: few enough to stay in the first-level cache until they are evaluated
_HISTORY_ROWS = 4096
_MAX_SOBOL_DIMENSIONS = 21_201


class Sizes(NamedTuple):
    """What decides a run's memory. A sweep takes the largest of each over its runs."""

    members: int
    archive: int
    memory: int
    searches: str
    rotates: bool
    own_operators: bool
    noisy: bool
    front_rows: int = 0  # of the archive's, those for a front


def sizes_of(config: Config, free: int) -> Sizes:
    sizes = _sizes(config.variant, given_size(config), config.archive_size, free, searches_of(config), config.noisy)
    return sizes._replace(**front_sizes(config.front, sizes.members)) if config.front else sizes


@functools.lru_cache(maxsize=1024)
def _sizes(
    variant: Variant, pop_size: int | None, archive_size: int | None, free: int, searches: str, noisy: bool
) -> Sizes:
    settings = constants_of(variant).copy()
    settings.pop_size, settings.archive_size = pop_size or UNSET, UNSET if archive_size is None else archive_size
    members = largest_population(settings, free) if variant.control == "auto" else first_size(settings, free)
    archive = archive_capacity(settings, members)
    members = max(members, largest_population(settings, free) * noisy)
    members = max(
        members, 2 * free + 2 if searches.startswith("least") else min(2 * free + 1, MOST_PROBES) * bool(searches)
    )
    return Sizes(
        members,
        archive,
        settings.memory_size,
        searches,
        variant.crossover == "eig",
        callable(variant.mutation) or callable(variant.crossover),
        noisy,
    )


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
    curve: tuple[int, ...] = (0, 0, 0)  # samples, coordinates and parts
    refits: bool = False


@functools.lru_cache(maxsize=256)
def _blank(sizes: Sizes, extras: Extras) -> Layout:
    """The names here are those that the records' fields give their shapes by."""
    n = SimpleNamespace(**sizes._asdict(), **extras._asdict(), kinds=len(FIT_SEARCHES if extras.curve[0] else ROWS))
    n.width, n.slots, n.threads = whole_lanes(n.dim), whole_lanes(n.members + 1), max(1, n.threads)
    n.rows, n.history_rows = (
        2 * n.slots + LANES + n.archive + MOST_MINIMA * bool(n.searches),
        _HISTORY_ROWS if n.history else 2,
    )
    n.block = (
        min(n.slots, TRIALS_AT_ONCE * max(1, _BLOCK_NUMBERS // (TRIALS_AT_ONCE * n.width)))
        if extras.threads
        else n.slots
    )
    n.stride, n.coordinates = -(-n.curve[0] // 8) * 8, max(1, n.curve[1])
    n.length = n.stride * n.curve[2]
    n.given_members, n.sobol_members = n.members * (n.init == GIVEN), n.members * (n.init == SOBOL)
    n.cloud = whole_lanes(n.front_rows + 2 * n.slots)
    used = {Rotation: n.rotates, Refit: n.refits, OperatorCopies: n.own_operators, Race: n.noisy, Settling: n.noisy} | {
        record: False for search in SEARCHES for record in search.records
    }
    used |= {record: True for kind in TABLES.get(n.searches, []) for record in kind.search.records}
    used |= dict.fromkeys(FRONT_RECORDS, n.front_rows > 0)
    layout = Run.layout(n, [record for record, is_used in used.items() if not is_used])
    blank = Run(Layout(layout.header, len(layout.header)))
    pool, work, singles = blank.pool, blank.work, 2 * n.slots
    pool.trials, pool.leader, pool.best, pool.incumbent = n.slots, singles, singles + 1, singles + 2
    pool.challenger = singles + 3
    pool.archive, pool.constrained = singles + LANES, n.constraint_values > 0
    pool.minima = pool.archive + n.archive
    work.block, work.threads, work.parallel_from, work.group = n.block, 1, NEVER, 1
    return Layout(blank.words, layout.length)


@functools.lru_cache(maxsize=256)
def _room_for(sizes: Sizes, dim: int, copies: int) -> tuple[int, str]:
    layout = _blank(sizes, Extras(dim, 0, 0, 0, 0, 0, UNIFORM, False))
    words = copies * layout.length + (sizes.members + sizes.archive) * dim
    return 8 * words, f"{sizes.members:,} members in {dim:,} dimensions"


def require_room(sizes: Sizes, dim: int, copies: int = 1) -> None:
    """Refuse a run that would not fit, before anything is compiled or allocated."""
    require_memory(*_room_for(sizes, dim, copies), "lower pop_size")


def sobol_points(count: int, dim: int) -> np.ndarray:
    if dim > _MAX_SOBOL_DIMENSIONS:
        raise ValueError(f"init='sobol' takes up to {_MAX_SOBOL_DIMENSIONS:,} parameters, not {dim:,}; use 'lhs'")
    from scipy.stats import qmc

    sampler = qmc.Sobol(dim, scramble=False, bits=32)
    return (sampler.random_base2((count - 1).bit_length())[:count] * 2**32).astype(np.int64)


def allocate(
    config: Config, table: ConstraintTable | None, sizes: Sizes, threads: int, argument_words: int, refits: bool = False
) -> Run:
    """A run with its problem filled in. `threads` is 0 if Python evaluates."""
    dim = len(config.bounds)
    counts = (len(table.limits), len(table.functions), len(table.linear)) if table else (0, 0, 0)
    init = init_code(config)
    layout = _blank(
        sizes,
        Extras(
            dim,
            threads,
            argument_words,
            *counts,
            init,
            config.history,
            config.curve[:3] if config.curve else (0, 0, 0),
            refits,
        ),
    )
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
        problem.barring[:] = True if config.scipy else table.barring
    if config.front:
        lay_out_front(run, config.front, bool(sizes.searches))
    if rules := config.curve:
        curve = run.curve
        curve.samples, curve.stride, curve.cap, curve.precision = (
            rules.samples,
            curve.t.shape[1],
            config.max_evals or NEVER,
            2.0**-52,
        )
        curve.loss, curve.loss_scale, curve.absolute_sigma = rules.loss, rules.loss_scale, rules.absolute_sigma
    return run
