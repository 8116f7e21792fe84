"""Julian dates and Unix times, as they come. The same fit with t measured from the first sample is the reference."""

import numpy as np
import pytest
from numba import njit

import jitde

JULIAN, UNIX = 2.46e6, 1.7e9
TURN = (-np.pi, np.pi)
both_paths = pytest.mark.parametrize("prepare", [njit, lambda model: model], ids=["compiled", "Python"])


def with_phase(t, level, height, rate, phase):
    return level + height * np.sin(rate * t + phase)


def with_cosine(t, level, height, rate, other):
    return level + height * np.sin(rate * t) + other * np.cos(rate * t)


def modulated(t, level, depth, rate, phase):
    return level * (1 + depth * np.sin(rate * t + phase))


def waves(span, count=6, is_even=False):
    rng = np.random.default_rng(1)
    t = np.linspace(0, span, 80) if is_even else np.sort(rng.uniform(0, span, 80))
    rates, phases = rng.uniform(20, 120, (count, 1)) / span, rng.uniform(*TURN, (count, 1))
    return t, with_phase(t, 2, 1, rates, phases) + rng.normal(0, 0.1, (count, 80)), (10 / span, 150 / span)


@both_paths
def test_a_line_through_a_few_seconds_of_unix_time(prepare):
    t = np.linspace(0, 4, 30)
    y = 2 - 0.5 * t + np.random.default_rng(1).normal(0, 0.3, (30, 30))
    fits = jitde.fit(prepare(lambda t, a, b: a * t + b), UNIX + t, y, [(-9, 9), (-1e11, 1e11)], seed=1)
    np.testing.assert_allclose(fits.params["a"], np.polyfit(t, y.T, 1)[0], atol=1e-3)


@both_paths
@pytest.mark.parametrize(("model", "last"), [(with_phase, TURN), (with_cosine, (-3, 3)), (modulated, TURN)])
def test_a_wave_is_found_as_well_as_from_zero(prepare, model, last):
    prepared = prepare(model)
    for start, span in ((JULIAN, 30), (UNIX, 3600), (UNIX, 60)):
        t, y, rates = waves(span)
        box = [(0, 9), (-3, 3), rates, last]
        far, near = jitde.fit(prepared, start + t, y, box, seed=1), jitde.fit(model, t, y, box, seed=1)
        assert far.success.all()
        np.testing.assert_allclose(far.fun, near.fun, rtol=1e-3)
        is_known = np.isfinite(far.stderr["rate"])
        np.testing.assert_allclose(far.stderr["rate"][is_known], near.stderr["rate"][is_known], rtol=0.05)
        if prepare is njit:
            assert is_known.all()
            assert "with exact derivatives" in far.path


@pytest.mark.kernels
@pytest.mark.parametrize("loss", ["soft_l1", "poisson"])
def test_so_it_is_under_other_losses(loss):
    t, y, rates = waves(30, count=3)
    y, box = np.round(20 * y), [(0, 90), (0, 30), rates, TURN]
    far, near = (jitde.fit(with_phase, start + t, y, box, loss=loss, seed=1) for start in (JULIAN, 0))
    np.testing.assert_allclose(far.fun, near.fun, rtol=1e-3)


def test_a_wave_whose_phase_cannot_be_solved_for_is_no_success():
    t, y, rates = waves(30, is_even=True)
    fits = jitde.fit(njit(with_phase), JULIAN + t, y, [(0, 9), (1, 1), rates, TURN], seed=1)
    assert not fits.success.any()
    assert "measure it from within the data" in fits.message
