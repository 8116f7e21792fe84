"""Timing on a machine whose speed drifts, and the form that tables take."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from time import perf_counter

Job = Callable[[], int]  # does some work, and returns the number of evaluations or runs in it
Table = list[list[str]]  # the first row is the heading


def nanoseconds_each(jobs: Mapping[str, Job], turns: int = 7) -> dict[str, float]:
    """The jobs take turns, so that a slow spell hits them all. The first turn compiles, and is left out."""
    samples = defaultdict(list)
    for name in [*jobs] * (1 + turns):
        began = perf_counter()
        count = jobs[name]()
        samples[name].append(1e9 * (perf_counter() - began) / count)
    return {name: min(times[1:]) for name, times in samples.items()}


def whole(numbers: Iterable[float]) -> list[str]:
    return [f"{number:,.0f}" for number in numbers]
