"""The minima at which `auto`'s episodes have ended, and when they are enough to stop."""

import math

from ..._runtime.records import Record, Vector, array
from ..._runtime.stages import inlined
from ..._vectors.lanes import greater, lesser
from ..core.pool import Pool, beats, copy_member
from ..core.settings import Settings
from ..core.space import Space, clamp
from ..core.state import State
from ..core.stopping import ROUNDING
from .episode import Episode, Rules, holds_best, is_beside, score

MOST_MINIMA = 40
NOT_ENOUGH, ENOUGH_AFTER_POPULATIONS, ENOUGH = range(3)

FEWEST_RESTARTS = 2  # one has nothing to be compared with
_HITS, _LATE_HITS = 4, 2  # on the incumbent; fewer will do once it has stood for long
_SMALL_BASIN = 0.3  # beside the average one: a basin that is hit less often may be the way into a funnel
_FEW_MINIMA_BOWLS = 1.5  # the least effort for each parameter, in that of a bowl
_LATE_EFFORT, _LATE_BOWLS = 1.3, 80  # a run is late after this many times its effort, and never before so many bowls
_FULL_ROOM, _LEAST_ROOM = 4.0, 0.36  # with fewer dimensions than this the effort shrinks, down to this share
_LEAST_EFFORT = 0.1  # of a rugged landscape's, even if every evaluation led to the incumbent
_LEAST_FACTOR = 0.25  # by which a caller can lower the number of restarts
_STAGNATION = 3  # a run lasts this many times as long as it took to find the incumbent
_NEARBY = 1e-3  # as a share of the box
_SAME_CONSTRAINED_POINT = 1e-3  # as a share of the box: searches end less sharply against a constraint


class Evidence(Record):
    restarts: int
    basins: int  # the distinct values that episodes ended at
    hits: int  # on the incumbent: the episode that found it, and the restarts that ended at its value
    hit_kinds: int  # a bit for each kind among them
    hit_evals: int  # what they cost
    found_at: int
    incumbent_resolution: float
    leeway: float  # how much further apart two constrained episodes may end, and still agree
    first_value: float  # the best of the first sample
    is_exhaustive: int  # whether every point of the box has been tried
    listed: int  # of the pool's rows for minima
    resolutions: Vector = array(MOST_MINIMA)
    reaches: Vector = array(MOST_MINIMA)


@inlined
def _is_level(space: Space, pool: Pool, evidence: Evidence, row: int, resolution: float) -> bool:
    """Whether the leader has the same value as another member, as far as can be told."""
    if (pool.violations[pool.leader] > 0) != (pool.violations[row] > 0):
        return False
    value = score(pool, row)
    allowance = 4 * resolution + 128 * ROUNDING * abs(value) + evidence.leeway * (pool.violations[row] == 0)
    if is_beside(space, pool, pool.leader, row, _NEARBY):  # on a flat floor, searches overrate their own precision
        allowance += 1e-10 * abs(value) + 1e-14 * greater(evidence.first_value - value, 0.0)
    return abs(score(pool, pool.leader) - value) <= allowance < math.inf


@inlined
def _list_minimum(space: Space, pool: Pool, episode: Episode, evidence: Evidence) -> bool:
    """Put the leader among the minima. Return whether its value is a new one."""
    is_new, place, worst = True, evidence.listed, 0
    for k in range(evidence.listed):
        row = pool.minima + k
        is_level = _is_level(space, pool, evidence, row, greater(episode.resolution, evidence.resolutions[k]))
        reach = clamp(4 * (episode.reach + evidence.reaches[k]), _NEARBY, 0.02) if is_level else 0.0
        if is_beside(space, pool, pool.leader, row, reach):
            is_level, place = True, k
        is_new &= not is_level
        worst = k if beats(pool, pool.minima + worst, row, 0.0) else worst
    place = worst if place == MOST_MINIMA else place
    if place == evidence.listed or beats(pool, pool.leader, pool.minima + place, 0.0):
        copy_member(pool, pool.leader, pool.minima + place)
        evidence.resolutions[place], evidence.reaches[place] = episode.resolution, episode.reach
        evidence.listed = greater(evidence.listed, place + 1)
    return is_new


