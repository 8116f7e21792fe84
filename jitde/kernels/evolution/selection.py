"""Selection: which trials win, and where they go.

A judge appends the winners among a range of trials to `state.winners`. Later stages take a range of that list.
"""

from ..._runtime.stages import inlined, stage
from ..._vectors.lanes import where
from ..core.best import wins_against
from ..core.pool import Pool, copy_member, gain
from ..core.settings import Settings
from ..core.space import Problem
from ..core.state import State
from .plan import Memory, Plan


@inlined
def _list_winners(pool: Pool, state: State, first: int, last: int, ties: bool) -> None:
    trials, values, winners, gains, wins = pool.trials, pool.values, state.winners, state.gains, state.wins
    for i in range(first, last):
        new, old = values[trials + i], values[i]
        # Every trial is written down, and only a winner moves the end of the list on: no branch to mispredict.
        winners[wins], gains[wins] = i, where(new == old, 0.0, old - new) if ties else old - new
        wins += (not (new > old if ties else new >= old)) & (new == new)
    state.wins = wins


@stage
def judge_by_value(settings: Settings, pool: Pool, state: State, first: int, last: int) -> None:
    if settings.ties:  # a loop for each case
        _list_winners(pool, state, first, last, True)
    else:
        _list_winners(pool, state, first, last, False)


@inlined
def note_winner(pool: Pool, state: State, trial: int, target: int) -> None:
    state.winners[state.wins], state.gains[state.wins] = trial, gain(pool, pool.trials + trial, target)
    state.wins += 1


@stage
def judge_by_feasibility(settings: Settings, pool: Pool, state: State, first: int, last: int) -> None:
    """Deb's feasibility rules, relaxed by epsilon."""
    for i in range(first, last):
        if wins_against(settings, pool, pool.trials + i, i):
            note_winner(pool, state, i, i)


@stage
def judge_by_dominance(settings: Settings, problem: Problem, pool: Pool, state: State, first: int, last: int) -> None:
    """Lampinen's rule, which SciPy uses: an infeasible trial wins if it is no worse in any constraint."""
    for i in range(first, last):
        row = pool.trials + i
        wins = wins_against(settings, pool, row, i)
        if pool.violations[row] > 0:
            wins = True
            for k in range(len(problem.limits)):
                wins &= pool.excess[row, k] <= pool.excess[i, k]
        if wins:
            note_winner(pool, state, i, i)


@stage
def replace_targets(pool: Pool, state: State, first: int, last: int) -> None:
    winners, trials = state.winners, pool.trials
    for k in range(first, last):
        copy_member(pool, trials + winners[k], winners[k])


@stage
def judge_into_front(
    settings: Settings, pool: Pool, state: State, plan: Plan, memory: Memory, first: int, last: int
) -> None:
    """L-SRTDE: a winner overwrites the oldest member of the front, not its target."""
    for i in range(first, last):
        # While all values are one, every trial would win by its tie, and the front would collapse without looking.
        if state.varied and wins_against(settings, pool, pool.trials + i, plan.target[i]):
            note_winner(pool, state, i, plan.target[i])
            place = where(memory.front_cursor < pool.size, memory.front_cursor, 0)
            copy_member(pool, pool.trials + i, place)
            memory.front_cursor = place + 1
