"""The default's selection: each member minimises a subproblem of its own, as in MOEA/D-DE (Li and Zhang 2009).

A subproblem is to get as far as possible down the diagonal through its anchor (Pascoletti and Serafini 1984). Anchors
follow the front as it is found, so its shape does not matter. The first members minimise one objective each.
"""

import math

from ..._runtime.records import Matrix, Record, Vector, array
from ..._runtime.stages import compact_stage, inlined
from ..._vectors.lanes import LANES, broadcast, counting, greater, lesser, load, smallest, store, where
from ..._vectors.splitmix import word
from ..core.pool import Pool, handicap
from ..core.randomness import below
from ..core.space import clamp
from ..core.state import State
from ..evolution.plan import Plan
from .archive import Archive, enter
from .objectives import MOST_OBJECTIVES, Objectives, copy_point, is_no_worse, is_usable, locate, locate_two
from .sorting import Cloud

AUGMENTATION = 0.01  # the weight of the objectives' sum in a score, so that a gain in any of them counts


class Subproblems(Record):
    anchors: Matrix = array(MOST_OBJECTIVES, "slots")  # a column for each; its coordinates add up to 0
    # With two objectives, an archive that is filling up takes only the foremost trial at each place on the front.
    foremost: Vector = array("front_rows")
    places: int  # 0 until the archive is half full
    scores: Vector = array("slots")  # of the members; infinite for one that is not feasible


@inlined
def _score(objectives: Objectives, subproblems: Subproblems, k: int, total: float) -> float:
    """Of the point that was last located."""
    if k < objectives.count:
        return objectives.place[k]
    score = -math.inf
    for j in range(objectives.count):
        score = greater(objectives.place[j] - subproblems.anchors[j, k], score)
    return score + AUGMENTATION * (objectives.count - 1) * total  # the more there are, the less the worst one says


@inlined
def _score_of_two(subproblems: Subproblems, k: int, first: float, second: float) -> float:
    anchor = subproblems.anchors[0, k]
    score = greater(first - anchor, second + anchor) + AUGMENTATION * (first + second)
    return where(k == 0, first, where(k == 1, second, score))


@inlined
def _along(first: float, second: float) -> float:
    """With two objectives, from 0 at one end of the front to 1 at the other."""
    return clamp(0.5 * (first - second + 1), 0.0, 1.0)


@inlined
def _seat(size: int, k: int) -> int:
    """With two objectives, where member k is along the front."""
    return where(k == 0, 0, where(k == 1, size - 1, k - 1))


@inlined
def _member(size: int, seat: int) -> int:
    return where(seat <= 0, 0, where(seat >= size - 1, 1, seat + 1))


@inlined
def _nearest(objectives: Objectives, subproblems: Subproblems, size: int, total: float) -> int:
    """The subproblem whose diagonal passes closest to the point that was last located."""
    place, count = objectives.place, objectives.count
    least, nearest = broadcast(math.inf), broadcast(0.0)
    for at in range(0, size, LANES):
        squares = where(counting(at) < size, 0.0, math.inf)
        for j in range(count):
            gap = place[j] - total / count - load(subproblems.anchors[j], at)
            squares = squares + gap * gap
        least, nearest = lesser(squares, least), where(squares < least, counting(at) + 0.0, nearest)
    return int(smallest(where(least <= smallest(least), nearest, size - 1.0)))


