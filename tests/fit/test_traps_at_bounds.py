"""A phase that reaches the end of its turn goes on from the other end. A box that is turned away is the reference."""

import numpy as np
import pytest
from numba import njit

import jitde

from .test_far_times import JULIAN, TURN, UNIX, both_paths, waves, with_phase

T = np.linspace(5, 9, 60)
BOX = {"level": (0, 9), "height": (0, 3), "rate": (1, 9)}
compiled = njit(with_phase)


def near_the_end(count):
    return with_phase(T, 2, 1, 5, 3.08) + np.random.default_rng(1).normal(0, 0.1, (count, T.size))


def widths(fit, name="rate"):
    low, high = fit.interval()[name]
    return high - low


@both_paths
@pytest.mark.parametrize(
    "form", [lambda y: (T, y), lambda y: (T, y[0]), lambda y: (jitde.each([T, T[:50]]), [y[0], y[1, :50]])]
)
def test_an_interval_is_not_cut_short_by_another_parameters_bound(prepare, form):
    model = compiled if prepare is njit else with_phase
    cut, whole = (
        jitde.fit(model, *form(near_the_end(4)), BOX | {"phase": turn}, seed=1) for turn in (TURN, (0, 2 * np.pi))
    )
    np.testing.assert_allclose(cut.interval()["rate"], whole.interval()["rate"], rtol=1e-5)


def test_so_it_is_beside_an_open_range():
    box, guess = BOX | {"level": (-np.inf, np.inf)}, {"level": 1.0}
    cut, whole = (
        jitde.fit(compiled, T, near_the_end(3), box | {"phase": turn}, x0=guess, seed=1) for turn in (TURN, (0, 6.3))
    )
    np.testing.assert_allclose(widths(cut), widths(whole), rtol=1e-3)


def test_a_bound_that_is_no_trap_still_holds_the_profile():
    free = jitde.fit(compiled, T, near_the_end(1)[0], BOX | {"phase": (0, 6)}, seed=1)
    held = jitde.fit(compiled, T, near_the_end(1)[0], BOX | {"phase": (0, free.params["phase"] + 0.01)}, seed=1)
    assert widths(held) < 0.8 * widths(free)


@pytest.mark.parametrize(("start", "span"), [(2000, 10), (JULIAN, 30), (UNIX, 3600)])
def test_a_shared_rate_turns_the_phases_past_their_bounds(start, span):
    (t, _, rates), rng = waves(span), np.random.default_rng(2)
    y = with_phase(t, 2, 1, 60 / span, rng.uniform(-3, 3, (6, 1))) + rng.normal(0, 0.1, (6, t.size))
    box = BOX | {"rate": rates, "phase": TURN}
    far, near = (jitde.fit(compiled, first + t, y, box, shared=["rate"], seed=1) for first in (start, 0))
    assert far.fun.sum() == pytest.approx(near.fun.sum(), rel=1e-5)
    np.testing.assert_allclose(widths(far), widths(near), rtol=0.01)


def test_rounding_in_differences_does_not_shrink_a_shared_error():
    t, rng = waves(30)[0], np.random.default_rng(2)
    y = with_phase(t, 2, 1, 2, rng.uniform(-3, 3, (3, 1))) + rng.normal(0, 0.1, (3, t.size))
    box = BOX | {"rate": (1.9, 2.1), "phase": TURN}
    far, near = (jitde.fit(with_phase, first + t, y, box, shared=["rate"], seed=1) for first in (10 * JULIAN, 0))
    assert far.stderr["rate"][0] > 0.95 * near.stderr["rate"][0]
    np.testing.assert_allclose(far.stderr["level"], near.stderr["level"], rtol=0.05)
