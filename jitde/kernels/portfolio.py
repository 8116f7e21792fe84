"""`auto`: a series of independent episodes of three kinds, until they agree or the budget ends.

QUICK is a short, small DE and DEEP a long L-SHADE; a Gaussian search finishes each. WIDE is a Gaussian search with many
samples, from the whole box. DEEP and WIDE grow with each use, and the kind that found the best point gets more turns.
"""

import math

from .lowlevel.lanes import greater, lesser
from .lowlevel.stages import call, inlined, stage
from .members import beats, copy_member
from .population import skewed
from .randomness import RESTART, RETRY, below, fraction, uniform, word
from .run import CONVERGED, EVOLVE, REFINE, RUNNING, SCATTER, UNSET, Run, Settings
from .stopping import ROUNDING, is_within, value_gap, values_have_met

QUICK, LOCAL, DEEP, WIDE, HOP = range(5)
ARMS = 5


@inlined
def largest_population(settings: Settings, dim: int) -> int:
    return max(min(60 * dim + 100, 1200), settings.pop_size)


@inlined
def _few_samples(dim: int) -> int:
    return 4 + int(3 * math.log(dim))


@inlined
def _begin_evolving(run: Run, budget: int, size: int) -> None:
    state = run.state
    state.phase, state.size, state.episode_start, state.progress = SCATTER, size, state.nfev, 0.0
    state.episode_budget = max(size, min(budget, int(0.8 * (state.budget - state.nfev))))


@inlined
def _begin_refining(run: Run, size: int, active: float) -> None:
    state, portfolio = run.state, run.state.portfolio
    state.phase, state.size, state.epsilon, state.equal_for, state.reference_gap = REFINE, size, 0.0, 0, 0.0
    portfolio.checked_at, portfolio.checked_value, portfolio.window_value = state.generations, math.inf, math.inf
    portfolio.resolution, portfolio.idle_windows, portfolio.hopeless_for = -1.0, 0, 0
    call(run.settings.stages.centre, run, int(active))


@inlined
def _finish_locally(run: Run) -> None:
    state, space, leader = run.state, run.space, run.state.pool[run.work.leader]
    mean_share = 0.0
    for j in range(space.dim):
        squares = 0.0
        for i in range(state.size):
            squares += ((state.pool[i, j] - leader[j]) * space.scale[j]) ** 2
        run.work.scratch[0, j] = math.sqrt(squares / state.size)
        mean_share += run.work.scratch[0, j] / space.dim
    for j in range(space.dim):
        share = max(
            max(run.work.scratch[0, j], run.work.tuning[1] * mean_share)
            * min(1.0, run.work.tuning[42] / (mean_share + 1e-300)),
            1e-13,
        )
        run.work.scratch[0, j] = share * (space.high[j] - space.low[j])
    for j in range(space.width):
        state.gaussian.mean[j] = leader[j]
    _begin_refining(
        run,
        int(
            max(
                run.work.tuning[2] * _few_samples(space.dim),
                run.work.tuning[40] * state.episode_size * (state.portfolio.arm == DEEP),
            )
        ),
        1,
    )


@inlined
def _quick_budget(run: Run) -> int:
    return int(run.work.tuning[3] * run.space.dim)


