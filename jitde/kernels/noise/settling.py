"""`noisy=True`: from the luckiest draw of the search to the point with the least mean, and a fair estimate of it.

1. The best draw and the search's other minima race, and the one with the least mean goes on.
2. A Gaussian search starts there. It keeps no best point, so luck cannot hold it, and its centres are averaged
   (Polyak and Juditsky 1992).
3. That average, the last centre and the start race.
4. The winner is evaluated afresh. No choice depends on these draws, so their mean is unbiased.
"""

import math

from ..._runtime.records import Record, Vector, array
from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.lanes import greater, lesser
from ..._vectors.splitmix import word
from ..auto.episode import Episode, largest_population
from ..auto.gaussian import Gaussian, start_gaussian
from ..auto.minima import Minima
from ..core.pool import Pool, copy_member
from ..core.randomness import GENERATION
from ..core.settings import NOISY_SEARCH_SHARE, UNSET, Settings, Stages
from ..core.space import Space, fold
from ..core.state import MAX_TIME, REMEASURE, RUNNING, TARGET, State, Workspace
from ..core.stopping import evaluation_budget
from .race import MOST_ENTRANTS, Race, enter, halve, mean_of, propose_draws, standard_error_of, take_draws, variance_of

_CHOOSING, _REFINING, _CONFIRMING, _ESTIMATING = range(4)
# Where each of the first three ends, as a share of what is spent after the search. The averaging starts halfway.
_CHOSEN, _AVERAGING, _REFINED, _CONFIRMED = 0.12, 0.4, 0.78, 0.9
_HASTY_ESTIMATE = 0.1  # of the search's evaluations
_LEAST_EVALS_PER_DIM = 1000  # after a search that stopped by itself
_FIRST_DEVIATION = 0.03  # of the box. Under noise a search can find out that it is too wide, but not too narrow
_GENERATIONS_PER_DIM, _FEWEST_GENERATIONS = 12, 120  # what a Gaussian search takes to converge
# The samples are kept so far apart that their values vary this many times as much as the noise. Any closer and their
# ranks say nothing; much wider and a lopsided valley moves the centre.
_VARIANCE_RATIO, _WIDENING, _WIDEST = 1.5, 1.15, 0.5


class Settling(Record):
    step: int
    began_at: int  # evaluations
    step_ends_at: int
    is_cut_short: int
    is_late: int
    noise_variance: float
    centres: int
    average: Vector = array("width")


@inlined
def _mark(state: State, settling: Settling, share: float) -> int:
    return settling.began_at + int(share * (state.budget - settling.began_at))


@inlined
def _plan_round(state: State, race: Race, settling: Settling) -> None:
    """The rounds that a race has left get equal parts of its evaluations."""
    end, rounds = _mark(state, settling, _CHOSEN if settling.step == _CHOOSING else _CONFIRMED), 1
    while 1 << rounds < race.entrants:
        rounds += 1
    settling.step_ends_at = state.nfev + (end - state.nfev) // rounds


@inlined
def _begin(
    settings: Settings, space: Space, pool: Pool, state: State, minima: Minima, race: Race, settling: Settling
) -> None:
    state.budget, settling.began_at = evaluation_budget(settings, space.dim), state.nfev
    in_step = int(state.nfev / NOISY_SEARCH_SHARE)
    if settling.is_cut_short:
        state.budget = lesser(state.budget, 2 * state.nfev + 2)  # which leaves some time to spare
    elif settings.max_evals == UNSET or settings.stop_early:
        state.budget = lesser(state.budget, greater(in_step, state.nfev + _LEAST_EVALS_PER_DIM * greater(space.dim, 1)))
    race.entrants, settling.step = 0, _CHOOSING if space.dim else _ESTIMATING
    enter(race, pool.vectors[pool.best])
    # A population has no list of minima, so some of its members stand in.
    first, count = (pool.minima, minima.listed) if settings.stages.begin else (0, pool.members)
    entered = pool.values[pool.best]
    while space.dim and race.entrants < MOST_ENTRANTS:
        least, value = -1, math.inf
        for row in range(first, first + count):
            if entered < pool.values[row] < value:
                least, value = row, pool.values[row]
        if least < 0:
            break
        enter(race, pool.vectors[least])
        entered = value
    _plan_round(state, race, settling)


@inlined
def _begin_refining(
    settings: Settings,
    space: Space,
    pool: Pool,
    state: State,
    gaussian: Gaussian,
    race: Race,
    settling: Settling,
    work: Workspace,
) -> None:
    settling.step, settling.step_ends_at = _REFINING, _mark(state, settling, _REFINED)
    settling.noise_variance, settling.centres = variance_of(race, 0), 0
    fitting = (settling.step_ends_at - state.nfev) // (_FEWEST_GENERATIONS + _GENERATIONS_PER_DIM * space.dim)
    pool.size = lesser(greater(fitting, 8 + int(3 * math.log(space.dim))), largest_population(settings, space.dim))
    for j in range(space.width):
        gaussian.mean[j] = settling.average[j] = race.points[0, j]
        work.scratch[0, j] = _FIRST_DEVIATION * (space.high[j] - space.low[j])
    start_gaussian(space, pool, gaussian, work, False)


