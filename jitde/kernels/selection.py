"""Selection: which trials win, and where they go.

A judge appends the winners among a range of trials to `state.winners`. Later stages take a range of that list.
"""

import math

from .lowlevel.lanes import LANES, broadcast, counting, lesser, load, smallest, where
from .lowlevel.records import Vector
from .lowlevel.stages import inlined, stage
from .members import beats, copy_member, gain
from .run import Run


@stage
def judge_by_value(run: Run, first: int, last: int) -> None:
    state, trials, ties = run.state, run.work.trials, run.settings.ties != 0
    values, winners, gains, wins = state.values, state.winners, state.gains, state.wins
    for i in range(first, last):
        new, old = values[trials + i], values[i]
        # Every trial is written down, and only a winner moves the end of the list on: no branch to mispredict.
        winners[wins], gains[wins] = i, where(new == old, 0.0, old - new)
        wins += (not where(ties, new > old, new >= old)) & (new == new)
    state.wins = wins


@inlined
def note_winner(run: Run, trial: int, target: int) -> None:
    state = run.state
    state.winners[state.wins], state.gains[state.wins] = trial, gain(state, run.work.trials + trial, target)
    state.wins += 1


@inlined
def wins_against(run: Run, row: int, rival: int) -> bool:
    state = run.state
    return (
        (not beats(state, rival, row, state.epsilon)) if run.settings.ties else beats(state, row, rival, state.epsilon)
    )


@stage
def judge_by_feasibility(run: Run, first: int, last: int) -> None:
    """Deb's feasibility rules, relaxed by epsilon."""
    for i in range(first, last):
        if wins_against(run, run.work.trials + i, i):
            note_winner(run, i, i)


@stage
def judge_by_dominance(run: Run, first: int, last: int) -> None:
    """Lampinen's rule, which SciPy uses: an infeasible trial wins if it is no worse in any constraint."""
    state = run.state
    for i in range(first, last):
        row = run.work.trials + i
        wins = wins_against(run, row, i)
        if state.violations[row] > 0:
            wins = True
            for k in range(len(run.problem.limits)):
                wins &= state.excess[row, k] <= state.excess[i, k]
        if wins:
            note_winner(run, i, i)


@stage
def replace_targets(run: Run, first: int, last: int) -> None:
    winners, trials = run.state.winners, run.work.trials
    for k in range(first, last):
        copy_member(run, trials + winners[k], winners[k])


@stage
def judge_into_front(run: Run, first: int, last: int) -> None:
    """L-SRTDE: a winner overwrites the oldest member of the front, not its target."""
    state, memory = run.state, run.state.memory
    for i in range(first, last):
        # While all values are one, every trial would win by its tie, and the front would collapse without looking.
        if state.varied and wins_against(run, run.work.trials + i, state.plan.target[i]):
            note_winner(run, i, state.plan.target[i])
            place = where(memory.front_cursor < state.size, memory.front_cursor, 0)
            copy_member(run, run.work.trials + i, place)
            memory.front_cursor = place + 1


@inlined
def _consider(run: Run, row: int) -> None:
    state, work = run.state, run.work
    if wins_against(run, row, work.leader):
        copy_member(run, row, work.leader)
    if beats(state, row, work.best, 0.0):
        copy_member(run, row, work.best)
        state.improved_at = state.generations


@inlined
def _least_value(values: Vector, first: int, last: int) -> float:
    """Infinity if all are NaN."""
    least = broadcast(math.inf)
    for at in range(first, last, LANES):
        least = lesser(where(counting(at) < last, load(values, at), math.inf), least)
    return smallest(least)


@stage
def track_best(run: Run, first: int, last: int) -> None:
    """Keep the population's leader and the best point ever up to date with a range of trials."""
    state, work, values = run.state, run.work, run.state.values
    first, last = work.trials + first, work.trials + last
    if state.leaderless:
        copy_member(run, work.trials, work.leader)
        state.leaderless = 0
        if state.generations == 1:
            copy_member(run, work.trials, work.best)
    for row in range(first, first if state.varied else last):
        both_nan = math.isnan(values[row]) and math.isnan(values[work.best])
        differs = values[row] != values[work.best] and not both_nan
        state.varied |= differs or state.violations[row] != state.violations[work.best]
    if len(run.problem.limits) == 0 and not math.isnan(values[work.leader]):  # then only the least can matter
        least = _least_value(values, first, last)
        if least > values[work.leader] or (least == values[work.leader] and not run.settings.ties):
            return
        while first < last - 1 and values[first] != least:
            first += 1
        last = first + 1
    for row in range(first, last):
        _consider(run, row)


@stage
def best_so_far(run: Run) -> int:
    """The row of the best point evaluated, counting the trials of an unfinished generation."""
    state, best = run.state, run.work.best
    if state.count:
        if state.generations == 1 and state.evaluated:
            best = run.work.trials
        for row in range(run.work.trials + state.settled, run.work.trials + state.evaluated):
            best = row if beats(state, row, best, 0.0) else best
    return best
