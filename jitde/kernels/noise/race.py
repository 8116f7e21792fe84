"""Tell a few points apart by their means, with successive halving (Karnin, Koren and Somekh 2013)."""

import math

from ..._runtime.records import Matrix, Record, Vector, array
from ..._runtime.stages import inlined
from ..core.pool import Pool

MOST_ENTRANTS = 16
_DRAWS, _FINITE, _MEAN, _SQUARES, _VIOLATION = range(5)


class Race(Record):
    entrants: int
    turn: int  # whose draw is next
    points: Matrix = array(MOST_ENTRANTS, "width")
    tallies: Matrix = array(MOST_ENTRANTS, 5)


@inlined
def enter(race: Race, point: Vector) -> None:
    for j in range(len(point)):
        race.points[race.entrants, j] = point[j]
    for column in range(5):
        race.tallies[race.entrants, column] = 0.0
    race.entrants, race.turn = race.entrants + 1, 0


@inlined
def propose_draws(pool: Pool, race: Race) -> None:
    for i in range(pool.size):
        point = race.points[(race.turn + i) % race.entrants]
        for j in range(len(point)):
            pool.vectors[pool.trials + i, j] = point[j]


@inlined
def take_draws(pool: Pool, race: Race, count: int) -> None:
    """Welford's running mean and sum of squares. A draw that is not finite has failed, and stays out of both."""
    for row in range(pool.trials, pool.trials + count):
        tally, value = race.tallies[race.turn], pool.values[row]
        tally[_DRAWS] += 1
        tally[_VIOLATION] += (pool.violations[row] - tally[_VIOLATION]) / tally[_DRAWS]
        if abs(value) < math.inf:
            tally[_FINITE] += 1
            gap = value - tally[_MEAN]
            tally[_MEAN] += gap / tally[_FINITE]
            tally[_SQUARES] += gap * (value - tally[_MEAN])
        race.turn = (race.turn + 1) % race.entrants


@inlined
def mean_of(race: Race, entrant: int) -> float:
    return race.tallies[entrant, _MEAN] if race.tallies[entrant, _FINITE] else math.inf


@inlined
def variance_of(race: Race, entrant: int) -> float:
    count = race.tallies[entrant, _FINITE]
    return race.tallies[entrant, _SQUARES] / (count - 1) if count > 1 else math.nan


@inlined
def standard_error_of(race: Race, entrant: int) -> float:
    return math.sqrt(variance_of(race, entrant) / race.tallies[entrant, _FINITE])


@inlined
def _handicap(race: Race, entrant: int) -> float:
    """A point at which most draws fail ranks last."""
    tally = race.tallies[entrant]
    return tally[_VIOLATION] if 2 * tally[_FINITE] > tally[_DRAWS] else math.inf


@inlined
def halve(race: Race) -> None:
    for _ in range(race.entrants // 2):
        worst = 0
        for k in range(1, race.entrants):
            own, other = _handicap(race, k), _handicap(race, worst)
            if own > other or (own == other and mean_of(race, k) >= mean_of(race, worst)):
                worst = k
        race.entrants -= 1
        for j in range(len(race.points[0])):
            race.points[worst, j] = race.points[race.entrants, j]
        for column in range(5):
            race.tallies[worst, column] = race.tallies[race.entrants, column]
    race.turn = 0
