"""Which chain a fit runs next, and when it has run enough.

A restart is a chain from anywhere in the box, and a hop is one from beside the incumbent. Differential evolution
supplies starts where descents do not get far, and wherever a search goes on for long.
"""

import math

from ..._runtime.records import IntVector, Record, array
from ..._runtime.stages import call, compact_stage, inlined
from ..auto.episode import Episode, is_budgeted
from ..core.curve import LINEAR_LOSS, Curve
from ..core.pool import Pool
from ..core.settings import Settings, Stages
from ..core.space import Space
from ..core.state import CONVERGED, RUNNING, State
from .appraisal import Appraisal
from .chain import (
    EVOLUTION_ROW,
    EVOLVED,
    LAST_CHECK,
    SEVERAL_BASINS,
    START_ROW,
    STRUCTURE_ROW,
    WIDENED,
    Chain,
    descend,
    is_only_line,
    run_search,
)
from .evidence import (
    MANY_RIVALS,
    NEARLY_THE_SAME,
    Tally,
    count_below,
    forget,
    is_convincing,
    is_enough,
    list_minimum,
    wants_valley_hop,
)
from .levenberg_marquardt import SETTLED, LeastSquares
from .projection import Survey, copy_vector, is_quadratic, weigh_for_surveys
from .scan import LineScan
from .starts import GUESS, HOP, SAMPLE, VALLEY, Starts
from .structure import Structure, assume_none
from .subset import subset_size
from .weights import RIGID

_LEAST_BUDGET = 30  # evaluations for each parameter, below which there is no time to look for structure
_HOP_SHARE, _VALLEY_SHARE = 0.5, 0.12  # of what restarts have spent
_RARE_HOP_SHARE = 0.1  # on a smooth landscape, where most restarts reach the incumbent
_EVOLVING_SHARE, _BLIND_SHARE = 0.05, 0.5  # of all evaluations; the second where slopes are missing or noisy
_EVOLVING_COST = 150  # evaluations for each parameter
_SUBSET_SCATTER = 6.0  # a subset's mean square may be off by this over the root of its size
_NOT_YET_RATED = 1e308  # an infinite best would end the run


class Strategy(Record):
    began_at: int
    subset_square: float  # the most that the mean square may be on all samples, if the subset stood for them
    turns: IntVector = array(WIDENED + 1)  # of each kind of chain
    spent: IntVector = array(WIDENED + 1)


@inlined
def _open_chain(state: State, episode: Episode, starts: Starts, chain: Chain, strategy: Strategy, kind: int) -> None:
    chain.kind, strategy.began_at, chain.value, chain.has_improved = kind, state.nfev, math.inf, 0
    starts.style, starts.turn, episode.uses = kind, strategy.turns[kind], strategy.turns[kind]
    chain.is_first = state.generations == 0
    strategy.turns[kind] += 1
    if kind <= EVOLVED:
        run_search(episode, EVOLUTION_ROW if kind == EVOLVED else START_ROW)


@inlined
def _forget_landscape(space: Space, tally: Tally, chain: Chain) -> None:
    forget(tally)
    chain.is_checked = 0
    for j in range(space.dim):
        chain.basins[j], chain.incumbent_basins[j], chain.is_smooth[j] = -1.0, 0.0, 0


@compact_stage
def begin_fit(
    settings: Settings,
    stages: Stages,
    space: Space,
    pool: Pool,
    state: State,
    episode: Episode,
    curve: Curve,
    structure: Structure,
    survey: Survey,
    starts: Starts,
    scan: LineScan,
    tally: Tally,
    chain: Chain,
    strategy: Strategy,
) -> None:
    """Called again once the structure is known. From there on a run is the same, whether it had to look or not."""
    if state.stop != RUNNING:
        return
    settings.pop_size = 10 + 4 * space.dim  # or the loop would work out the size of a generation after every step
    if state.budget < _LEAST_BUDGET * (space.dim + 1):
        assume_none(space, structure)
    elif not structure.is_known:
        structure.solved = 0
        run_search(episode, STRUCTURE_ROW)
        return
    else:
        state.nfev, structure.solved = structure.cost, structure.found
        if subset_size(space, curve) and not is_budgeted(settings):
            call(stages.narrow, stages)
    state.generations, state.probed, state.varied, state.leaderless = 0, 0, 0, 1
    pool.values[pool.incumbent] = math.inf
    tally.is_rugged = chain.is_rough = scan.dips = survey.is_relaxed = survey.has_target = 0
    weigh_for_surveys(curve, survey)
    _forget_landscape(space, tally, chain)
    for kind in range(WIDENED + 1):
        strategy.turns[kind] = strategy.spent[kind] = 0
    _open_chain(state, episode, starts, chain, strategy, GUESS if space.guessed else SAMPLE)


@inlined
def _is_exhausted(space: Space, curve: Curve, structure: Structure, chain: Chain) -> bool:
    """Whether projection has left nothing to search, or one line that a scan has covered."""
    left = space.dim - structure.found
    is_line = left == 1 and SEVERAL_BASINS < chain.basins[structure.order[space.dim - 1]] < math.inf
    return curve.loss == LINEAR_LOSS and (left == 0 or (is_line and not space.least_starts))


