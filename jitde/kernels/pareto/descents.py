"""The default lends `auto`'s local search to the front: first to each of its ends, then to places between them."""

import math

from ..._runtime.records import Record, Vector, array
from ..._runtime.stages import inlined
from ..._vectors.lanes import greater
from ..._vectors.splitmix import word
from ..auto.episode import FIRST_REACH, Episode
from ..auto.table import ROWS
from ..core.pool import Pool
from ..core.randomness import RESTART, below, fraction
from ..core.state import State
from .moves import FIRST_MEMBERS
from .objectives import MOST_OBJECTIVES, Objectives, copy_point, locate
from .subproblems import AUGMENTATION, Subproblems

DESCEND = ROWS["descend"]
_SHARPNESS = 20.0  # of the corner between the objectives. Sharper reaches into hollower fronts, but takes more steps
_GOLDEN = (5**0.5 - 1) / 2


class Descents(Record):
    are_possible: int  # whether the run has a kind of descent
    is_under_way: int
    begun: int
    began_at: int
    spent: int  # evaluations, by those that have ended
    end: int  # the objective that it minimises, or -1 if it has an anchor
    anchor: Vector = array(MOST_OBJECTIVES)


@inlined
def smooth_score(objectives: Objectives, descents: Descents, row: int) -> float:
    """A subproblem's score with its corner rounded off."""
    place, total = objectives.place, locate(objectives, row)
    if descents.end >= 0:
        return place[descents.end] + AUGMENTATION * total
    most, terms = -math.inf, 0.0
    for j in range(objectives.count):
        most = greater(place[j] - descents.anchor[j], most)
    for j in range(objectives.count):
        terms += math.exp(_SHARPNESS * (place[j] - descents.anchor[j] - most))
    return most + math.log(terms) / _SHARPNESS + AUGMENTATION * total


@inlined
def begin_descent(
    pool: Pool, state: State, episode: Episode, objectives: Objectives, subproblems: Subproblems, descents: Descents
) -> None:
    """The ends come round again at ever longer intervals. Every other start is a first member, for distant parts."""
    turn, count, bits = descents.begun, objectives.count, word(state.key, RESTART + descents.begun)
    round_, descents.begun = turn // count, turn + 1
    is_end = round_ & (round_ + 1) == 0 or round_ == 2
    member = turn % count if is_end else int(turn * _GOLDEN % 1 * pool.size)
    other, share = below(bits, pool.size), fraction(bits >> 32) * (2 / pool.size) ** (1 / (count - 1))
    descents.end = member if is_end else -1
    for j in range(count):
        here = subproblems.anchors[j, member]
        descents.anchor[j] = here + share * (subproblems.anchors[j, other] - here)
    start = pool.archive + turn % FIRST_MEMBERS if round_ % 2 == 1 else member
    if pool.values[start] < math.inf:
        copy_point(pool, objectives, start, pool.leader)
        pool.values[pool.leader] = smooth_score(objectives, descents, start)
        descents.is_under_way, descents.began_at = 1, state.nfev
        episode.row, episode.is_pending, episode.number, episode.reach = DESCEND, 1, 0, FIRST_REACH
        episode.may_stay_rough, episode.first_value = 0, math.inf
