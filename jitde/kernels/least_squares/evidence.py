"""What a fit's descents have shown of the landscape, and whether that is enough to stop."""

import math

from ..._runtime.records import Matrix, Record, Vector, array
from ..._runtime.stages import inlined
from ..._vectors.lanes import greater, lesser
from ..auto.risk import chance_of_better
from ..core.curve import Curve
from ..core.space import Space
from ..core.state import State
from .appraisal import Appraisal
from .projection import copy_vector

MOST_MINIMA = 12
MANY_RIVALS = 5  # with more minima as good as far as a subset can tell, it cannot tell which is best
NEARLY_THE_SAME = 1e-5  # a minimum that is better by less than this share is no news
_RIVAL = 25  # in chi-square: another minimum this close fits nearly as well
_FEW_HOPS, _MANY_HOPS = 2, 7  # along the incumbent's valley
_CONVINCING_RESTARTS = 2  # and as many for each rival
# The risk that is taken; how far above the incumbent a minimum still counts as a basin, as a share of its value; and
# the most restarts. A restart with scans sees whole lines, and so counts for several without.
_SMOOTH, _RUGGED = (0.035, 10.0, 60.0), (0.08, 1.0, 35.0)
_SUSPICION = 0.25  # on the risk, if the incumbent is on a bound
_NOISE_SHARE = 0.1  # of those restarts with scans, if the residuals leave nothing to find


class Tally(Record):
    restarts: int
    hits: int  # restarts that ended at the incumbent's value
    found_at: int  # the evaluation at which that value was first reached
    valley_hops: int  # since then
    is_rugged: int  # whether restarts include scans
    is_of_subset: int  # whether the minima are those of a subset that has been left
    crowd_value: float  # below which one scan has found more than `MANY_RIVALS` dips
    listed: int
    values: Vector = array(MOST_MINIMA)  # of the lowest minima, in order
    resolutions: Vector = array(MOST_MINIMA)
    points: Matrix = array(MOST_MINIMA, "width")


@inlined
def list_minimum(space: Space, tally: Tally, value: float, resolution: float, point: Vector) -> None:
    """Minima are told apart by their values, since swapping two peaks gives the same fit."""
    k = tally.listed
    for other in range(tally.listed - 1, -1, -1):
        if abs(value - tally.values[other]) <= 4 * greater(resolution, tally.resolutions[other]):
            k = other
    tally.listed = lesser(greater(tally.listed, k + 1), MOST_MINIMA)
    is_new, k = k == tally.listed - 1 and tally.values[k] == math.inf, lesser(k, MOST_MINIMA - 1)
    if is_new or value < tally.values[k]:
        while k and value < tally.values[k - 1]:
            tally.values[k], tally.resolutions[k] = tally.values[k - 1], tally.resolutions[k - 1]
            copy_vector(space, tally.points[k - 1], tally.points[k])
            k -= 1
        tally.values[k], tally.resolutions[k] = value, resolution
        copy_vector(space, point, tally.points[k])


@inlined
def forget(tally: Tally) -> None:
    tally.restarts = tally.hits = tally.found_at = tally.valley_hops = tally.listed = tally.is_of_subset = 0
    tally.crowd_value = math.inf
    for k in range(MOST_MINIMA):
        tally.values[k] = math.inf


@inlined
def count_below(tally: Tally, share: float) -> int:
    """The other minima whose values are within this share of the least."""
    count = 0
    for k in range(1, tally.listed):
        count += tally.values[k] < tally.values[0] * (1 + share)
    return count


@inlined
def is_convincing(appraisal: Appraisal) -> bool:
    return appraisal.is_exact != 0 or (appraisal.is_noise != 0 and appraisal.is_pinned != 0)


@inlined
def wants_valley_hop(curve: Curve, appraisal: Appraisal, tally: Tally) -> bool:
    """A fit that stops on its residuals has had few restarts, so it needs these more. By differences they are dear."""
    is_needed = (
        count_below(tally, 1.0) > 0 or curve.lane_slopes != 0 if is_convincing(appraisal) else appraisal.has_terms != 0
    )
    wanted = _MANY_HOPS if tally.is_rugged or is_needed else _FEW_HOPS
    return tally.listed > 1 and tally.valley_hops < wanted and not appraisal.is_exact


@inlined
def is_enough(space: Space, state: State, curve: Curve, appraisal: Appraisal, tally: Tally) -> bool:
    """Whether restarts make a better minimum unlikely; or are so many that one would be too small to find."""
    if appraisal.is_exact:
        return True
    if tally.restarts < space.least_starts:
        return False
    if is_convincing(appraisal):
        rivals = count_below(tally, _RIVAL / greater(curve.dof, _RIVAL))
        return tally.restarts >= _CONVINCING_RESTARTS * (1 + rivals)
    rule = _RUGGED if tally.is_rugged else _SMOOTH
    risk, share, most = rule[0] * (_SUSPICION if appraisal.is_on_bound else 1.0), rule[1], rule[2]
    if chance_of_better(tally.restarts, tally.hits, 1 + count_below(tally, share)) <= risk:
        return True
    most *= _NOISE_SHARE if tally.is_rugged and appraisal.is_noise else 1.0
    return tally.restarts >= most * (1 if tally.hits > 1 else 2) and state.nfev >= 2 * tally.found_at