@inlined
def _next_kind(
    space: Space,
    state: State,
    curve: Curve,
    structure: Structure,
    appraisal: Appraisal,
    tally: Tally,
    chain: Chain,
    strategy: Strategy,
    has_enough: bool,
) -> int:
    spent, nonlinear, is_blind = strategy.spent, space.dim - structure.solved, curve.noise > 0
    has_basins = False
    for j in range(space.dim):
        is_blind |= chain.basins[j] == math.inf
        has_basins |= chain.basins[j] > SEVERAL_BASINS or appraisal.is_on_bound != 0
    is_owed = wants_valley_hop(curve, appraisal, tally)
    is_due = (is_owed or tally.is_rugged != 0) and spent[VALLEY] < _VALLEY_SHARE * spent[SAMPLE]
    if nonlinear and tally.listed and (is_due or (is_owed and has_enough)):
        return VALLEY
    if spent[EVOLVED] + _EVOLVING_COST * space.dim < (_BLIND_SHARE if is_blind else _EVOLVING_SHARE) * state.nfev:
        return EVOLVED
    may_hop = tally.listed > 0 and tally.restarts > 1 and nonlinear > 2  # of two, a hop would draw most anew
    share = _RARE_HOP_SHARE if 2 * tally.hits > tally.restarts and not has_basins else _HOP_SHARE
    return HOP if may_hop and spent[HOP] < share * spent[SAMPLE] else SAMPLE


@compact_stage
def next_chain(
    settings: Settings,
    stages: Stages,
    space: Space,
    pool: Pool,
    state: State,
    episode: Episode,
    curve: Curve,
    structure: Structure,
    survey: Survey,
    appraisal: Appraisal,
    search: LeastSquares,
    starts: Starts,
    tally: Tally,
    chain: Chain,
    strategy: Strategy,
) -> int:
    """A chain has ended. Open another, or return CONVERGED."""
    least, incumbent, has_enough = pool.values[pool.incumbent], pool.vectors[pool.incumbent], False
    strategy.spent[chain.kind] += state.nfev - strategy.began_at
    chain.is_checked |= chain.kind == LAST_CHECK
    if chain.kind in (GUESS, SAMPLE, EVOLVED):
        tally.restarts += 1
        tally.hits += chain.value <= least * (1 + NEARLY_THE_SAME) + 4 * chain.resolution < math.inf
    if chain.kind == WIDENED:
        if least / curve.dof < strategy.subset_square:
            return CONVERGED
        _forget_landscape(space, tally, chain)
        list_minimum(space, tally, least, chain.resolution, incumbent)
    elif least < math.inf and state.varied + structure.found > 0 and not is_budgeted(settings):
        is_sure, is_exhausted = is_convincing(appraisal), _is_exhausted(space, curve, structure, chain)
        has_enough = is_enough(space, state, curve, appraisal, tally)
        is_done = is_exhausted or (
            has_enough and not (wants_valley_hop(curve, appraisal, tally) and space.dim > structure.solved)
        )
        if is_done and not (is_sure or is_exhausted or chain.is_checked):
            _open_chain(state, episode, starts, chain, strategy, LAST_CHECK)
            chain.value, curve.unscanned = least, curve.unscanned if is_only_line(space, curve, structure) else 0
            copy_vector(space, incumbent, chain.point)
            for j in range(space.dim):
                chain.is_scanned[j] = 0
            return RUNNING
        if is_done and (is_sure or not curve.unscanned):
            state.varied, curve.unscanned = 1, 0
            if not curve.all_samples:
                return CONVERGED
            scatter = _SUBSET_SCATTER / math.sqrt(curve.samples)
            rivals = count_below(tally, scatter)
            is_clear = rivals <= MANY_RIVALS and tally.crowd_value > least * (1 + scatter)
            strategy.subset_square = least / curve.dof * (1 + scatter) if is_clear else 0.0
            call(stages.widen, stages)
            call(stages.weigh_samples, stages, RIGID)
            weigh_for_surveys(curve, survey)
            _open_chain(state, episode, starts, chain, strategy, WIDENED)
            pool.values[pool.best], pool.values[pool.incumbent] = _NOT_YET_RATED, math.inf
            tally.is_of_subset, chain.next_dip = 1, rivals if is_clear else 0
            return descend(space, pool, episode, search, incumbent, SETTLED)
    # A projection may lead to where the loss is not finite; and Cauchy's loss has minima even where all is linear.
    # Then every other restart does without.
    is_sound = chain.value < math.inf and (is_quadratic(curve) or space.dim > structure.found)
    structure.solved = structure.found if is_sound or tally.restarts % 2 == 0 else 0
    kind = _next_kind(space, state, curve, structure, appraisal, tally, chain, strategy, has_enough)
    _open_chain(state, episode, starts, chain, strategy, kind)
    if kind == VALLEY:
        starts.turn, tally.valley_hops = tally.valley_hops, tally.valley_hops + 1
    return RUNNING
