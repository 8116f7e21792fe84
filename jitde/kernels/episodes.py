"""`auto`'s episodes: how each kind of search begins, and when it is over.

Every constant here is a count, a share of the box or a ratio of differences between values, so none depends on units
or on the objective's offset or scale. They were chosen by experiment on BBOB, NIST's regressions and CEC 2006.
"""

import math

from .lowlevel.lanes import greater, lesser
from .lowlevel.stages import call, inlined, stage
from .members import beats
from .population import skewed
from .randomness import RESTART, RETRY, below, fraction, uniform, word
from .run import REFINE, SCATTER, UNSET, Run, Settings
from .stopping import ROUNDING, is_within, value_gap, values_have_met

KINDS = 5
(
    QUICK,  # a short, small DE, finished by a Gaussian search
    LOCAL,  # a narrow Gaussian search from a random point
    DEEP,  # a long L-SHADE, twice as long at each use, finished by a Gaussian search
    WIDE,  # a Gaussian search of the whole box, with twice as many samples at each use
    HOP,  # a narrow Gaussian search from the best point, with a few parameters drawn anew
) = range(KINDS)

_QUICK_EVALS_PER_DIM = 150
_DEEP_EVALS_PER_DIM = 2500
_EVOLVING_SHARE = 0.8  # of the budget that is left; the finish needs the rest
_STRETCH = 1.5  # an episode that would leave too little for another takes it all
# At this spread DE leaves the rest to the Gaussian search, which is the faster of the two except against a constraint.
_HAND_OVER_SPREAD, _CONSTRAINED_HAND_OVER_SPREAD = 1e-4, 1e-10
_FINISH_DEVIATION, _NARROW_DEVIATION, _WIDE_DEVIATION = 0.01, 0.1, 0.2  # the most, as shares of the box
_HOP_REDRAWN = 1.5  # parameters, on average, beside the one that always is
DEFAULT_TOL, _DIGITS = 1e-12, 1e-8
_HOPELESS_RATIO, _HOPELESS_GENERATIONS = 1e-3, 10


@inlined
def largest_population(settings: Settings, dim: int) -> int:
    return max(min(60 * dim + 100, 1200), settings.pop_size)


@inlined
def _few_samples(dim: int) -> int:
    """Hansen's default for CMA-ES."""
    return 4 + int(3 * math.log(dim))


@inlined
def _begin_evolving(run: Run, budget: int, size: int) -> None:
    state = run.state
    state.phase, state.size, state.episode_start, state.progress = SCATTER, size, state.nfev, 0.0
    state.episode_budget = max(size, min(budget, int(_EVOLVING_SHARE * (state.budget - state.nfev))))


@inlined
def _begin_refining(run: Run, size: int) -> None:
    state, portfolio, kind = run.state, run.state.portfolio, run.state.portfolio.kind
    state.phase, state.size, state.epsilon, state.equal_for, state.reference_gap = REFINE, size, 0.0, 0, 0.0
    portfolio.checked_at, portfolio.checked_value, portfolio.window_value = state.generations, math.inf, math.inf
    portfolio.resolution, portfolio.hopeless_for = -1.0, 0
    # Learning from the worst samples too is faster in a smooth valley, but misleads on a rugged slope.
    learns_from_worst = kind in (LOCAL, HOP) or (kind != WIDE and run.space.dim <= 4)
    call(run.settings.stages.centre, run, int(learns_from_worst))


@inlined
def _begin_deep(run: Run, uses: int) -> None:
    dim, left = run.space.dim, _EVOLVING_SHARE * (run.state.budget - run.state.nfev)
    may_be_easy = run.settings.max_evals == UNSET and len(run.problem.limits) == 0  # then it should end early
    budget = _DEEP_EVALS_PER_DIM * dim * (min(1.0, dim / 10) if may_be_easy else 1.0) * (1 << uses)
    budget = left if budget * _STRETCH > left else budget
    generations = (400 if len(run.problem.limits) else min(40 * dim, 400)) + 10 * dim
    size = min(max(int(budget / generations), 12), largest_population(run.settings, dim))
    _begin_evolving(run, int(budget), size)


@inlined
def _begin_wide(run: Run, uses: int) -> None:
    state, space, dim = run.state, run.space, run.space.dim
    for j in range(space.width):
        width, share = space.high[j] - space.low[j], 0.1 + 0.8 * fraction(word(state.key, RESTART + 2 + j))
        state.gaussian.mean[j], run.work.scratch[0, j] = space.low[j] + share * width, _WIDE_DEVIATION * width
    size = _few_samples(dim) * min(10, dim + 1) << uses
    fitting = (state.budget - state.nfev) // (12 * (dim + 10))  # it takes about this many generations to converge
    size = fitting if size * _STRETCH > fitting else size
    _begin_refining(run, max(_few_samples(dim), min(size, largest_population(run.settings, dim))))


@inlined
def _begin_narrow(run: Run, hops: bool) -> None:
    state, space = run.state, run.space
    deviation = _NARROW_DEVIATION * 0.1 ** uniform(word(state.key, RESTART))
    forced = below(word(state.key, RESTART + 1), space.dim)
    for j in range(space.width):
        width, bits = space.high[j] - space.low[j], word(state.key, RESTART + 2 + j)
        if hops and j != forced and fraction(bits >> 32) * space.dim >= _HOP_REDRAWN:
            state.gaussian.mean[j], run.work.scratch[0, j] = state.pool[run.work.champion, j], 0.2 * deviation * width
        else:
            state.gaussian.mean[j] = space.low[j] + skewed(run, j, fraction(bits)) * width
            run.work.scratch[0, j] = deviation * width
    _begin_refining(run, _few_samples(space.dim))


