"""The default's mutations. No one of them suits every problem, so each is used by what it has lately gained."""

from ..._runtime.records import IntVector, Record, Vector, array
from ..._runtime.stages import compact_stage, inlined
from ..._vectors.lanes import greater, where
from ..._vectors.splitmix import word
from ..core.pool import Pool
from ..core.randomness import BASE, DONORS, MORE_DONORS, TARGETS, below, fraction
from ..core.state import State
from ..evolution.plan import Plan
from .objectives import Objectives
from .subproblems import Subproblems, neighbour

FIRST_MEMBERS = 20  # they are kept in the first rows of the pool's archive, as a store of differences that never shrink
(
    _ALONG,  # x + F (r1 - r2) among neighbours, in all coordinates: where parameters are linked
    _MIX,  # r1 + F (r2 - r3) among neighbours, in half of them
    _BORROW,  # a few coordinates of any other member: where parameters act apart
    _JUMP,  # one coordinate, by a difference of two first members: out of a local front
    _REDRAW,  # one coordinate, anywhere: to a part of the front that was lost
) = range(5)
MOVES = 5
# The last two gain seldom, and then much. Their past says nothing of that, so they have large shares whatever it is.
_LEAST_SHARES = (0.05, 0.05, 0.05, 0.32, 0.08)
_MEMORY = 0.97  # what is left of a gain after a generation
_REACH = 0.1  # neighbours on either side, as a share of the population


class Moves(Record):
    drawn: IntVector = array("slots")  # for each trial
    gains: Vector = array(MOVES)
    uses: Vector = array(MOVES)
    edges: Vector = array(MOVES)  # the running sum of their chances


@inlined
def _weigh(moves: Moves) -> None:
    total, edge, spare = 0.0, 0.0, 1.0
    for move in range(MOVES):
        total, spare = total + moves.gains[move] / (moves.uses[move] + 1), spare - _LEAST_SHARES[move]
    for move in range(MOVES):
        earned = moves.gains[move] / (moves.uses[move] + 1) / total if total > 0 else 1 / MOVES
        moves.edges[move] = edge = edge + _LEAST_SHARES[move] + spare * earned


@compact_stage
def credit_moves(state: State, moves: Moves) -> None:
    for move in range(MOVES):
        moves.gains[move] *= _MEMORY
        moves.uses[move] *= _MEMORY
    for trial in range(state.settled):
        moves.gains[moves.drawn[trial]] += state.gains[trial]
        moves.uses[moves.drawn[trial]] += 1


@compact_stage
def plan_moves(
    pool: Pool, state: State, plan: Plan, objectives: Objectives, subproblems: Subproblems, moves: Moves
) -> None:
    size, key, store = pool.size, state.key, pool.archive
    reach = greater(2, int(size * _REACH))
    _weigh(moves)
    offset, move = fraction(word(key, TARGETS)), 0
    for trial in range(size):
        # Trials come in the order of their moves, which spares the processor a guess at each branch.
        while move < MOVES - 1 and trial + offset >= size * moves.edges[move]:
            move += 1
        bits, donors, more = word(key, BASE + trial), word(key, DONORS + trial), word(key, MORE_DONORS + trial)
        i, share = below(bits, size), fraction(bits >> 32)
        if move <= _MIX:
            base = neighbour(objectives, subproblems, size, i, more, reach) if move == _MIX else i
            plus = neighbour(objectives, subproblems, size, i, donors, reach)
            minus = neighbour(objectives, subproblems, size, plus, donors >> 32, reach)
            F, CR = 0.2 + 0.8 * share, where(move == _MIX, 0.5, 1.0)
        elif move == _BORROW:
            base, plus, minus, F, CR = i, below(donors, size), i, 0.9 + 0.2 * share, 0.6 * fraction(more)
        else:
            base = where(move == _JUMP, i, store + below(more, FIRST_MEMBERS))
            plus, minus = below(donors, FIRST_MEMBERS), below(donors >> 32, FIRST_MEMBERS - 1)
            plus, minus = store + plus, store + minus + (minus >= plus)
            F, CR = where(move == _JUMP, 0.6 / (1 + 3 * share) ** 2, 0.5 * share), 0.0
        plan.target[trial], plan.base[trial], plan.plus[trial], plan.minus[trial] = i, base, plus, minus
        plan.weight[trial], plan.CR[trial], moves.drawn[trial] = F, CR, move
