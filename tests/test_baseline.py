import numpy as np
import pytest

import jitde
from jitde import baseline, problems

from .support import Recorder, box, sphere

MUTATIONS = ["rand/1", "rand/2", "best/1", "best/2", "current-to-best/1", "rand-to-best/1", "current-to-rand/1"]


@pytest.mark.parametrize(
    "variant", [*(f"{name}/bin" for name in MUTATIONS), "rand/1/exp", "rand/1/exp-nowrap", "best/1/z"]
)
def test_converges_as_fast_as_the_engine(variant):
    options = {"variant": variant, "F": 0.7, "CR": 0.7, "max_generations": 30, "tol": 0}
    engine = np.log10(jitde.sweep(sphere, box(5), repeats=200, seed=1, **options).fun)
    runs = [baseline.minimize(problems.sphere.numpy, box(5), vectorized=True, seed=k, **options) for k in range(40)]
    assert np.log10([run.fun for run in runs]).mean() == pytest.approx(engine.mean(), abs=0.6 * engine.std())


@pytest.mark.parametrize("repair", ["midpoint", "clip", "random", "reflect"])
@pytest.mark.parametrize("init", ["lhs", "random", "sobol"])
def test_stays_in_the_box_and_the_budget(repair, init):
    recorder = Recorder(lambda x: np.nan if x[0] < 0 else -x.sum())
    result = baseline.minimize(recorder, box(3), F=1.9, repair=repair, init=init, max_evals=500, tol=0, seed=1)
    assert np.abs(recorder.points).max() <= 5
    assert (result.nfev, len(recorder.values), result.fun) == (500, 500, np.nanmin(recorder.values))


def test_converges_by_default():
    result = baseline.minimize(problems.sphere.numpy, box(3), vectorized=True, history=True, seed=1)
    assert (result.stop, result.success, result.history.fun[-1]) == ("converged", True, result.fun)


@pytest.mark.parametrize("options", [{"variant": "lshade"}, {"updating": "immediate"}, {"integrality": [True]}])
def test_what_it_lacks_is_refused(options):
    with pytest.raises(ValueError, match=r"jitde\.minimize"):
        baseline.minimize(sphere, box(1), **options)
