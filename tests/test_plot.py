import numpy as np
import pytest
from matplotlib import pyplot

import jitde
from jitde import each, plot

from .support import box, rosenbrock


@pytest.fixture
def ax():
    figure, ax = pyplot.subplots()
    yield ax
    figure.canvas.draw()
    pyplot.close(figure)


@pytest.fixture(scope="module")
def study():
    axes = {"variant": each(["rand/1/bin", "best/1/bin"]), "F": each([0.9, 0.3, 0.6]), "CR": each([0.1, 0.5, 0.7, 1])}
    return jitde.sweep(rosenbrock, box(3), repeats=5, max_evals=600, seed=1, **axes)


def test_convergence_keeps_labels_as_text(ax):
    result = jitde.minimize(rosenbrock, box(2), history=True, max_evals=900, seed=1)
    assert plot.convergence({r"_$\broken{$": result}, ax=ax) is ax
    np.testing.assert_array_equal(ax.lines[0].get_data(), [result.history.nfev, result.history.fun])
    assert "broken" in ax.get_legend().get_texts()[0].get_text()
    assert ax.get_yscale() == "log"


def test_heatmap(study, ax):
    assert plot.heatmap(study, "CR", "F", at={"variant": "best/1/bin"}, ax=ax) is ax
    np.testing.assert_allclose(ax.images[0].get_array(), np.median(study.fun[1], axis=-1))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("CR", "F")


def test_curves(study, ax):
    assert plot.curves(study, "F", by="variant", at={"CR": 0.7}, ax=ax) is ax
    np.testing.assert_allclose(
        ax.lines[1].get_data(), [[0.3, 0.6, 0.9], np.median(study.fun[1, [1, 2, 0], 2], axis=-1)]
    )
    assert len(ax.collections) == 2


def test_population(ax):
    result = jitde.Solver(rosenbrock, box(2), seed=1).step(3)
    assert plot.population(result, rosenbrock, box(2), resolution=20, ax=ax) is ax
    np.testing.assert_array_equal(ax.collections[-2].get_offsets(), result.population)


def test_what_cannot_be_drawn_is_explained(study):
    result = jitde.minimize(rosenbrock, box(3), max_evals=50)
    for draw, message in [
        (lambda: plot.convergence(result), "history=True"),
        (lambda: plot.heatmap(study), "at="),
        (lambda: plot.heatmap(study, "F", "K"), "no axis 'K'"),
        (lambda: plot.curves(study, at={"CR": 0.2}), "no value 0.2"),
        (lambda: plot.population(result, rosenbrock, box(3)), "2 parameters"),
    ]:
        with pytest.raises(ValueError, match=message):
            draw()
