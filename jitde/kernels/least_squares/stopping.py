"""When a fit stops: the general rules, with an effort that depends on what its incumbent looks like."""

import math

from ..._runtime.records import Matrix, Record, Vector, array
from ..._runtime.stages import inlined
from ..._vectors.lanes import greater, lesser
from ..auto.episode import Rules
from ..auto.evidence import (
    ENOUGH,
    ENOUGH_AFTER_POPULATIONS,
    FEWEST_RESTARTS,
    NOT_ENOUGH,
    Evidence,
    has_seen_all_basins,
    has_stagnated,
)
from ..core.pool import Pool
from ..core.space import Space
from ..core.state import State

_FEW_HOPS, _MANY_HOPS = 4, 10  # along the incumbent's valley: the more if there are other minima
_RIVAL_EFFORT = 0.25  # for the first other minimum of nearly its value


class Appraisal(Record):
    """Of the incumbent."""

    effort: float  # a factor on the general rules': under 1 if the residuals look like noise
    errors: Vector = array("width")  # the standard errors, as shares of the box; 0 until they are known
    valleys: Matrix = array(2, "width")  # a step of one standard error in each of the two loosest, as the rest follow
    rival_value: float  # another minimum below this is nearly as good
    is_rough: int  # whether the search that found it was cut short
    valley_hops: int  # since it was found


@inlined
def wants_valley_hop(appraisal: Appraisal, evidence: Evidence) -> bool:
    return appraisal.effort < 1 and appraisal.valley_hops < (_MANY_HOPS if evidence.basins > 2 else _FEW_HOPS)


@inlined
def _effort_for_good_fit(space: Space, pool: Pool, rules: Rules, appraisal: Appraisal, evidence: Evidence) -> float:
    """The fit looks right, but the more minima come close to it, the likelier a better one is."""
    rivals, least = 0, pool.values[pool.incumbent] + 4 * evidence.incumbent_resolution
    for k in range(evidence.listed):
        rivals += least < pool.values[pool.minima + k] < appraisal.rival_value
    effort = appraisal.effort + _RIVAL_EFFORT * math.sqrt(rivals)
    return effort * rules.evals_per_dim * space.dim + 2 * lesser(effort, 1.0) * evidence.found_at


@inlined
def weigh_fit(space: Space, pool: Pool, state: State, rules: Rules, appraisal: Appraisal, evidence: Evidence) -> int:
    if evidence.is_exhaustive:
        return ENOUGH
    if wants_valley_hop(appraisal, evidence) or evidence.restarts < greater(FEWEST_RESTARTS, space.least_starts):
        return NOT_ENOUGH
    if has_seen_all_basins(space, state, rules, evidence, appraisal.effort):
        return ENOUGH
    if appraisal.effort < 1:
        return ENOUGH if state.nfev >= _effort_for_good_fit(space, pool, rules, appraisal, evidence) else NOT_ENOUGH
    return ENOUGH_AFTER_POPULATIONS if has_stagnated(space, state, rules, evidence, appraisal.effort) else NOT_ENOUGH
