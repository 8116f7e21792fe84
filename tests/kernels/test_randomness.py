import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy import stats

from jitde import operators
from jitde._vectors import lanes, splitmix
from jitde.kernels.core import randomness

pytestmark = pytest.mark.kernels
COUNT = 50_000


@njit
def words(seeds, generations, members):
    drawn = np.empty(seeds.size, np.int64)
    for k in range(seeds.size):
        drawn[k] = randomness.word(randomness.generation_key(seeds[k], generations[k]), randomness.DONORS + members[k])
    return drawn


def neighbours(axis):
    counters = np.full((3, COUNT), 7)
    counters[axis] = np.arange(COUNT)
    return words(*counters)


def test_words_are_those_of_splitmix64():
    # The first outputs of Vigna's splitmix64.c for the seed 1234567.
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert [randomness.word(1234567, index) % 2**64 for index in (1, 2, 3)] == published


@njit
def word_in_lane(key, first, lane):
    return lanes.total(lanes.where(lanes.counting(0) == lane, splitmix.words(key, first), 0))


@given(st.integers(-(2**63), 2**63 - 1), st.integers(0, 2**40), st.integers(0, lanes.LANES - 1))
def test_words_in_lanes_are_consecutive_words(key, first, lane):
    assert word_in_lane(key, first, lane) == randomness.word(key, first + lane)


@pytest.mark.parametrize("axis", range(3), ids=["seeds", "generations", "members"])
def test_neighbours_are_uniform_and_independent(axis):
    drawn = neighbours(axis)
    for shares in (randomness.uniform(drawn), randomness.fraction(drawn)):
        assert stats.kstest(shares, "uniform").pvalue > 1e-3
        pairs = np.histogram2d(shares[::2], shares[1::2], 12, [(0, 1)] * 2)[0]
        assert stats.chisquare(pairs.ravel()).pvalue > 1e-3
    flipped = np.unpackbits((drawn[1:] ^ drawn[:-1]).view(np.uint8)).reshape(-1, 64)
    assert np.abs(flipped.mean(axis=0) - 0.5).max() < 0.01


def test_seed_generation_and_member_do_not_stand_in_for_each_other():
    drawn = words(*np.indices((40, 40, 40)).reshape(3, -1))
    assert len(np.unique(drawn)) == drawn.size


def test_normal_draws():
    rng = operators.random_state(1)
    assert stats.kstest([operators.normal(rng) for _ in range(COUNT)], "norm").pvalue > 1e-3


def test_cauchy_draws_are_those_of_redrawing():
    redrawn = np.random.default_rng(1).standard_cauchy(COUNT)
    assert stats.ks_2samp(randomness.cauchy_above(neighbours(2), np.arctan(-3)), redrawn[redrawn > -3]).pvalue > 1e-3


def test_series_are_as_accurate_as_they_say():
    values, angles = np.logspace(-300, 3, 9999), np.linspace(-np.pi / 2, np.pi / 2, 999)
    np.testing.assert_allclose(randomness.log(values), np.log(values), atol=1e-10, rtol=0)
    np.testing.assert_allclose(randomness.sine(angles), np.sin(angles), atol=1e-7, rtol=0)


@given(st.integers(0, 2**63 - 1), st.integers(6, 12) | st.integers(6, 10**7), st.data())
def test_donors_are_distinct(seed, size, data):
    rng, target = operators.random_state(seed), data.draw(st.integers(0, size - 1))
    for _ in range(20):
        chosen = {target, *operators.donors(rng, size, target)}
        assert len(chosen) == 6
        assert 0 <= min(chosen) <= max(chosen) < size
