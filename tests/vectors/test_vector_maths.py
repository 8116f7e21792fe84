"""The vector functions against libm, which is what Numba's own code calls."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numba import njit

from ..lanes import evaluate, lanes_of, needs_jit
from ..support import ROOT

pytestmark = needs_jit
COUNT = int(os.environ.get("JITDE_TEST_SAMPLES", 20_000))
LARGEST, SMALLEST = np.finfo(float).max, 5e-324
EDGES = [0, SMALLEST, 2.0**-1022, 2.0**-54, 2.0**-28, 0.5, 1, 2, 3, 10, 1000, 2.0**22, 2.0**52 + 1, 2.0**53, LARGEST]
EDGES += [np.log(LARGEST), np.log(LARGEST) + np.log(2), -np.log(SMALLEST), 745.1332191019411, 1024, 1074, 1075]
with np.errstate(over="ignore"):
    NEAR_EDGES = np.concatenate([EDGES, np.nextafter(EDGES, 0), np.nextafter(EDGES, np.inf)])
SPECIAL = np.concatenate([NEAR_EDGES, -NEAR_EDGES, [np.nan]])


def numbers(rng):
    """Of every size, and dense where the functions change their method or lose digits."""
    signs = rng.choice([-1, 1], COUNT)
    return np.concatenate(
        [
            signs * 2 ** rng.uniform(-1074, 1023.99, COUNT),
            signs * 2 ** rng.uniform(-60, 30, COUNT),
            *(rng.uniform(-size, size, COUNT) for size in (1, 3, 40, 760, 1100)),
            signs + rng.normal(size=COUNT) * 2 ** rng.uniform(-53, 0, COUNT),
            np.pi / 2 * np.round(2 ** rng.uniform(0, 23, COUNT)),
        ]
    )


def pairs(rng):
    x, y = numbers(rng), numbers(rng)
    with np.errstate(all="ignore"):
        across_all_powers = rng.uniform(-750, 715, x.size) / np.log(abs(x))
        groups = [
            np.reshape(np.meshgrid(SPECIAL, SPECIAL), (2, -1)),
            (x, y),
            (x, rng.permutation(y)),
            (x, x * rng.uniform(-3, 3, x.size)),
            (abs(x), across_all_powers),
            (x, np.round(across_all_powers)),
        ]
    return np.concatenate(groups, axis=1)


def assert_within(ulps, model, t):
    expected, lanes = lanes_of(model, t)
    (found,) = evaluate(lanes.values, t)
    is_number = ~np.isnan(expected)
    assert np.array_equal(np.isnan(found), ~is_number), t[..., np.isnan(found) == is_number]
    t, found, expected = t[..., is_number], found[is_number], expected[is_number]
    assert np.array_equal(np.isinf(found), np.isinf(expected)), t[..., np.isinf(found) != np.isinf(expected)]
    assert np.array_equal(np.signbit(found), np.signbit(expected)), t[..., np.signbit(found) != np.signbit(expected)]
    apart = abs(found.view(np.int64) - expected.view(np.int64))
    assert apart.max() <= ulps, t[..., apart.argmax()].tolist()


UNARY = "exp exp2 expm1 log log2 log10 log1p sin cos tan arctan sinh cosh tanh sqrt abs"


@pytest.mark.parametrize("name", UNARY.split())
def test_functions_of_one_number(name):
    function = getattr(np, name)
    assert_within(2, njit(lambda t: function(t)), np.append(SPECIAL, numbers(np.random.default_rng(1))))


@pytest.mark.parametrize("name", ["power", "arctan2", "hypot"])
def test_functions_of_two_numbers(name):
    function = getattr(np, name)
    assert_within(2, njit(lambda t: function(t[0], t[1])), pairs(np.random.default_rng(2)))


@pytest.mark.parametrize(
    "source",
    [
        lambda t: np.maximum(t[0], t[1]) + 0.0,
        lambda t: np.minimum(t[0], t[1]) + 0.0,
        lambda t: np.sign(t[0]) + 0.0,
        lambda t: (t[0] < t[1]) + 2.0 * (t[0] >= t[1]) + 4.0 * (t[0] != t[1]) + 8.0 * (t[0] == t[1]),
        lambda t: np.where((t[0] > 1) & ~(t[1] <= 2) | np.isnan(t[1]), t[0], t[1]),
    ],
)
def test_choices_are_exact(source):
    assert_within(0, njit(source), np.reshape(np.meshgrid(SPECIAL, SPECIAL), (2, -1)))


def test_whole_logarithms_and_powers_are_exact():
    whole = np.arange(23.0)
    assert_within(0, njit(lambda t: np.log10(t)), 10**whole)
    assert_within(0, njit(lambda t: t[0] ** t[1]), np.array([np.full(23, 2.0), whole]))


def test_a_machine_without_fused_multiplication():
    chosen = "functions_of or complex_functions or test_values_and_derivatives and damped"
    files = [__file__, "tests/objective/test_lane_model.py"]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *files, "-k", chosen],
        env=os.environ | {"NUMBA_CPU_NAME": "generic"},
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
