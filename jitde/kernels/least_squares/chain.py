"""A chain descends from a start, then scans each parameter that has many basins and descends from the deepest dips.

It goes on for as long as that gains. This is also the table of a fit's searches.
"""

import math

from ..._runtime.records import IntVector, Record, Vector, array
from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.lanes import greater, lesser
from ..._vectors.splitmix import word
from ..auto.episode import FINISHED, GOING, OVER, Episode, Kinds, is_budgeted
from ..auto.evolving import EVOLVING, QUICK
from ..auto.table import Kind
from ..core.curve import Curve
from ..core.pool import Pool, copy_member
from ..core.randomness import RESTART, below, uniform
from ..core.settings import Settings, Stages
from ..core.space import Space, width_at
from ..core.state import RUNNING, State
from .appraisal import Appraisal
from .covariance import COVARIANCE
from .evidence import MANY_RIVALS, NEARLY_THE_SAME, Tally, is_convincing, list_minimum
from .jacobian import Jacobian
from .levenberg_marquardt import EXACT, LEAST_SQUARES, ROUGH, SETTLED, LeastSquares
from .projection import copy_vector, is_quadratic
from .scan import SCAN, LineScan
from .starts import HOP, STARTS, VALLEY, Starts
from .structure import STRUCTURE, Structure

STRUCTURE_ROW, START_ROW, DESCENT_ROW, SCAN_ROW, EVOLUTION_ROW, ERRORS_ROW = range(6)
FIT_SEARCHES = [Kind(STRUCTURE), Kind(STARTS), Kind(LEAST_SQUARES), Kind(SCAN), Kind(EVOLVING, QUICK), Kind(COVARIANCE)]

# Beside the styles of starts, a chain may begin with evolution; with the incumbent, to scan every parameter before the
# fit ends; or with a subset's minima, to take them to all samples.
EVOLVED, LAST_CHECK, WIDENED = range(VALLEY + 1, VALLEY + 4)
SEVERAL_BASINS, MANY_BASINS = 4, 20  # along a parameter: enough to scan it in each restart, and to call it rugged
_LONG_SCAN = 150  # points in each direction
_FINE = 0.7  # basins in a step, where one scan has to find them all
_COARSE, _HASTY = 1.5, 2.0  # basins in a step, where a later scan will take one
_GREAT_GAIN = 0.3  # such a scan ends at a dip of this share of its first value
_CLOSE_DIP, _DEEP_DIP = 0.8, 0.6  # as shares of the greatest depth below the scan's typical value
_DIPS_TRIED = 2  # however shallow, since other parameters may have to move before a dip shows its worth


class Chain(Record):
    kind: int
    is_first: int  # then it hurries, as most curves need no other
    has_improved: int  # on the incumbent, by more than its resolution
    value: float  # the best of this chain
    point: Vector = array("width")
    strengths: Vector = array("width")  # how much each parameter matters there
    is_scanned: IntVector = array("width")  # from there
    next_dip: int  # or how many of a subset's minima are left
    # These outlast the chain.
    is_rough: int  # whether the incumbent is
    resolution: float  # of its value
    is_checked: int  # whether it has had its last check
    incumbent_basins: Vector = array("width")  # that the last scan of each from an incumbent crossed
    is_smooth: IntVector = array("width")  # whether a scan from it has found few basins
    basins: Vector = array("width")  # the most that a scan of each has crossed: -1 before the first, inf with no slope


@inlined
def run_search(episode: Episode, row: int) -> int:
    episode.row, episode.is_pending = row, 1
    return RUNNING


@inlined
def descend(space: Space, pool: Pool, episode: Episode, search: LeastSquares, point: Vector, care: int) -> int:
    copy_vector(space, point, pool.vectors[pool.leader])
    search.care = care
    return run_search(episode, DESCENT_ROW)


@inlined
def is_only_line(space: Space, curve: Curve, structure: Structure) -> bool:
    """Whether one scan shows the whole landscape."""
    return space.dim - structure.solved == 1 and is_quadratic(curve)