@stage
def restart(run: Run, arm: int) -> None:
    state, space, portfolio, dim = run.state, run.space, run.state.portfolio, run.space.dim
    tuning = run.work.tuning
    if state.generations == 0:
        for k in range(ARMS):
            portfolio.spent[k] = portfolio.uses[k] = 0
        portfolio.episodes = portfolio.agreeing = portfolio.dissenting = 0
    uses, largest = min(portfolio.uses[arm], 20), largest_population(run.settings, dim)
    portfolio.arm, portfolio.started_at, state.leaderless = arm, state.nfev, 1
    state.skew = (
        2 + tuning[34] * uniform(word(state.key, RESTART + RETRY))
        if (portfolio.uses[arm] + (arm == LOCAL)) % 2
        else 1.0
    )
    portfolio.uses[arm] += 1
    if arm == QUICK:
        size = state.size if state.generations == 0 else min(int(tuning[4] + tuning[5] * dim), 100)
        _begin_evolving(run, min(max(_quick_budget(run), 10 * size), state.budget // 3), size)
    elif arm == DEEP:
        budget = tuning[6] * dim * tuning[7] ** uses * min(1.0, (dim / 10) ** tuning[8])
        left = 0.8 * (state.budget - state.nfev)
        budget = left if budget * tuning[9] > left else budget
        _begin_evolving(run, int(budget), min(max(int(budget / (tuning[10] + tuning[11] * dim)), 12), largest))
    else:
        deviation = tuning[12] if arm == WIDE else tuning[28] * tuning[29] ** uniform(word(state.key, RESTART))
        forced = below(word(state.key, RESTART + 1), dim)
        for j in range(space.width):
            width, bits = space.high[j] - space.low[j], word(state.key, RESTART + 2 + j)
            share = skewed(run, j, fraction(bits)) if arm != WIDE else 0.1 + 0.8 * fraction(bits)
            state.gaussian.mean[j], run.work.scratch[0, j] = space.low[j] + share * width, deviation * width
            if arm == HOP and j != forced and fraction(bits >> 32) * dim >= tuning[30]:
                state.gaussian.mean[j] = state.pool[run.work.champion, j]
                run.work.scratch[0, j] *= tuning[31]
        if arm == WIDE:
            size = _few_samples(dim) * tuning[13] * tuning[14] ** uses
            fitting = (state.budget - state.nfev) / (tuning[32] * (dim + 10))
            size = fitting if size * tuning[9] > fitting else size
            _begin_refining(run, int(max(_few_samples(dim), min(size, largest))), 0)
        else:
            _begin_refining(run, int(tuning[33] * _few_samples(dim)), 1)


@inlined
def _score(run: Run, row: int) -> float:
    """The value of a feasible member, else its violation."""
    return run.state.violations[row] if run.state.violations[row] > 0 else run.state.values[row]


@inlined
def _is_hopeless(run: Run, gap: float) -> bool:
    """Whether the episode's values vary by far less than they trail an earlier episode's."""
    state, work = run.state, run.work
    feasible = state.violations[work.leader] == 0 and state.violations[work.champion] == 0
    return (
        state.portfolio.episodes > 0
        and feasible
        and gap < work.tuning[15] * (state.values[work.leader] - state.values[work.champion])
    )


@inlined
def _refining_is_over(run: Run) -> bool:
    state, portfolio = run.state, run.state.portfolio
    tol = run.settings.tol if run.settings.tol > 0 else 1e-15
    if is_within(run, greater(tol, 1e-9)):
        if portfolio.resolution < 0:
            portfolio.resolution = value_gap(state)
        if run.work.widest <= tol:
            return True
    if (
        portfolio.arm != DEEP
        and portfolio.arm != WIDE
        and state.nfev - portfolio.started_at > run.work.tuning[41] * state.budget
    ):
        return True
    if values_have_met(run, 4 * ROUNDING) or not 1e-100 < state.gaussian.step_size < 1e100:
        return True
    state.portfolio.hopeless_for = (
        portfolio.hopeless_for + 1 if _is_hopeless(run, value_gap(state) * run.work.tuning[23]) else 0
    )
    if portfolio.hopeless_for >= run.work.tuning[24]:
        return True
    if state.generations % 8 == 0:
        call(run.settings.stages.spread, run)
        if run.work.narrowest > run.work.tuning[43 + (portfolio.arm == WIDE)]:
            state.gaussian.step_size *= 0.6
    typical = _score(run, state.order[state.size // 4])
    portfolio.window_value = lesser(typical, portfolio.window_value)
    window = int(run.work.tuning[16] + run.work.tuning[17] * run.space.dim / state.size)
    if state.generations - portfolio.checked_at < window:
        return False
    fall = portfolio.checked_value - portfolio.window_value
    portfolio.checked_at, portfolio.checked_value, portfolio.window_value = (
        state.generations,
        portfolio.window_value,
        math.inf,
    )
    portfolio.idle_windows = 0 if fall > 0 else portfolio.idle_windows + 1
    return portfolio.idle_windows >= run.work.tuning[18] or _is_hopeless(run, abs(fall) + value_gap(state))


@inlined
def _agrees_with_champion(run: Run) -> bool:
    state, work, portfolio = run.state, run.work, run.state.portfolio
    distance = 0.0
    for j in range(run.space.dim):
        distance = greater(
            abs(state.pool[work.leader, j] - state.pool[work.champion, j]) * run.space.scale[j], distance
        )
    if distance <= greater(1e-7, 4 * run.settings.tol):
        return True
    if (state.violations[work.leader] > 0) != (state.violations[work.champion] > 0):
        return False
    score = _score(run, work.champion)
    allowance = 4 * lesser(portfolio.resolution, portfolio.champion_resolution) + 128 * ROUNDING * abs(score)
    return abs(_score(run, work.leader) - score) <= allowance < math.inf


@inlined
def _conclude_episode(run: Run) -> None:
    state, work, portfolio = run.state, run.work, run.state.portfolio
    portfolio.spent[portfolio.arm] += state.nfev - portfolio.started_at
    if not portfolio.resolution >= 0:
        portfolio.resolution = value_gap(state)
    is_better = portfolio.episodes == 0 or beats(state, work.leader, work.champion, 0.0)
    if portfolio.episodes > 0 and _agrees_with_champion(run):
        if portfolio.arm != HOP:
            portfolio.agreeing += 1
            portfolio.agreeing_arms |= 1 << portfolio.arm
    elif is_better:
        portfolio.dissenting += portfolio.agreeing
        portfolio.agreeing, portfolio.agreeing_arms, portfolio.found_at = 1, 1 << portfolio.arm, state.nfev
    else:
        portfolio.dissenting += 1
    if is_better:
        copy_member(run, work.leader, work.champion)
        portfolio.champion_resolution = portfolio.resolution
    portfolio.episodes += 1


@inlined
def _has_evidence(run: Run) -> bool:
    state, portfolio, tuning = run.state, run.state.portfolio, run.work.tuning
    if run.settings.max_evals != UNSET or run.settings.tol == 0 or not state.varied:
        return False
    doubt = portfolio.dissenting / portfolio.episodes
    effort = greater(
        tuning[19] * run.space.dim * doubt * min(1.0, run.space.dim / 7) ** 2, tuning[20] * portfolio.found_at
    )
    tried_all = portfolio.uses[DEEP] > 0 and portfolio.uses[WIDE] > 0
    return tried_all and portfolio.agreeing >= tuning[21] and state.nfev >= effort + tuning[22] * run.space.dim


@inlined
def _next_arm(run: Run) -> int:
    """The kind of episode that is furthest behind its share of the evaluations."""
    portfolio, chosen, least = run.state.portfolio, QUICK, math.inf
    for arm in range(ARMS):
        share = run.work.tuning[35 + arm] * (run.work.tuning[26] if portfolio.agreeing_arms >> arm & 1 else 1.0)
        if portfolio.spent[arm] / share < least:
            chosen, least = arm, portfolio.spent[arm] / share
    return chosen


@stage
def steer(run: Run) -> int:
    """After each generation: go on, move to the episode's next phase, begin another episode, or stop."""
    state = run.state
    if state.nfev >= state.budget:
        return RUNNING
    if state.phase == EVOLVE:
        settled = state.epsilon == 0 and (is_within(run, run.work.tuning[27]) or values_have_met(run, ROUNDING))
        if settled or state.progress >= 1:
            _finish_locally(run)
    elif _refining_is_over(run):
        _conclude_episode(run)
        if _has_evidence(run):
            return CONVERGED
        call(run.settings.stages.restart, run, _next_arm(run))
    return RUNNING
