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

_WITNESSES, _LATE_WITNESSES = 4, 2
_FEW_MINIMA_BOWLS = 1.5  # the least effort for each parameter, in that of a bowl
_LATE_BOWLS = 80  # no run counts as late before this much
_FULL_ROOM, _LEAST_ROOM = 4.0, 0.36  # with fewer dimensions than this the effort shrinks, down to this share
_SURE_WITNESSES = 2  # where a fit's best point leaves little doubt
_FEW_HOPS, _MANY_HOPS = 4, 10  # along its valley: the more if there are other minima
_RIVAL_DOUBT = 0.25  # for the first other minimum of nearly its value
_LEAST_DOUBT = 0.1
_SMALL_BASIN = 0.3  # beside the average one
_NEARBY = 1e-3  # as a share of the box
_SAME_CONSTRAINED_POINT = 1e-3  # as a share of the box: searches end less sharply against a constraint


class Evidence(Record):
    witnesses: int  # episodes that started independently
    distinct: int  # the values that they ended at
    agreeing: int  # those that ended at the best value
    agreeing_kinds: int  # a bit for each
    agreeing_evals: int  # what they cost
    found_at: int
    champion_resolution: float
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
def take_testimony(
    settings: Settings,
    space: Space,
    pool: Pool,
    state: State,
    episode: Episode,
    evidence: Evidence,
    kind: int,
    cost: int,
    is_witness: bool,
    is_stuck: bool,
) -> None:
    """An episode has ended at the leader. One that was stuck may be anywhere, so it confirms nothing."""
    is_better = holds_best(pool, episode)
    is_new = is_stuck or _list_minimum(space, pool, episode, evidence)
    reach = greater(_SAME_CONSTRAINED_POINT * pool.constrained, 4 * settings.tol)
    agrees = episode.number > 0 and (
        is_beside(space, pool, pool.leader, pool.champion, reach)
        or _is_level(space, pool, evidence, pool.champion, lesser(episode.resolution, evidence.champion_resolution))
    )
    if is_better and not agrees:
        evidence.agreeing, evidence.agreeing_kinds, evidence.agreeing_evals = 1, 1 << kind, cost
        evidence.found_at, episode.valley_hops = state.nfev, 0
    elif agrees and is_witness and not is_stuck:
        evidence.agreeing += 1
        evidence.agreeing_kinds |= 1 << kind
        evidence.agreeing_evals += cost
    evidence.witnesses += is_witness
    evidence.distinct += int(is_witness if is_stuck else is_new and not agrees)
    if is_better:
        copy_member(pool, pool.leader, pool.champion)
        evidence.champion_resolution = episode.resolution
    episode.number += 1


@inlined
def witnesses_needed(rules: Rules, episode: Episode, evidence: Evidence) -> float:
    """For Boender and Rinnooy Kan's (1987) estimate of the share of the box that leads to unseen minima to be small."""
    return 1 + math.sqrt(
        evidence.distinct * (evidence.distinct + 1) * greater(episode.doubt, 0.25) / rules.unseen_share
    )


@inlined
def rugged_effort(rules: Rules, episode: Episode, dim: int) -> float:
    """The evaluations that a landscape gets if every search ends somewhere else. Few dimensions hide few minima."""
    return (
        episode.doubt * rules.evals_per_dim * dim * clamp((dim / _FULL_ROOM) ** 2, _LEAST_ROOM if dim > 1 else 0.0, 1.0)
    )


@inlined
def wants_valley_hop(episode: Episode, evidence: Evidence) -> bool:
    return episode.doubt < 1 and episode.valley_hops < (_MANY_HOPS if evidence.distinct > 2 else _FEW_HOPS)


@inlined
def _effort_for_good_fit(space: Space, pool: Pool, rules: Rules, episode: Episode, evidence: Evidence) -> float:
    """The fit looks right, but the more minima come close to it, the likelier a better one is."""
    rivals, least = 0, pool.values[pool.champion] + 4 * evidence.champion_resolution
    for k in range(evidence.listed):
        rivals += least < pool.values[pool.minima + k] < episode.rival_value
    doubt = episode.doubt + _RIVAL_DOUBT * math.sqrt(rivals)
    return doubt * rules.evals_per_dim * space.dim + 2 * lesser(doubt, 1.0) * evidence.found_at


@inlined
def weigh_evidence(space: Space, pool: Pool, state: State, rules: Rules, episode: Episode, evidence: Evidence) -> int:
    """With few minima, it is enough that no new ones turn up, unless the best has a small basin: that is how the way
    into a funnel looks. Else the best point has to stand the longer, the later it came and the more searches miss it.
    """
    if evidence.is_exhaustive:
        return ENOUGH
    if wants_valley_hop(episode, evidence) or evidence.witnesses < greater(_SURE_WITNESSES, space.least_starts):
        return NOT_ENOUGH
    is_common = evidence.agreeing >= greater(_WITNESSES, _SMALL_BASIN * evidence.witnesses / evidence.distinct)
    least = rules.bowl_evals * (_FEW_MINIMA_BOWLS * lesser(space.dim, _FULL_ROOM) if evidence.distinct > 1 else 1.0)
    if (
        is_common
        and evidence.witnesses >= witnesses_needed(rules, episode, evidence)
        and state.nfev >= least * (space.dim > 1)
    ):
        return ENOUGH
    if episode.doubt < 1:
        return ENOUGH if state.nfev >= _effort_for_good_fit(space, pool, rules, episode, evidence) else NOT_ENOUGH
    doubt = _LEAST_DOUBT + 1 - evidence.agreeing_evals / state.nfev
    effort = greater(doubt * rugged_effort(rules, episode, space.dim), 3 * evidence.found_at)
    late = greater(1.3 * greater(1.0, episode.doubt / 2) * effort, _LATE_BOWLS * rules.bowl_evals)
    witnesses = _WITNESSES if state.nfev < late else _LATE_WITNESSES
    return ENOUGH_AFTER_POPULATIONS if state.nfev >= effort and evidence.agreeing >= witnesses else NOT_ENOUGH