@inlined
def _refine(
    stages: Stages, space: Space, pool: Pool, state: State, gaussian: Gaussian, settling: Settling, work: Workspace
) -> None:
    mean = squares = violation = 0.0
    for i in range(pool.size):
        copy_member(pool, pool.trials + i, i)
        gap = pool.values[i] - mean
        mean, violation = mean + gap / (i + 1), violation + pool.violations[i]
        squares += gap * (pool.values[i] - mean)
    pool.members = pool.size
    call(stages.learn_gaussian, stages)
    if squares < _VARIANCE_RATIO * settling.noise_variance * (pool.size - 1) and violation == 0:
        call(stages.spread, stages)
        gaussian.step_size *= _WIDENING if work.narrowest < _WIDEST else 1.0
    if state.nfev >= _mark(state, settling, _AVERAGING):
        settling.centres += 1
        for j in range(space.dim):
            settling.average[j] += (gaussian.mean[j] - settling.average[j]) / settling.centres


@inlined
def _begin_confirming(space: Space, state: State, gaussian: Gaussian, race: Race, settling: Settling) -> None:
    for j in range(space.dim):
        gaussian.mean[j] = fold(gaussian.mean[j], space.low[j], space.high[j])
        settling.average[j] = fold(settling.average[j], space.low[j], space.high[j])
    race.entrants, settling.step = 0, _CONFIRMING
    enter(race, race.points[0])  # its draws so far are those that it was chosen for
    enter(race, settling.average)
    enter(race, gaussian.mean)
    _plan_round(state, race, settling)


@inlined
def _finish(settings: Settings, stages: Stages, pool: Pool, state: State, race: Race) -> int:
    copy_member(pool, pool.trials, pool.best)
    pool.values[pool.best], state.fun_stderr = mean_of(race, 0), standard_error_of(race, 0)
    stop, state.polishing = state.polishing, 0
    if stages.record:
        call(stages.record, stages)
    return TARGET if pool.values[pool.best] <= settings.target and pool.violations[pool.best] == 0 else stop


@compact_stage
def hurry(state: State, settling: Settling) -> None:
    """When the search's share of `max_time` is up, end it after one more evaluation.

    Called again when little time is left, it goes straight on to a short estimate.
    """
    if state.polishing:
        open_until = state.nfev + state.count - state.evaluated * (state.count > 0)
        state.budget = lesser(state.budget, open_until + 2 + int(_HASTY_ESTIMATE * settling.began_at))
        settling.is_late = 1
    else:
        settling.is_cut_short, state.budget = 1, lesser(state.budget, state.nfev + 1)
        state.count = lesser(state.count, state.evaluated + 1)


@compact_stage
def settle(
    settings: Settings,
    stages: Stages,
    space: Space,
    pool: Pool,
    state: State,
    episode: Episode,
    minima: Minima,
    gaussian: Gaussian,
    race: Race,
    settling: Settling,
    work: Workspace,
) -> int:
    """Called when the search stops, and after each block of trials from then on. Return the run's stop."""
    if not state.polishing:
        stop = call(stages.conclude_search, stages) if stages.conclude_search else state.stop
        stop = MAX_TIME if settling.is_cut_short else stop
        _begin(settings, space, pool, state, minima, race, settling)
        settling.is_cut_short = settling.is_late = 0
        if state.nfev >= state.budget:
            return stop
        state.polishing, state.phase, episode.is_pending, pool.epsilon = stop, REMEASURE, 0, 0.0
    elif settling.step == _REFINING:
        _refine(stages, space, pool, state, gaussian, settling, work)
    else:
        take_draws(pool, race, state.settled)
    while settling.step != _ESTIMATING:
        least_block = pool.size if settling.step == _REFINING else race.entrants
        if state.nfev + least_block <= settling.step_ends_at and not settling.is_late:
            break
        if settling.step == _REFINING:
            _begin_confirming(space, state, gaussian, race, settling)
            continue
        halve(race)
        if race.entrants > 1:
            _plan_round(state, race, settling)
        elif settling.step == _CHOOSING:
            _begin_refining(settings, space, pool, state, gaussian, race, settling, work)
        else:
            race.entrants, settling.step = 0, _ESTIMATING
            enter(race, race.points[0])
    if settling.step == _REFINING:
        state.key = word(word(settings.seed, 2), GENERATION + state.nfev)
        call(stages.sample_gaussian, stages)
        return RUNNING
    if state.nfev >= state.budget:
        return _finish(settings, stages, pool, state, race)
    end = state.budget if settling.step == _ESTIMATING else settling.step_ends_at
    pool.size = lesser(end - state.nfev, largest_population(settings, space.dim))
    propose_draws(pool, race)
    return RUNNING
