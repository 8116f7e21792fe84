"""`pareto`: known fronts, what must change no bit, and bad input."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib import pyplot
from numba import njit
from scipy.optimize import LinearConstraint, NonlinearConstraint

import jitde

from ..support import Recorder, box

UNIT, ONES = [(0, 1)] * 6, (np.ones(2),)
SHORT = {"max_evals": 2500, "seed": 1}
VARIANTS = pytest.mark.parametrize("variant", ["auto", "gde3"])


@njit
def zdt1(x, units):
    g = 1 + 9 * np.mean(x[1:])
    return units[0] * x[0], units[1] * g * (1 - np.sqrt(x[0] / g))


@njit
def dtlz2(x, count):
    """Its front is the unit sphere."""
    values = np.full(count, 1 + np.sum((x[count - 1 :] - 0.5) ** 2))
    for j in range(count - 1):
        values[j] *= np.sin(x[j] * np.pi / 2)
        values[j + 1 :] *= np.cos(x[j] * np.pi / 2)
    return values


def schaffer(x):
    return x[0] ** 2, (x[0] - 2) ** 2


def assert_same_front(first, second):
    for field in ("x", "fun", "nfev", "stop", "success"):
        np.testing.assert_array_equal(getattr(first, field), getattr(second, field), err_msg=field)


def assert_sound(front, fun, *args):
    np.testing.assert_array_equal(front.fun, [fun(x, *args) for x in front.x])
    assert (front.fun[:, None] <= front.fun).all(axis=2).sum() == len(front.fun)
    assert (np.diff(front.fun[:, 0]) >= 0).all()


@VARIANTS
def test_a_convex_front_with_its_ends(variant):
    front = jitde.pareto(zdt1, UNIT, args=ONES, variant=variant, seed=1)
    assert_sound(front, zdt1, *ONES)
    assert (front.success, front.stop, len(front.x)) == (True, "converged", 100)
    np.testing.assert_allclose(front.fun[:, 1], 1 - np.sqrt(front.fun[:, 0]), atol=1e-3)
    np.testing.assert_allclose(front.fun[[0, -1]], [[0, 1], [1, 0]], atol=5e-3)
    assert np.linalg.norm(np.diff(front.fun, axis=0), axis=1).max() < 0.05


@pytest.mark.parametrize(("count", "error"), [(2, 1e-4), (3, 0.005), (5, 0.03), (16, 0.1)])
def test_a_sphere_in_any_number_of_objectives(count, error):
    front = jitde.pareto(dtlz2, [(0, 1)] * (count + 3), args=(count,), max_evals=20_000, seed=1)
    assert_sound(front, dtlz2, count)
    assert front.fun.shape == (100, count)
    assert np.median(np.linalg.norm(front.fun, axis=1)) < 1 + error
    assert np.count_nonzero(front.fun.max(axis=0) < 0.99 - 3 * error) <= count // 8  # corners that it has not reached


def test_a_front_in_pieces_among_many_local_fronts():
    def fun(x):
        g = 1 + np.sum(x[1:] ** 2 + 1 - np.cos(4 * np.pi * x[1:]))
        return x[0], g * (1 - np.sqrt(x[0] / g) - x[0] / g * np.sin(10 * np.pi * x[0]))

    front = jitde.pareto(fun, [(0, 1), *box(2)], max_evals=8000, seed=1)
    assert abs(front.x[:, 1:]).max() < 0.02
    assert np.count_nonzero(np.diff(front.x[:, 0]) > 0.07) == 4


@VARIANTS
def test_a_small_run_returns_nothing_that_it_has_bettered(variant):
    recorder = Recorder(zdt1)
    front = jitde.pareto(recorder, UNIT, args=ONES, variant=variant, max_evals=333, seed=1)
    seen = np.array(recorder.values)[:, None]
    assert front.nfev == len(seen) == 333
    assert not ((seen <= front.fun).all(axis=2) & (seen < front.fun).any(axis=2)).any()


@VARIANTS
@pytest.mark.parametrize("units", [(2.0**40, 1), (1, 2.0**-300)])
def test_units_change_no_point(variant, units):
    plain = jitde.pareto(zdt1, UNIT, args=ONES, variant=variant, **SHORT)
    scaled = jitde.pareto(zdt1, UNIT, args=(np.array(units),), variant=variant, **SHORT)
    np.testing.assert_array_equal(scaled.x, plain.x)


def test_maximize_keeps_each_sign():
    plain = jitde.pareto(zdt1, UNIT, args=ONES, **SHORT)
    one = jitde.pareto(zdt1, UNIT, args=(np.array([1.0, -1]),), maximize=[False, True], **SHORT)
    both = jitde.pareto(zdt1, UNIT, args=(-ONES[0],), maximize=True, **SHORT)
    np.testing.assert_array_equal(one.fun, plain.fun * [1, -1])
    np.testing.assert_array_equal(both.fun, -plain.fun[::-1])


@VARIANTS
@pytest.mark.parametrize("limit", [(), LinearConstraint([1, 1, 0, 0, 0, 0], lb=0.7, keep_feasible=True)])
def test_the_way_of_evaluating_changes_no_bit(variant, limit):
    options = {"args": (3,), "variant": variant, "constraints": limit, "max_evals": 900, "seed": 1}
    assert_same_front(*(jitde.pareto(dtlz2, UNIT, threads=count, **options) for count in (1, 2)))
    expected = jitde.pareto(dtlz2, UNIT, simd=False, callback=lambda front: None, **options)
    assert_same_front(jitde.pareto(Recorder(dtlz2), UNIT, **options), expected)
    for arranged in (list, lambda rows: tuple(np.transpose(rows))):
        rows = jitde.pareto(
            lambda xs, count, arranged=arranged: arranged([dtlz2(x, count) for x in xs]),
            UNIT,
            vectorized=True,
            **options,
        )
        assert_same_front(rows, expected)
    with ThreadPoolExecutor(2) as executor:
        assert_same_front(jitde.pareto(dtlz2, UNIT, executor=executor, **options), expected)


@VARIANTS
@pytest.mark.parametrize(("fun", "args"), [(zdt1, ONES), (dtlz2, (3,))], ids=["two", "three"])
def test_a_resume_changes_no_bit(tmp_path, variant, fun, args):
    options, stops = {"args": args, "variant": variant, "max_evals": 3000}, 0
    whole = jitde.pareto(fun, UNIT, seed=1, **options)
    part = jitde.pareto(fun, UNIT, seed=1, checkpoint=tmp_path / "run", callback=lambda front: True, **options)
    while part.stop == "callback":
        until, stops = 1.6 * part.nfev, stops + 1
        part = jitde.pareto(
            fun, UNIT, checkpoint=tmp_path / "run", callback=lambda front, until=until: front.nfev > until, **options
        )
    assert stops > 3
    assert_same_front(part, whole)


def test_a_checkpoint_goes_on_or_is_refused(tmp_path):
    options = {"bounds": box(1), "checkpoint": tmp_path / "run"}
    assert jitde.pareto(schaffer, max_evals=7, **options).nfev == 7
    assert jitde.pareto(schaffer, max_evals=900, **options).nfev == 900
    for fun, changes, message in [
        (lambda x: (x[0] ** 2, (x[0] - 3) ** 2), {}, "different objective"),
        (lambda x: (*schaffer(x), 0), {}, "different objective"),
        (schaffer, {"size": 5}, "differs in size"),
        (schaffer, {"maximize": [True, False]}, "differs in maximize"),
    ]:
        with pytest.raises(ValueError, match=message):
            jitde.pareto(fun, max_evals=900, **options, **changes)


def test_names_integers_and_a_guess():
    recorder = Recorder(lambda x: (x[0] + np.log10(x[1]) ** 2, x[2] / x[0]))
    bounds = {"n": (1, 8), "gap": (1e-9, 1e3), "load": 4}
    front = jitde.pareto(recorder, bounds, integrality="n", log_scale="gap", x0={"n": 3, "gap": 0.5}, **SHORT)
    assert recorder.points[0].tolist() == [3, 0.5, 4]
    assert front.params["n"].tolist() == [*range(1, 9)]
    np.testing.assert_allclose(front.params["gap"], 1, rtol=0.1)
    assert list(front.to_pandas()) == ["n", "gap", "load", "fun[0]", "fun[1]"]


@pytest.mark.parametrize(("variant", "upper"), [("auto", np.inf), ("gde3", np.inf), ("auto", 1)])
def test_a_front_along_a_constraint(variant, upper):
    ring = NonlinearConstraint(lambda x: x @ x, 1, upper)
    front = jitde.pareto(lambda x: x, [(0, 2)] * 2, constraints=ring, variant=variant, max_evals=8000, size=30, seed=1)
    radii = np.linalg.norm(front.x, axis=1)
    assert len(radii) == 30
    assert 1 - 1e-6 <= radii.min() <= np.median(radii) < 1.005
    assert np.diff(np.arctan2(*front.x.T), prepend=0, append=np.pi / 2).max() < 0.2


def test_constraints_in_too_many_dimensions_for_a_descent():
    limit = LinearConstraint(np.eye(70)[0], lb=0.2)
    front = jitde.pareto(zdt1, [(0, 1)] * 70, args=ONES, constraints=limit, max_evals=50_000, seed=1)
    np.testing.assert_allclose(front.fun[[0, -1]], [[0.2, 1 - 0.2**0.5], [1, 0]], atol=0.01)


@VARIANTS
@pytest.mark.parametrize("keep_feasible", [False, True])
def test_no_feasible_point(variant, keep_feasible):
    limit = LinearConstraint([[1]], lb=9, keep_feasible=keep_feasible)
    front = jitde.pareto(schaffer, box(1), constraints=limit, variant=variant, seed=1)
    assert (front.success, front.x.shape) == (False, (0, 1))
    assert "No feasible point" in repr(front)


@VARIANTS
@pytest.mark.parametrize("bad", [np.nan, -np.inf])
def test_a_value_that_is_not_finite_never_enters(variant, bad):
    front = jitde.pareto(lambda x: (x[0] ** 2, bad if x[0] > 1 else 2 - x[0]), box(1), variant=variant, **SHORT)
    assert 0.99 < front.x.max() <= 1
    nothing = jitde.pareto(lambda x: (0, bad), box(1), variant=variant)
    assert (nothing.success, len(nothing.x)) == (False, 0)
    assert "NaN or infinite" in nothing.message


def test_huge_penalties_do_not_set_the_scale():
    front = jitde.pareto(lambda x: (x[0] ** 2, (x[0] - 2) ** 2 + 1e200 * (x[0] < -1)), box(1), **SHORT)
    assert len(front.x) == 100
    np.testing.assert_allclose(front.x[[0, -1], 0], [0, 2], atol=0.01)


def test_fronts_of_one_point():
    agreeing = jitde.pareto(lambda x: (abs(x[0] - 1), 7), box(1), seed=1)
    assert (agreeing.success, agreeing.x.round(4).tolist()) == (True, [[1]])
    assert jitde.pareto(schaffer, [(1, 1)]).fun.tolist() == [[1, 1]]
    assert "flat" in jitde.pareto(lambda x: (0, 0), box(1)).message
    assert abs(jitde.pareto(schaffer, box(1), size=1, **SHORT).x.item() - 1) < 0.5


def test_an_exception_brings_the_front_so_far():
    def fun(x):
        if len(recorder.values) == 10:
            raise KeyError("enough")
        return schaffer(x)

    with pytest.raises(KeyError) as caught:
        jitde.pareto(recorder := Recorder(fun), box(1), seed=1)
    front = caught.value.result
    assert (front.nfev, front.stop) == (10, "interrupted")
    assert front.fun[0, 0] == min(first for first, _ in recorder.values)


def test_max_time():
    assert jitde.pareto(schaffer, box(1), max_evals=10**12, max_time=0.05).stop == "max_time"


def test_a_front_is_saved_and_drawn(tmp_path):
    front = jitde.pareto(dtlz2, dict(zip("abcdef", UNIT, strict=True)), args=(3,), **SHORT)
    front.save(tmp_path / "front")
    for copy in (jitde.Front.load(tmp_path / "front"), pickle.loads(pickle.dumps(front))):
        assert_same_front(copy, front)
        assert (list(copy.params), copy.path, repr(copy)) == (list("abcdef"), front.path, repr(front))
    pairs = jitde.plot.front(front, ["$a$", "b", "c"]).child_axes
    assert [(one.get_xlabel(), one.get_ylabel()) for one in pairs] == [("", "b"), (r"\$a\$", "c"), ("b", "")]
    np.testing.assert_array_equal(pairs[2].collections[0].get_offsets(), front.fun[:, 1:])
    two = jitde.pareto(schaffer, box(1), max_evals=99)
    np.testing.assert_array_equal(jitde.plot.front(two).collections[0].get_offsets(), two.fun)
    pyplot.close("all")


@njit
def fickle(x, count):
    return np.zeros(count + (x[0] > 4))


@pytest.mark.parametrize(
    ("fun", "options", "message"),
    [
        (lambda x: x[0], {}, "use jitde.minimize"),
        (jitde.problems.sphere.fun, {}, "use jitde.minimize"),
        (lambda xs: xs[:, 0], {"vectorized": True}, "use jitde.minimize"),
        (lambda xs: xs.T.repeat(2, 0), {"vectorized": True}, r"shape \(20, M\)"),
        (fickle, {"args": (0,)}, "two objectives or more"),
        (fickle, {"args": (2,)}, "objectives must not change"),
        (fickle.py_func, {"args": (2,)}, "objectives must not change"),
        (lambda x: schaffer(x) if x[0] < 4 else np.inf, {}, "return NaN for each"),
        (fickle, {"args": (17,)}, "the limit is 16"),
        (fickle.py_func, {"args": (17,)}, "the limit is 16"),
        (lambda x: ("a", 1), {}, "real numbers"),
        (schaffer, {"maximize": [True] * 3}, "returns 2 objectives, but maximize has 3"),
        (schaffer, {"maximize": [True]}, "maximize must be"),
        (schaffer, {"size": 0}, "size must be a whole number from 1"),
        (schaffer, {"variant": "lshade"}, "'auto', 'gde3'"),
        (schaffer, {"F": 0.5}, "it is for 'gde3'"),
        (schaffer, {"target": 0}, "unknown option 'target'"),
    ],
)
def test_errors(fun, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jitde.pareto(fun, box(1), seed=1, **options)


@pytest.mark.parametrize("penalty", [1e4, 1e10])
@pytest.mark.parametrize("is_added", [False, True])
def test_a_penalty_in_one_objective_leaves_the_rest_of_the_front(penalty, is_added):
    def penalised(x):
        near, far = np.sum(x**2), np.sum((x - 2) ** 2)
        return near, penalty + is_added * far if near < 1 else far

    front = jitde.pareto(penalised, [(-5, 5)] * 3, **SHORT)
    real = front.fun[front.fun[:, 1] < penalty]
    assert len(real) > (75 if is_added else 90) and real[-1, 0] > 11.5  # an added one makes a piece of its own
    np.testing.assert_allclose(np.median(np.sqrt(real).sum(axis=1)), 12**0.5, rtol=0.01)


def test_a_lone_point_at_a_far_corner_is_no_penalty():
    for seed in range(12):
        front = jitde.pareto(dtlz2, [(0, 1)] * 12, args=(3,), max_evals=3000, seed=seed)
        assert np.histogram(front.fun.ravel(), 4, (0, 1))[0].min() > 30
        assert front.fun.max(axis=0).min() > 0.95
