"""What the episodes have shown so far, and when that is enough to stop.

Some basins are reached only by a series of hops. So that they too can be found a second time, hops also start from a
challenger: the best point elsewhere, until it stagnates. One that climbs down to the incumbent counts as a restart.
"""

import math

from ..._runtime.records import Record
from ..._runtime.stages import inlined
from ..._vectors.lanes import greater, lesser
from ..core.pool import Pool, beats, copy_member
from ..core.settings import Settings
from ..core.space import Space
from ..core.state import State
from .episode import DIGITS, SAME_REGION, Episode, fall_to, holds_best, is_beside, is_budgeted
from .minima import Minima, is_in_best_basin, is_level, list_minimum
from .risk import chance_of_better

# A run stops when the chance of a better basin is below the share of this many evaluations a parameter that it has
# spent. So a cheap landscape has to show many hits, and a dear one a few.
_PATIENCE = 100_000
_MOST_RISK = 0.2  # that a run takes by choice. Above it, a second-best basin that is a little wider would often pass
_FEWEST_HITS = 3  # of hundreds of searches that stick along a crease, two may meet by chance
_SAME_CONSTRAINED_POINT = 1e-3  # as a share of the box: searches end less sharply against a constraint
# A challenger stagnates if its hops do not close a share of its gap within so many evaluations a parameter, and a
# share of what it took to find the incumbent.
_LEAST_CLIMB, _IDLE_EVALS, _IDLE_SHARE = 0.1, 500, 0.15
# An incumbent is rough if it is known less well than this share of its value. A budget has room for every digit.
_SHARP, _SHARP_IN_A_BUDGET, _SHARP_NEAR_ZERO = 1e-8, 1e-12, 1e-20

MISSED, HIT, REFINED, MOVED = range(4)  # an episode's outcome; the last two are new incumbents, near and far


class Evidence(Record):
    restarts: int
    basins: int  # the distinct values that episodes ended at
    hits: int  # on the incumbent's basin: the episode that found it, and the restarts that ended there
    found_at: int
    incumbent_resolution: float
    is_rough: int  # whether the incumbent is known to lack digits
    is_polished: int  # one that seems sharp may lack them too: in a narrow valley, a descent stops short unawares
    is_revisited: int  # whether a restart has ended in its region
    is_rugged: int  # whether an episode has ended in another
    is_exhaustive: int  # whether every point of the box has been tried
    has_challenger: int
    idle_evals: int  # of hops from the challenger


@inlined
def clear_evidence(evidence: Evidence, minima: Minima) -> None:
    evidence.restarts = evidence.basins = evidence.hits = evidence.is_exhaustive = minima.listed = 0
    evidence.is_polished = 0
    evidence.is_rough = evidence.is_revisited = evidence.is_rugged = evidence.has_challenger = evidence.idle_evals = 0


@inlined
def _follow_challenger(
    space: Space, pool: Pool, state: State, episode: Episode, evidence: Evidence, has_arrived: bool
) -> None:
    evidence.idle_evals += episode.is_from_challenger * (state.nfev - episode.started_at)
    if has_arrived or evidence.idle_evals > _IDLE_EVALS * space.dim + _IDLE_SHARE * evidence.found_at:
        if episode.is_from_challenger:
            evidence.has_challenger = evidence.idle_evals = 0
    elif pool.values[pool.leader] < math.inf and (
        not evidence.has_challenger or beats(pool, pool.leader, pool.challenger, 0.0)
    ):
        climb = pool.values[pool.challenger] - pool.values[pool.leader] if evidence.has_challenger else math.inf
        evidence.idle_evals *= climb < _LEAST_CLIMB * (pool.values[pool.leader] - pool.values[pool.incumbent])
        copy_member(pool, pool.leader, pool.challenger)
        evidence.has_challenger = 1


@inlined
def _take_incumbent(
    settings: Settings, pool: Pool, episode: Episode, evidence: Evidence, is_stuck: bool, agrees: bool
) -> None:
    """A gain within the same basin shows that the searches there overrate their precision."""
    value = pool.values[pool.leader]
    blur = greater(episode.resolution, pool.values[pool.incumbent] - value if agrees else 0.0)
    sharp = (_SHARP_IN_A_BUDGET if is_budgeted(settings) else _SHARP) * abs(value)
    is_blurred = blur > sharp + _SHARP_NEAR_ZERO * fall_to(episode, value)
    can_be_polished = abs(value) < math.inf and not pool.constrained  # a Gaussian is slow along a constraint
    evidence.is_rough = (episode.is_rough != 0 or is_stuck or is_blurred) and can_be_polished
    evidence.is_polished = not can_be_polished or (evidence.is_polished != 0 and not is_blurred and agrees)
    evidence.incumbent_resolution = episode.resolution
    copy_member(pool, pool.leader, pool.incumbent)


@inlined
def record_outcome(
    settings: Settings,
    space: Space,
    pool: Pool,
    state: State,
    episode: Episode,
    evidence: Evidence,
    minima: Minima,
    is_restart: bool,
    is_stuck: bool,
) -> int:
    """An episode has ended at the leader. One that was stuck may be anywhere, so only its value can confirm."""
    is_better, is_first = holds_best(pool, episode), episode.number == 0
    is_new = is_stuck or list_minimum(space, pool, episode, minima)
    is_near = not is_first and is_beside(space, pool, pool.leader, pool.incumbent, SAME_REGION)
    is_in_basin = is_in_best_basin(space, pool, episode)
    reach = greater(_SAME_CONSTRAINED_POINT * pool.constrained, 4 * settings.tol)
    agrees = is_in_basin or (
        not is_first
        and (
            is_beside(space, pool, pool.leader, pool.incumbent, reach)
            or is_level(
                space, pool, episode, minima, pool.incumbent, lesser(episode.resolution, evidence.incumbent_resolution)
            )
        )
    )
    evidence.is_rugged |= not (is_first or is_near)
    evidence.is_revisited = (is_restart and is_near) or (evidence.is_revisited != 0 and (is_near or not is_better))
    if is_restart or episode.is_from_challenger:
        _follow_challenger(space, pool, state, episode, evidence, agrees or is_better)
    is_restart |= episode.is_from_challenger != 0 and (agrees or is_better)
    outcome = MISSED
    if is_better and not agrees:
        outcome, evidence.hits, evidence.found_at = REFINED if is_near else MOVED, 1, state.nfev
    elif agrees and is_restart and (is_in_basin or not is_stuck):
        outcome, evidence.hits = HIT, evidence.hits + 1
    if outcome == HIT and episode.reach > 0:  # searches that stop short do so in different places
        evidence.is_polished |= is_beside(space, pool, pool.leader, pool.incumbent, DIGITS)
    evidence.restarts += is_restart
    evidence.basins += int(is_restart if is_stuck and not is_in_basin else is_new and not agrees)
    if is_better:
        _take_incumbent(settings, pool, episode, evidence, is_stuck, agrees)
    episode.number += 1
    return outcome


@inlined
def risk_of_stopping(evidence: Evidence) -> float:
    """Hops find basins too, but no restart finds more than one."""
    return chance_of_better(evidence.restarts, evidence.hits, max(1, min(evidence.basins, evidence.restarts)))


@inlined
def is_enough(space: Space, state: State, evidence: Evidence, can_go_on: bool) -> bool:
    spent = state.nfev / (_PATIENCE * space.dim)
    bearable = lesser(spent, _MOST_RISK) if can_go_on else spent
    is_safe = evidence.hits >= _FEWEST_HITS and risk_of_stopping(evidence) < bearable
    return is_safe or evidence.is_exhaustive != 0
