"""The built-in operators, one trial at a time. Call them from Python or from your own `@njit` code.

A mutation is `kernel(population, target, F, best, rng, bounds, out)`: it writes the mutant of member number `target`
to `out`. A crossover is `kernel(target, mutant, CR, rng, out)`, where `target` is that member's point. Your own kernel
with one of these signatures goes into a run through `jitde.Variant`.

For the built-in ones `out` may be left out, and is then allocated; either way it is returned. `bounds`, a (D, 2) array
to clip the mutant to, may be left out too. `rng` comes from `random_state`.
"""

from typing import Any

import numpy as np
from numba import njit
from numba.extending import register_jitable

from .kernels.core import randomness as _randomness
from .kernels.evolution import crossover as _crossover
from .kernels.evolution import mutation as _mutation

__all__ = [
    "best1",
    "best2",
    "binomial",
    "current_to_best1",
    "current_to_rand1",
    "donors",
    "eigenvector",
    "exponential",
    "exponential_nowrap",
    "integer",
    "normal",
    "rand1",
    "rand2",
    "rand_to_best1",
    "random_state",
    "uniform",
]

_Array = np.ndarray
_Optional = np.ndarray | None
_BEST = -1  # stands for `best` among the rows of the population
_MUTATION_DOC = """The mutant {text}, where x is the target and r1, r2, ... are other members, drawn at random.

Args:
    population, target: The members as rows, and the number of the one to mutate.
    F, best, rng: The scale factor, the best point, and a stream from `random_state`.
    bounds, out: A (D, 2) array to clip the mutant to, and where to write it.

Example:
    >>> mutant = operators.{name}(np.eye(6), 0, 0.5, np.zeros(6), operators.random_state(1))
"""


@njit
def random_state(seed: int) -> _Array:
    """A random stream for the operators and for `uniform`, `normal`, `integer` and `donors`. Each call advances it.

    Args:
        seed: An integer.

    Example:
        >>> rng = operators.random_state(1)
    """
    return np.array([_randomness.word(seed, 1), 0], np.int64)


@register_jitable(forceinline=True)
def _next_word(rng: _Array) -> int:
    if rng.size != 2:
        raise ValueError("rng must come from jitde.operators.random_state(seed)")
    rng[1] += 1
    return _randomness.word(rng[0], rng[1])


@njit
def uniform(rng: _Array) -> float:
    """A number in [0, 1).

    Args:
        rng: A stream from `random_state`.

    Example:
        >>> value = operators.uniform(operators.random_state(1))
    """
    return _randomness.uniform(_next_word(rng))


@njit
def normal(rng: _Array) -> float:
    """A standard normal number.

    Args:
        rng: A stream from `random_state`.

    Example:
        >>> value = operators.normal(operators.random_state(1))
    """
    return _randomness.normal(_next_word(rng))


@njit
def integer(rng: _Array, count: int) -> int:
    """An integer from 0 to count - 1.

    Args:
        rng: A stream from `random_state`.
        count: How many integers to choose from.

    Example:
        >>> throw = 1 + operators.integer(operators.random_state(1), 6)
    """
    if not 0 < count < 2**31:
        raise ValueError("count must be from 1 to 2**31 - 1")
    return _randomness.below(_next_word(rng), count)


@njit(forceinline=True)
def donors(rng: _Array, size: int, target: int) -> tuple[int, int, int, int, int]:
    """Five random members of a population of `size`, all different from each other and from `target`.

    In a population of fewer than six, the first size - 1 are different and the rest repeat the target.

    Args:
        rng: A stream from `random_state`.
        size, target: The number of members, and the index of the one to leave out.

    Example:
        >>> sorted(operators.donors(operators.random_state(1), 6, 0))
        [1, 2, 3, 4, 5]
    """
    if not 0 <= target < size:
        raise IndexError("target must be the index of a member of the population")
    a, b, c, d, e = _randomness.draw_donors(_next_word(rng), target, size)
    return (
        a if size > 1 else target,
        b if size > 2 else target,
        c if size > 3 else target,
        d if size > 4 else target,
        e if size > 5 else target,
    )


@register_jitable(forceinline=True)
def _draw(population: _Array, target: int, rng: _Array, count: int) -> Any:
    if len(population) <= count:
        raise ValueError("the population is too small: this mutation needs the target and all its donors to differ")
    return donors(rng, len(population), target)


@register_jitable(forceinline=True)
def _output(out: _Optional, dim: int) -> _Array:
    if out is None:
        return np.empty(dim)
    if out.size != dim:
        raise ValueError("out must have one element for each parameter")
    return out


@register_jitable(forceinline=True)
def _mutant(terms: Any, population: _Array, best: _Array, bounds: _Optional, out: _Optional) -> _Array:
    base, plus, minus, weight, plus2, minus2, weight2 = terms
    dim = population.shape[1]
    if best.size != dim:
        raise ValueError("best must have one element for each column of the population")
    mutant = _output(out, dim)
    for j in range(dim):
        start = best[j] if base == _BEST else population[base, j]
        mutant[j] = start + weight * ((best[j] if plus == _BEST else population[plus, j]) - population[minus, j])
        if weight2 != 0:
            mutant[j] += weight2 * (population[plus2, j] - population[minus2, j])
    if bounds is not None:
        if bounds.shape != (dim, 2):
            raise ValueError("bounds must be an array with a row (low, high) for each parameter")
        for j in range(dim):
            mutant[j] = min(max(mutant[j], bounds[j, 0]), bounds[j, 1])
    return mutant