@stage
def begin_episode(run: Run, kind: int) -> None:
    state, portfolio, dim = run.state, run.state.portfolio, run.space.dim
    if state.generations == 0:
        for k in range(KINDS):
            portfolio.spent[k] = portfolio.uses[k] = 0
        portfolio.episodes = portfolio.agreeing = portfolio.dissenting = 0
    uses = min(portfolio.uses[kind], 20)
    is_skewed = (portfolio.uses[kind] + (kind == LOCAL)) % 2
    state.skew = 2 + 4 * uniform(word(state.key, RESTART + RETRY)) if is_skewed else 1.0
    portfolio.kind, portfolio.started_at, state.leaderless = kind, state.nfev, 1
    portfolio.uses[kind] += 1
    if kind == QUICK:
        size = state.size if state.generations == 0 else min(10 + 4 * dim, 100)
        _begin_evolving(run, min(max(_QUICK_EVALS_PER_DIM * dim, 10 * size), state.budget // 3), size)
    elif kind == DEEP:
        _begin_deep(run, uses)
    elif kind == WIDE:
        _begin_wide(run, uses)
    else:
        _begin_narrow(run, kind == HOP)


@inlined
def evolving_is_over(run: Run) -> bool:
    spread = _CONSTRAINED_HAND_OVER_SPREAD if len(run.problem.limits) else _HAND_OVER_SPREAD
    settled = run.state.epsilon == 0 and (is_within(run, spread) or values_have_met(run, ROUNDING))
    return settled or run.state.progress >= 1


@inlined
def begin_finish(run: Run) -> None:
    """A Gaussian search round the population's leader, shaped like the population."""
    state, space, leader, deviations = run.state, run.space, run.state.pool[run.work.leader], run.work.scratch[0]
    mean_share = 0.0
    for j in range(space.dim):
        squares = 0.0
        for i in range(state.size):
            offset = (state.pool[i, j] - leader[j]) * space.scale[j]
            squares += offset * offset
        deviations[j] = math.sqrt(squares / state.size)
        mean_share += deviations[j] / space.dim
    floor = mean_share * min(1.0, max(0.1, space.dim / 50))  # a wrong shape takes D squared evaluations to unlearn
    narrowing = min(1.0, _FINISH_DEVIATION / (mean_share + 1e-300))
    for j in range(space.dim):
        deviations[j] = max(max(deviations[j], floor) * narrowing, 1e-13) * (space.high[j] - space.low[j])
    for j in range(space.width):
        state.gaussian.mean[j] = leader[j]
    _begin_refining(run, 3 * _few_samples(space.dim) // 2)


@inlined
def score(run: Run, row: int) -> float:
    """The value of a feasible member, else its violation."""
    return run.state.violations[row] if run.state.violations[row] > 0 else run.state.values[row]


@inlined
def _is_hopeless(run: Run, gap: float) -> bool:
    """Whether the episode's values vary by far less than they trail an earlier episode's."""
    state, leader, champion = run.state, run.work.leader, run.work.champion
    comparable = state.portfolio.episodes > 0 and state.violations[leader] == 0 and state.violations[champion] == 0
    return comparable and gap < _HOPELESS_RATIO * (state.values[leader] - state.values[champion])


@inlined
def _has_stagnated(run: Run) -> bool:
    """Whether a typical good sample was no better in the last window of generations than in the one before."""
    state, portfolio = run.state, run.state.portfolio
    portfolio.window_value = lesser(score(run, state.order[state.size // 4]), portfolio.window_value)
    if state.generations - portfolio.checked_at < 20 + 100 * run.space.dim // state.size:
        return False
    fall = portfolio.checked_value - portfolio.window_value
    portfolio.checked_at, portfolio.checked_value = state.generations, portfolio.window_value
    portfolio.window_value = math.inf
    return not fall > 0 or _is_hopeless(run, fall + value_gap(state))


@inlined
def _needs_more_digits(run: Run) -> bool:
    """Whether this is the best point yet, in a box so wide that a small share of it is still large beside the point."""
    state, work = run.state, run.work
    if run.settings.tol > DEFAULT_TOL or work.widest <= DEFAULT_TOL**2:
        return False
    is_coarse = False
    for j in range(run.space.dim):
        is_coarse |= work.widest > _DIGITS * abs(state.pool[work.leader, j]) * run.space.scale[j]
    return is_coarse and (state.portfolio.episodes == 0 or beats(state, work.leader, work.champion, 0.0))


@inlined
def refining_is_over(run: Run) -> bool:
    state, portfolio = run.state, run.state.portfolio
    tol = run.settings.tol if run.settings.tol > 0 else 1e-15
    if is_within(run, greater(tol, 1e-9)):
        if portfolio.resolution < 0:
            portfolio.resolution = value_gap(state)
        if run.work.widest <= tol and not _needs_more_digits(run):
            return True
    if values_have_met(run, 4 * ROUNDING) or not 1e-100 < state.gaussian.step_size < 1e100:
        return True
    portfolio.hopeless_for = portfolio.hopeless_for + 1 if _is_hopeless(run, value_gap(state)) else 0
    if state.generations % 8 == 0:  # on a plateau the step grows until the search is no longer local
        call(run.settings.stages.spread, run)
        if run.work.narrowest > (0.6 if portfolio.kind == WIDE else 0.2):
            state.gaussian.step_size *= 0.6
    return portfolio.hopeless_for >= _HOPELESS_GENERATIONS or _has_stagnated(run)
