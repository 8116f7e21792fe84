"""The adaptive variants: their bookkeeping against the papers' formulas, and their results against published ones."""

import numpy as np
import pytest

import jitde
from jitde import problems

from ..support import ADAPTIVE, box, rastrigin, sphere

pytestmark = pytest.mark.kernels


def one_generation(variant, dim=6, **options):
    """The state after a generation, with the F, CR and gain of each success."""
    solver = jitde.Solver(None, box(dim), variant=variant, seed=2, **options)
    parents = solver.ask()
    old = problems.sphere.numpy(parents)
    solver.tell(old)
    new, state = problems.sphere.numpy(solver.ask()), solver._engine.run
    won = np.flatnonzero(new < old)
    F, CR = state.plan.F[won], state.plan.CR[won]
    solver.tell(new)
    return solver, parents[won], F, CR, (old - new)[won]


def lehmer(values, weights):
    return np.sum(weights * values**2) / np.sum(weights * values)


@pytest.mark.parametrize("variant", ["jade", "shade", "lshade", "jso"])
def test_memory_and_archive_follow_the_paper(variant):
    solver, parents, F, CR, gain = one_generation(variant)
    expected = {
        "jade": (0.45 + 0.1 * lehmer(F, 1), 0.45 + 0.1 * CR.mean()),
        "shade": (lehmer(F, gain), np.average(CR, weights=gain)),
        "lshade": (lehmer(F, gain), lehmer(CR, gain)),
        "jso": ((0.3 + lehmer(F, gain)) / 2, (0.8 + lehmer(CR, gain)) / 2),
    }
    memory = solver._engine.run.memory
    assert (memory.slot_F[0], memory.slot_CR[0]) == pytest.approx(expected[variant])
    np.testing.assert_array_equal(solver.result().archive, parents[problems.sphere.numpy(parents).argsort()])


def test_jso_clamps_its_early_draws():
    _, _, F, CR, _ = one_generation("jso", 20)
    assert (F.max(), CR.min()) == (0.7, 0.7)


def test_jde_keeps_the_parameters_of_winners():
    solver, _, F, CR, _ = one_generation("jde", pop_size=4000)
    memory = solver._engine.run.memory
    assert np.mean(F != 0.5) == pytest.approx(0.1, abs=0.03)
    assert 0.1 <= F.min() < 0.2
    assert set(memory.member_F[:4000]) == set(F)
    assert set(memory.member_CR[:4000]) == set(CR)


@pytest.mark.parametrize(
    ("variant", "first", "rounding"), [("lshade", 180, 0.5), ("jso", 182, 0.5), ("lsrtde", 200, 0)]
)
def test_population_shrinks_in_a_straight_line(variant, first, rounding):
    spent = jitde.minimize(rastrigin, box(10), variant=variant, max_evals=20_000, tol=0, history=True).history.nfev
    assert spent[0] == first
    np.testing.assert_array_equal(np.diff(spent)[1:-1], (first + (4 - first) * (spent[1:-2] / 20_000) + rounding) // 1)


@pytest.mark.parametrize("size", [5, 64, 65, 333])
def test_ranking_is_a_stable_sort_with_nan_last(size):
    solver = jitde.Solver(None, box(2), variant="jade", pop_size=size, seed=1)
    values = np.random.default_rng(size).choice([*range(-20, 20), np.nan, np.nan], len(solver.ask()))
    solver.tell(values)
    np.testing.assert_array_equal(solver._engine.pool.order[:size], np.argsort(values, kind="stable"))


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1.7e308])
@pytest.mark.parametrize("variant", ADAPTIVE)
def test_bad_values_do_not_poison_the_adaptation(variant, bad):
    def holed(points):
        return np.where(points[:, 0] > -1, bad, ((points + 2) ** 2).sum(axis=1))

    assert jitde.minimize(holed, box(4), variant=variant, vectorized=True, seed=1).fun < 1e-10


# Mean errors at D = 30 with 100 members: Zhang and Sanderson 2009, Table IV; Tanabe and Fukunaga 2013, Table III.
@pytest.mark.parametrize(
    ("variant", "name", "generations", "published"),
    [
        ("rand/1/bin", "sphere", 1500, 9.8e-14),
        ("jade", "rastrigin", 1000, 1.4e-4),
        ("jade", "ackley", 500, 3.0e-9),
        ("shade", "rastrigin", 1000, 1.6e-2),
        ("shade", "ackley", 500, 2.5e-10),
    ],
)
def test_errors_match_the_classic_table(variant, name, generations, published):
    problem, options = problems.get(name), {"pop_size": 100, "max_generations": generations, "tol": 0}
    runs = jitde.sweep(problem.fun, problem.bounds(30), variant=variant, repeats=10, seed=1, **options)
    assert abs(np.log10(runs.fun.mean() / published)) < 1.5


@pytest.mark.parametrize("variant", ADAPTIVE)
def test_one_dimension(variant):
    assert jitde.minimize(sphere, box(1), variant=variant, seed=1).fun < 1e-12