@inlined
def record_outcome(
    settings: Settings,
    space: Space,
    pool: Pool,
    state: State,
    episode: Episode,
    evidence: Evidence,
    kind: int,
    cost: int,
    is_restart: bool,
    is_stuck: bool,
) -> None:
    """An episode has ended at the leader. One that was stuck may be anywhere, so it confirms nothing."""
    is_better = holds_best(pool, episode)
    is_new = is_stuck or _list_minimum(space, pool, episode, evidence)
    reach = greater(_SAME_CONSTRAINED_POINT * pool.constrained, 4 * settings.tol)
    agrees = episode.number > 0 and (
        is_beside(space, pool, pool.leader, pool.incumbent, reach)
        or _is_level(space, pool, evidence, pool.incumbent, lesser(episode.resolution, evidence.incumbent_resolution))
    )
    if is_better and not agrees:
        evidence.hits, evidence.hit_kinds, evidence.hit_evals = 1, 1 << kind, cost
        evidence.found_at = state.nfev
    elif agrees and is_restart and not is_stuck:
        evidence.hits += 1
        evidence.hit_kinds |= 1 << kind
        evidence.hit_evals += cost
    evidence.restarts += is_restart
    evidence.basins += int(is_restart if is_stuck else is_new and not agrees)
    if is_better:
        copy_member(pool, pool.leader, pool.incumbent)
        evidence.incumbent_resolution = episode.resolution
    episode.number += 1


@inlined
def restarts_needed(rules: Rules, evidence: Evidence, factor: float) -> float:
    """For Boender and Rinnooy Kan's (1987) estimate of the share of the box that leads to unseen minima to be small."""
    return 1 + math.sqrt(evidence.basins * (evidence.basins + 1) * greater(factor, _LEAST_FACTOR) / rules.unseen_share)


@inlined
def rugged_effort(rules: Rules, dim: int, factor: float) -> float:
    """The evaluations that a landscape gets if every search ends somewhere else. Few dimensions hide few minima."""
    return factor * rules.evals_per_dim * dim * clamp((dim / _FULL_ROOM) ** 2, _LEAST_ROOM if dim > 1 else 0.0, 1.0)


@inlined
def has_seen_all_basins(space: Space, state: State, rules: Rules, evidence: Evidence, factor: float) -> bool:
    """With few minima it is enough that no new ones turn up, and that the incumbent's basin is not a small one."""
    is_common = evidence.hits >= greater(_HITS, _SMALL_BASIN * evidence.restarts / evidence.basins)
    least = rules.bowl_evals * (_FEW_MINIMA_BOWLS * lesser(space.dim, _FULL_ROOM) if evidence.basins > 1 else 1.0)
    has_spent_enough = state.nfev >= least or space.dim == 1
    return is_common and evidence.restarts >= restarts_needed(rules, evidence, factor) and has_spent_enough


@inlined
def has_stagnated(space: Space, state: State, rules: Rules, evidence: Evidence, factor: float) -> bool:
    """With many minima the incumbent has to stand the longer, the later it came and the more searches miss it."""
    missed = _LEAST_EFFORT + 1 - evidence.hit_evals / state.nfev
    effort = greater(missed * rugged_effort(rules, space.dim, factor), _STAGNATION * evidence.found_at)
    late = greater(_LATE_EFFORT * greater(1.0, factor / 2) * effort, _LATE_BOWLS * rules.bowl_evals)
    return state.nfev >= effort and evidence.hits >= (_HITS if state.nfev < late else _LATE_HITS)


@inlined
def weigh_evidence(space: Space, state: State, rules: Rules, evidence: Evidence) -> int:
    if evidence.is_exhaustive:
        return ENOUGH
    if evidence.restarts < FEWEST_RESTARTS:
        return NOT_ENOUGH
    if has_seen_all_basins(space, state, rules, evidence, 1.0):
        return ENOUGH
    return ENOUGH_AFTER_POPULATIONS if has_stagnated(space, state, rules, evidence, 1.0) else NOT_ENOUGH
