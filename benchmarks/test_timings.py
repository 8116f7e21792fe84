"""The timed jobs under pytest-benchmark, in groups that compare like with like."""

from typing import Any

import pytest

from . import jobs
from .timing import Job

GROUPS = {
    **{f"peers, {dim} x {members}": jobs.peers(dim, members) for dim, members in jobs.SIZES},
    **{f"variants, {dim} dimensions": jobs.variants(dim) for dim in (10, 30)},
    **{f"Python objective, {updating}": jobs.python_objective(updating) for updating in ("deferred", "immediate")},
    "scaling": jobs.scaling("rand/1/bin"),
}


@pytest.mark.parametrize(
    ("group", "job"),
    [
        pytest.param(group, job, id=f"{name} ({group})")
        for group, named in GROUPS.items()
        for name, job in named.items()
    ],
)
def test_evaluation(benchmark: Any, group: str, job: Job) -> None:
    """Jobs differ in length, so each is timed on a clock that is divided by its number of evaluations."""
    count, timer = job(), benchmark._timer
    benchmark.group, benchmark._timer = group, lambda: timer() / count
    assert benchmark.pedantic(job, rounds=5) == count > 0