@inlined
def neighbour(objectives: Objectives, subproblems: Subproblems, size: int, k: int, bits: int, reach: int) -> int:
    """Another member, among about the `2 * reach` nearest."""
    if objectives.count == 2:
        seat, width = _seat(size, k), lesser(2 * reach, size - 1)
        other = lesser(greater(seat - reach, 0), size - 1 - width) + below(bits, width)
        return _member(size, other + (other >= seat))
    least, nearest = math.inf, k
    for draw in range(1 + size // (2 * reach)):
        other, squares = below(word(bits, draw), size - 1), 0.0
        other += other >= k
        for j in range(objectives.count):
            squares += (subproblems.anchors[j, other] - subproblems.anchors[j, k]) ** 2
        least, nearest = lesser(squares, least), where(squares < least, other, nearest)
    return nearest


@inlined
def _offer(pool: Pool, objectives: Objectives, subproblems: Subproblems, row: int, k: int, score: float) -> float:
    """Let a feasible point take a subproblem if it is better at it. Return the gain."""
    gain = subproblems.scores[k] - score
    if not gain > 0:
        return 0.0
    copy_point(pool, objectives, row, k)
    subproblems.scores[k] = score
    return lesser(gain, 1.0)


@inlined
def _judge_unusable(pool: Pool, objectives: Objectives, row: int, parent: int) -> float:
    if handicap(pool, row, 0.0) < handicap(pool, parent, 0.0):
        copy_point(pool, objectives, row, parent)
    return 0.0


@inlined
def _leads(subproblems: Subproblems, first: float, second: float) -> bool:
    """Whether a point is the foremost at its place along the front, or lies beyond an end."""
    at, foremost = int(_along(first, second) * subproblems.places), subproblems.foremost
    leads, foremost[at] = first + second < foremost[at], lesser(first + second, foremost[at])
    return leads | (first < 0) | (second < 0) | (subproblems.places == 0)


@inlined
def _judge_of_two(
    pool: Pool, objectives: Objectives, archive: Archive, subproblems: Subproblems, row: int, parent: int
) -> float:
    """As `_judge`, but faster: the nearest subproblem takes no search, and no place goes to memory."""
    first, second = locate_two(objectives, row)
    k, scores = _member(pool.size, int(_along(first, second) * (pool.size - 1) + 0.5)), subproblems.scores
    is_outdone = (scores[k] < math.inf) & is_no_worse(objectives, k, row, 2)
    if _leads(subproblems, first, second) & (not is_outdone):
        enter(pool, objectives, archive, row)
    there, at_home = _score_of_two(subproblems, k, first, second), _score_of_two(subproblems, parent, first, second)
    wins = there < scores[k]
    return _offer(pool, objectives, subproblems, row, where(wins, k, parent), where(wins, there, at_home))


@inlined
def _judge(
    pool: Pool, objectives: Objectives, archive: Archive, subproblems: Subproblems, row: int, parent: int
) -> float:
    """A trial competes where it has landed, and failing that with its parent. Return its gain."""
    total = locate(objectives, row)
    k = _nearest(objectives, subproblems, pool.size, total)
    if not (subproblems.scores[k] < math.inf and is_no_worse(objectives, k, row, objectives.count)):
        enter(pool, objectives, archive, row)
    k = k if _score(objectives, subproblems, k, total) < subproblems.scores[k] else parent
    return _offer(pool, objectives, subproblems, row, k, _score(objectives, subproblems, k, total))


@compact_stage
def judge_by_subproblem(
    pool: Pool,
    state: State,
    plan: Plan,
    objectives: Objectives,
    archive: Archive,
    subproblems: Subproblems,
    first: int,
    last: int,
) -> None:
    """It leaves every trial's gain in `state.gains`."""
    gains, parents, trials, is_line = state.gains, plan.target, pool.trials, objectives.count == 2
    for trial in range(first, last):
        if not is_usable(pool, trials + trial):
            gains[trial] = _judge_unusable(pool, objectives, trials + trial, parents[trial])
        elif is_line:
            gains[trial] = _judge_of_two(pool, objectives, archive, subproblems, trials + trial, parents[trial])
        else:
            gains[trial] = _judge(pool, objectives, archive, subproblems, trials + trial, parents[trial])


@inlined
def _seat_along_line(pool: Pool, objectives: Objectives, subproblems: Subproblems, cloud: Cloud, before: int) -> None:
    """Anchors are evenly spaced from end to end, gaps and all. Then the archive's points compete for them."""
    size = pool.size
    for seat in range(size - 2, 0, -1):
        source = _member(before, (2 * seat + 1) * before // (2 * size))
        if source < _member(size, seat):
            copy_point(pool, objectives, source, _member(size, seat))
    for k in range(size):
        subproblems.anchors[0, k] = _seat(size, k) / (size - 1) - 0.5
        subproblems.anchors[1, k] = -subproblems.anchors[0, k]
        first, second = locate_two(objectives, k)
        subproblems.scores[k] = _score_of_two(subproblems, k, first, second) if is_usable(pool, k) else math.inf
    for at in range(subproblems.places + 1):
        subproblems.foremost[at] = math.inf
    for at in range(cloud.live):
        row = cloud.rows[cloud.order[at]]
        first, second = locate_two(objectives, row)
        _leads(subproblems, first, second)
        k = _member(size, int(_along(first, second) * (size - 1) + 0.5))
        _offer(pool, objectives, subproblems, row, k, _score_of_two(subproblems, k, first, second))


@inlined
def _seat_on_archive(pool: Pool, objectives: Objectives, subproblems: Subproblems, cloud: Cloud, before: int) -> None:
    """Members move to the archive's ends, then each to the point farthest from those taken, and anchor there."""
    gaps, count = cloud.keys[0], objectives.count
    for k in range(before, pool.size):
        copy_point(pool, objectives, k % before, k)
    for point in range(cloud.size + LANES):
        gaps[point] = math.inf
    for k in range(lesser(pool.size, cloud.live)):
        chosen, most = 0, -math.inf
        for at in range(cloud.live):
            merit = -cloud.points[k, cloud.order[at]] if k < count else gaps[cloud.order[at]]
            chosen, most = where(merit > most, cloud.order[at], chosen), greater(merit, most)
        copy_point(pool, objectives, cloud.rows[chosen], k)
        for at in range(0, cloud.size, LANES):
            squares = broadcast(0.0)
            for j in range(count):
                gap = load(cloud.points[j], at) - cloud.points[j, chosen]
                squares = squares + gap * gap
            store(gaps, at, lesser(squares, load(gaps, at)))
    for k in range(pool.size):
        total, is_fit = locate(objectives, k), is_usable(pool, k)
        for j in range(count):
            subproblems.anchors[j, k] = objectives.place[j] - total / count if is_fit else 0.0
        subproblems.scores[k] = _score(objectives, subproblems, k, total) if is_fit else math.inf


@compact_stage
def reseat(
    pool: Pool, objectives: Objectives, archive: Archive, subproblems: Subproblems, cloud: Cloud, size: int
) -> None:
    """After a tidying: grow the population to `size`, and fit the subproblems to the new frame."""
    before, pool.size, pool.members = pool.members, size, size
    if objectives.count == 2:
        if 2 * archive.held > archive.keeps:
            subproblems.places = archive.keeps // 2
        _seat_along_line(pool, objectives, subproblems, cloud, before)
    else:
        _seat_on_archive(pool, objectives, subproblems, cloud, before)
