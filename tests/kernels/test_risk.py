import numpy as np
import pytest

from jitde.kernels.auto.risk import chance_of_better


def test_a_basin_that_was_found_once_proves_nothing():
    assert chance_of_better(1, 1, 1) == chance_of_better(1000, 1, 2) == chance_of_better(0, 0, 0) == 1


@pytest.mark.parametrize("restarts", [20, 100])
def test_the_estimate_is_no_less_than_the_true_chance_on_random_landscapes(restarts):
    rng, estimated, true = np.random.default_rng(1), [], []
    for _ in range(3000):
        sizes = rng.dirichlet(np.ones(rng.integers(1, 30)))  # of the basins, from the deepest on
        counts = rng.multinomial(restarts, sizes)
        best = np.flatnonzero(counts)[0]
        if counts[best] > 3:
            estimated.append(chance_of_better(restarts, counts[best], np.count_nonzero(counts)))
            true.append(sizes[:best].sum() / sizes[: best + 1].sum())
    assert np.mean(true) < np.mean(estimated) < 3 * np.mean(true)
