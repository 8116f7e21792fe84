"""`auto`: episodes of several kinds take turns, until enough of them agree or the budget ends."""

import math

from .episodes import DEEP, HOP, KINDS, QUICK, WIDE, begin_finish, evolving_is_over, refining_is_over, score
from .lowlevel.lanes import greater, lesser
from .lowlevel.stages import call, inlined, stage
from .members import beats, copy_member
from .run import CONVERGED, EVOLVE, RUNNING, UNSET, Run, State
from .stopping import ROUNDING, value_gap

# Each kind's share of the evaluations. Evidence needs many short episodes; a budget is best spent on long ones.
_OPEN_SHARES = (1.0, 0.6, 1.0, 1.3, 0.6)
_BUDGETED_SHARES = (0.4, 0.4, 1.0, 1.3, 0.2)
_CONSTRAINED_SHARES = (0.3, 0.2, 4.0, 0.5, 0.2)  # a Gaussian search is slow to slide along a constraint
_FINDER_BONUS = 3.0  # times the share, for the kinds that reached the best point

_AGREEING_EPISODES, _AGREEING_AT_THE_CAP = 4, 2
_LEAST_EVALS_PER_DIM = 2_000
_MANY_EPISODES, _FEW_EPISODES_EVALS_PER_DIM = 7, 15_000  # the first few can all fall into one wide, wrong basin
_DOUBT_EVALS_PER_DIM = 60_000  # more, if every episode ended somewhere else
# Two episodes ended at the same point, as a share of the box. Searches end less sharply against a constraint.
_SAME_POINT, _SAME_CONSTRAINED_POINT = 1e-7, 1e-3
_SAME_CONSTRAINED_VALUE = 1e-6  # as a share of the typical difference between the values of two random points


@inlined
def _typical_difference(state: State) -> float:
    """Between neighbouring members' values. A geometric mean, so that a few huge values do not set it."""
    logarithms, count = 0.0, 0
    for i in range(1, state.size):
        difference = abs(state.values[i] - state.values[i - 1])
        if 0 < difference < math.inf:
            logarithms, count = logarithms + math.log(difference), count + 1
    return math.exp(logarithms / count) if count else 0.0


@inlined
def _agrees_with_champion(run: Run) -> bool:
    state, leader, champion, portfolio = run.state, run.work.leader, run.work.champion, run.state.portfolio
    if (state.violations[leader] > 0) != (state.violations[champion] > 0):
        return False
    distance = 0.0
    for j in range(run.space.dim):
        distance = greater(abs(state.pool[leader, j] - state.pool[champion, j]) * run.space.scale[j], distance)
    if distance <= greater(_SAME_CONSTRAINED_POINT if len(run.problem.limits) else _SAME_POINT, 4 * run.settings.tol):
        return True
    best = score(run, champion)
    allowance = 4 * lesser(portfolio.resolution, portfolio.champion_resolution) + 128 * ROUNDING * abs(best)
    allowance += portfolio.leeway if state.violations[champion] == 0 else 0.0
    return abs(score(run, leader) - best) <= allowance < math.inf


@inlined
def _conclude_episode(run: Run) -> None:
    state, work, portfolio = run.state, run.work, run.state.portfolio
    portfolio.spent[portfolio.kind] += state.nfev - portfolio.started_at
    if not portfolio.resolution >= 0:
        portfolio.resolution = value_gap(state)
    is_better = portfolio.episodes == 0 or beats(state, work.leader, work.champion, 0.0)
    if portfolio.episodes > 0 and _agrees_with_champion(run):
        if portfolio.kind != HOP:  # it started next to the champion, so it is no witness
            portfolio.agreeing += 1
            portfolio.agreeing_kinds |= 1 << portfolio.kind
    elif is_better:
        portfolio.dissenting += portfolio.agreeing
        portfolio.agreeing, portfolio.agreeing_kinds, portfolio.found_at = 1, 1 << portfolio.kind, state.nfev
    else:
        portfolio.dissenting += 1
    if is_better:
        copy_member(run, work.leader, work.champion)
        portfolio.champion_resolution = portfolio.resolution
    portfolio.episodes += 1


@inlined
def _may_stop(run: Run) -> bool:
    return run.settings.max_evals == UNSET and run.settings.tol > 0 and run.state.varied != 0


@inlined
def _has_evidence(run: Run) -> bool:
    """The more episodes ended elsewhere, and the later the best point came, the longer it has to stand."""
    state, portfolio, dim = run.state, run.state.portfolio, run.space.dim
    room = min(1.0, dim * dim / 49)  # few dimensions hide few minima
    doubt = room * portfolio.dissenting / portfolio.episodes
    effort = _LEAST_EVALS_PER_DIM * dim + greater(_DOUBT_EVALS_PER_DIM * dim * doubt, 2 * portfolio.found_at)
    if portfolio.agreeing < _MANY_EPISODES:
        effort = greater(effort, _FEW_EPISODES_EVALS_PER_DIM * dim * room)
    tried_long_kinds = portfolio.uses[DEEP] > 0 and portfolio.uses[WIDE] > 0
    return tried_long_kinds and portfolio.agreeing >= _AGREEING_EPISODES and state.nfev >= effort


@inlined
def _next_kind(run: Run) -> int:
    """The kind of episode that is furthest behind its share of the evaluations."""
    portfolio, chosen, least = run.state.portfolio, QUICK, math.inf
    shares = _OPEN_SHARES if run.settings.max_evals == UNSET else _BUDGETED_SHARES
    shares = _CONSTRAINED_SHARES if len(run.problem.limits) else shares
    for kind in range(KINDS):
        share = shares[kind] * (_FINDER_BONUS if portfolio.agreeing_kinds >> kind & 1 else 1.0)
        if portfolio.spent[kind] / share < least:
            chosen, least = kind, portfolio.spent[kind] / share
    return chosen


@stage
def steer(run: Run) -> int:
    """After each generation: go on, move to the episode's next phase, begin another episode, or stop."""
    state = run.state
    if state.generations == 1:
        state.portfolio.leeway = (
            _SAME_CONSTRAINED_VALUE * _typical_difference(state) if len(run.problem.limits) else 0.0
        )
    if state.nfev >= state.budget:  # a best point that has stood until the cap needs fewer witnesses
        return CONVERGED if _may_stop(run) and state.portfolio.agreeing >= _AGREEING_AT_THE_CAP else RUNNING
    if state.phase == EVOLVE:
        if evolving_is_over(run):
            begin_finish(run)
    elif refining_is_over(run):
        _conclude_episode(run)
        if _may_stop(run) and _has_evidence(run):
            return CONVERGED
        call(run.settings.stages.restart, run, _next_kind(run))
    return RUNNING