@inlined
def _scan_from(
    space: Space, pool: Pool, episode: Episode, curve: Curve, structure: Structure, scan: LineScan, chain: Chain, j: int
) -> int:
    is_whole = is_only_line(space, curve, structure)
    scan.parameter, chain.is_scanned[j] = j, 1
    scan.is_relaxed = curve.lane_slopes != 0 and structure.solved > 0 and not is_whole and not chain.is_first
    scan.spacing = _FINE if is_whole else 1.0 if chain.kind == LAST_CHECK else _HASTY if chain.is_first else _COARSE
    scan.enough = _GREAT_GAIN if scan.spacing > 1 and chain.value < math.inf else 0.0
    # Elsewhere a term may be far narrower than anything in the data, and is not worth following far.
    most = (_LONG_SCAN + 2 * chain.incumbent_basins[j]) * (1 if curve.lane_slopes else 2 + structure.solved)
    scan.most_evaluations = math.inf if is_whole or chain.value <= pool.values[pool.incumbent] else most
    copy_vector(space, chain.point, scan.origin)
    return run_search(episode, SCAN_ROW)


@inlined
def _take_descent(
    stages: Stages,
    space: Space,
    pool: Pool,
    state: State,
    jacobian: Jacobian,
    search: LeastSquares,
    scan: LineScan,
    tally: Tally,
    chain: Chain,
) -> None:
    value, least, point = pool.values[pool.leader], pool.values[pool.incumbent], pool.vectors[pool.leader]
    margin = 4 * greater(search.resolution, chain.resolution if chain.is_rough else 0.0)
    if not (search.is_rough or tally.is_of_subset):
        list_minimum(space, tally, value, search.resolution, point)
    if value < chain.value - margin:
        for j in range(space.dim):
            chain.is_scanned[j] = j == scan.parameter and scan.dips > 0 and not scan.has_enough
            chain.strengths[j] = lesser(jacobian.gram[j, j] * width_at(space, j, point[j]) ** 2, math.inf)
    if value < chain.value:
        chain.value = value
        copy_vector(space, point, chain.point)
    if value < least or (chain.is_rough and search.care != ROUGH):
        if value < least - margin - NEARLY_THE_SAME * value:
            chain.has_improved, chain.is_checked = 1, 0
            tally.hits, tally.found_at, tally.valley_hops = 0, state.nfev, 0
            for j in range(space.dim):
                chain.is_smooth[j] = 0
        copy_member(pool, pool.leader, pool.incumbent)
        chain.is_rough, chain.resolution = search.is_rough, search.resolution
        call(stages.appraise, stages)


@inlined
def _take_scan(space: Space, curve: Curve, scan: LineScan, tally: Tally, chain: Chain) -> None:
    j, chain.next_dip = scan.parameter, 0
    basins = math.inf if scan.is_blind and scan.basins == 0 else scan.basins if scan.dips else 1.0
    if scan.length > 0:
        basins = greater(SEVERAL_BASINS + 1.0, basins) if scan.has_enough else basins
        chain.basins[j] = greater(basins, chain.basins[j])
    tally.is_rugged |= scan.basins > MANY_BASINS and scan.dips >= SEVERAL_BASINS
    if scan.dips > MANY_RIVALS:
        tally.crowd_value = lesser(scan.dip_values[MANY_RIVALS], tally.crowd_value)
    if scan.most_evaluations == math.inf:
        chain.is_smooth[j], chain.incumbent_basins[j] = chain.basins[j] <= SEVERAL_BASINS, scan.basins
        curve.unscanned = space.free[j] + 1 if scan.is_cut_short and not curve.unscanned else curve.unscanned


@inlined
def _line_for_hop(space: Space, structure: Structure, appraisal: Appraisal, starts: Starts, chain: Chain) -> int:
    """Every other hop scans a parameter that it has drawn before it descends, so a peak of a new width finds room."""
    chosen, most = -1, 0.0
    if chain.kind == HOP and starts.turn % 4 < 2:
        for k in range(structure.solved, space.dim):
            j = structure.order[k]
            if starts.is_drawn[j] and (chain.basins[j] > SEVERAL_BASINS or appraisal.companions[j] != j):
                claim = (chain.basins[j] > MANY_BASINS) + uniform(word(starts.key, RESTART + j))
                chosen, most = (j, claim) if claim > most else (chosen, most)
    return chosen


