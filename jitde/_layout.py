"""A run's memory: how large each array is, and the block that holds them all."""

import functools
from typing import NamedTuple

import numpy as np

from ._assembly import constants_of, given_size, init_code
from ._constraints import ConstraintTable
from ._limits import require_memory
from ._options import Config
from ._variants import Variant
from .kernels import (
    episodes,
    gaussian,
    population,
)
from .kernels.lowlevel.lanes import LANES
from .kernels.lowlevel.records import Layout
from .kernels.run import GIVEN, NEVER, SOBOL, UNIFORM, UNSET, Run

_BLOCK_NUMBERS = 1024  # in a block of trials: few enough to stay in the first-level cache until they are evaluated
_HISTORY_ROWS = 4096
_MAX_SOBOL_DIMENSIONS = 21_201


class Sizes(NamedTuple):
    """What decides a run's memory. A sweep takes the largest of each over its runs."""

    members: int
    archive: int
    memory: int
    refines: bool
    rotates: bool
    exposes: bool


def sizes_of(config: Config, free: int) -> Sizes:
    return _sizes(config.variant, given_size(config), config.archive_size, free)


@functools.lru_cache(maxsize=1024)
def _sizes(variant: Variant, pop_size: int | None, archive_size: int | None, free: int) -> Sizes:
    settings, refines = constants_of(variant).copy(), variant.control == "auto"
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
def _blank(sizes: Sizes, extras: Extras) -> Layout:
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
    layout = _blank(sizes, Extras(dim, 0, 0, 0, 0, 0, UNIFORM, False))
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
    init = init_code(config)
    layout = _blank(sizes, Extras(dim, threads, argument_words, *counts, init, config.history))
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