def _mutation_kernel(name: str) -> Any:
    formula, donor_count, _, text = _mutation.FORMULAS[name]

    def kernel(
        population: _Array,
        target: int,
        F: float,
        best: _Array,
        rng: _Array,
        bounds: _Optional = None,
        out: _Optional = None,
    ) -> _Array:
        terms = formula(target, _BEST, _draw(population, target, rng, donor_count), F, 0.0)
        return _mutant(terms, population, best, bounds, out)

    kernel.__name__ = kernel.__qualname__ = formula.__name__
    kernel.__doc__ = _MUTATION_DOC.format(text=text, name=formula.__name__)
    return njit(kernel)


rand1, rand2, best1, best2 = map(_mutation_kernel, ("rand/1", "rand/2", "best/1", "best/2"))
current_to_best1, rand_to_best1 = map(_mutation_kernel, ("current-to-best/1", "rand-to-best/1"))


@njit
def current_to_rand1(
    population: _Array,
    target: int,
    F: float,
    best: _Array,
    rng: _Array,
    bounds: _Optional = None,
    out: _Optional = None,
    K: float = 0.5,
) -> _Array:
    """K x + (1 - K) (r1 + F (r2 - r3)). K is the weight of the target; much of the literature uses 1 - K.

    Args:
        population, target, F, best, rng, bounds, out: As for `rand1`.
        K: From 0 to 1.

    Example:
        >>> mutant = operators.current_to_rand1(np.eye(6), 0, 0.5, np.zeros(6), operators.random_state(1), K=0.3)
    """
    terms = _mutation.current_to_rand1(target, _BEST, _draw(population, target, rng, 3), F, K)
    return _mutant(terms, population, best, bounds, out)


@register_jitable(forceinline=True)
def _trial(target: _Array, mutant: _Array, out: _Optional) -> _Array:
    if mutant.size != target.size or target.size == 0:
        raise ValueError("target and mutant must have the same length, of at least one")
    return _output(out, target.size)


@njit
def binomial(target: _Array, mutant: _Array, CR: float, rng: _Array, out: _Optional = None) -> _Array:
    """Take each coordinate from the mutant with probability CR, and always one.

    Args:
        target, mutant: The two parents.
        CR, rng, out: The crossover rate, a stream from `random_state`, and where to write the trial.

    Example:
        >>> trial = operators.binomial(np.zeros(3), np.ones(3), 0.9, operators.random_state(1))
    """
    trial, key = _trial(target, mutant, out), _next_word(rng)
    forced = _randomness.below(key, target.size)
    for j in range(target.size):
        trial[j] = mutant[j] if (_randomness.uniform(_randomness.word(key, j)) < CR) | (j == forced) else target[j]
    return trial


@register_jitable
def _take_run(target: _Array, mutant: _Array, CR: float, rng: _Array, out: _Optional, wraps: bool) -> _Array:
    trial, dim = _trial(target, mutant, out), target.size
    start, length = _crossover.exponential_run(_next_word(rng), CR, dim, wraps)
    for j in range(dim):
        trial[j] = mutant[j] if (j - start if j >= start else j - start + dim) < length else target[j]
    return trial


@njit
def exponential(target: _Array, mutant: _Array, CR: float, rng: _Array, out: _Optional = None) -> _Array:
    """Take a run of coordinates that starts anywhere, goes on with probability CR, and wraps round.

    Args:
        target, mutant: The two parents.
        CR, rng, out: The crossover rate, a stream from `random_state`, and where to write the trial.

    Example:
        >>> trial = operators.exponential(np.zeros(3), np.ones(3), 0.9, operators.random_state(1))
    """
    return _take_run(target, mutant, CR, rng, out, True)


@njit
def exponential_nowrap(target: _Array, mutant: _Array, CR: float, rng: _Array, out: _Optional = None) -> _Array:
    """The same run, but it ends at the last coordinate.

    Args:
        target, mutant: The two parents.
        CR, rng, out: The crossover rate, a stream from `random_state`, and where to write the trial.

    Example:
        >>> trial = operators.exponential_nowrap(np.zeros(3), np.ones(3), 0.9, operators.random_state(1))
    """
    return _take_run(target, mutant, CR, rng, out, False)


@njit
def eigenvector(
    target: _Array, mutant: _Array, CR: float, rng: _Array, out: _Optional = None, basis: _Optional = None
) -> _Array:
    """Binomial crossover along the orthonormal columns of `basis`, such as `numpy.linalg.eigh` gives.

    The trial can lie outside a box that holds both parents. With no basis this is `binomial`.

    Args:
        target, mutant: The two parents.
        CR, rng, out: The crossover rate, a stream from `random_state`, and where to write the trial.

    Example:
        >>> trial = operators.eigenvector(np.zeros(3), np.ones(3), 0.9, operators.random_state(1))
    """
    if basis is None:
        return binomial(target, mutant, CR, rng, out)
    else:
        if basis.shape != (target.size, target.size):
            raise ValueError("basis must be a square matrix with a column for each parameter")
        trial, step = _trial(target, mutant, out), mutant - target
        taken = binomial(np.zeros(target.size), np.ones(target.size), CR, rng)
        trial[:] = target
        for axis in range(target.size):
            trial += taken[axis] * np.sum(basis[:, axis] * step) * basis[:, axis]
        return trial