@inlined
def _next_line(space: Space, curve: Curve, structure: Structure, chain: Chain, leads: bool) -> int:
    """The parameter to scan, or -1. Of a sum's terms the weakest is most likely misplaced, and comes first."""
    chosen, is_hop = -1, chain.kind in (HOP, VALLEY)
    if is_only_line(space, curve, structure) and chain.basins[structure.order[space.dim - 1]] >= 0:
        return -1  # there is only this line
    for k in range(structure.solved, space.dim):
        j = structure.order[k]
        is_wanted = chain.basins[j] > SEVERAL_BASINS and (leads or not is_hop)
        is_wanted |= ((leads or is_only_line(space, curve, structure)) and chain.basins[j] < 0) or (
            chain.kind == LAST_CHECK and not chain.is_smooth[j]
        )
        if is_wanted and not chain.is_scanned[j]:
            is_first = chosen < 0 or (chain.strengths[j] < chain.strengths[chosen]) == (structure.solved > 0)
            chosen = j if is_first else chosen
    return chosen


@inlined
def _is_dip_worth_a_descent(space: Space, curve: Curve, structure: Structure, scan: LineScan, chain: Chain) -> bool:
    if chain.next_dip >= scan.dips:
        return False
    value = scan.dip_values[chain.next_dip]
    if chain.kind == LAST_CHECK or is_only_line(space, curve, structure):
        deepest = lesser(scan.origin_value, scan.dip_values[0])
        tries = _DIPS_TRIED if scan.basins > SEVERAL_BASINS else 0  # restarts see to a smooth parameter
        return chain.next_dip < tries or scan.level - value > _DEEP_DIP * (scan.level - deepest)
    is_close = scan.level - value > _CLOSE_DIP * (scan.level - scan.origin_value)
    return chain.next_dip == 0 and (value < scan.origin_value or is_close)


@compact_stage
def steer_fit(
    settings: Settings,
    stages: Stages,
    space: Space,
    pool: Pool,
    state: State,
    kinds: Kinds,
    episode: Episode,
    curve: Curve,
    jacobian: Jacobian,
    structure: Structure,
    appraisal: Appraisal,
    search: LeastSquares,
    starts: Starts,
    scan: LineScan,
    tally: Tally,
    chain: Chain,
) -> int:
    """After each generation: go on, begin another search, or stop."""
    row = episode.row
    ending, care = call(kinds.table[row, FINISHED], kinds), EXACT if is_budgeted(settings) else ROUGH
    if ending == GOING:
        return RUNNING
    if row == STRUCTURE_ROW:
        call(stages.begin, stages, -1)
        return RUNNING
    if row == EVOLUTION_ROW:
        return descend(space, pool, episode, search, pool.vectors[pool.leader], care)
    if row == START_ROW and starts.value < math.inf:
        j = _line_for_hop(space, structure, appraisal, starts, chain)
        copy_vector(space, starts.point, chain.point)
        if j >= 0:
            return _scan_from(space, pool, episode, curve, structure, scan, chain, j)
        return descend(space, pool, episode, search, chain.point, care)
    if row == SCAN_ROW:
        _take_scan(space, curve, scan, tally, chain)
        if chain.value == math.inf:  # of a hop
            chain.next_dip, k = scan.dips, below(word(state.key, RESTART), lesser(scan.dips, _DIPS_TRIED))
            return descend(space, pool, episode, search, scan.dip_points[k] if scan.dips else chain.point, care)
    elif row == DESCENT_ROW and ending == OVER:
        _take_descent(stages, space, pool, state, jacobian, search, scan, tally, chain)
    while True:
        least = pool.values[pool.incumbent]
        leads = chain.value <= least and (chain.has_improved != 0 or chain.kind == LAST_CHECK)
        has_joined = not leads and chain.value <= least + 4 * chain.resolution
        if chain.kind == WIDENED:
            if chain.next_dip:
                chain.next_dip -= 1
                return descend(space, pool, episode, search, tally.points[chain.next_dip + 1], SETTLED)
        elif chain.value < math.inf and not has_joined and not is_convincing(appraisal):
            if _is_dip_worth_a_descent(space, curve, structure, scan, chain):
                chain.next_dip += 1
                return descend(space, pool, episode, search, scan.dip_points[chain.next_dip - 1], care)
            j = _next_line(space, curve, structure, chain, leads)
            if j >= 0:
                return _scan_from(space, pool, episode, curve, structure, scan, chain, j)
        scan.dips = 0
        if chain.is_rough:
            return descend(space, pool, episode, search, pool.vectors[pool.incumbent], SETTLED)
        stop = call(stages.next_chain, stages)
        if stop != RUNNING or episode.is_pending:
            return stop
