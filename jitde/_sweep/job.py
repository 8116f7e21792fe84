"""A checked sweep: all that is needed to do any of its runs, anywhere."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._engine.engine import constraint_table
from .._engine.memory import Sizes, sizes_of
from .._request.box import Names, check_inside, check_kinds, count_free
from .._request.config import CHECKS, SIZED, check_each, check_members, check_together, is_axis, refuse_unknown
from .._request.constraints import ConstraintTable
from .._request.limits import MAX_RUNS
from .._request.names import bounds_in_order, names_in, point_in_order
from .._request.options import Config, Schedule, seed_key
from .._request.variants import VARIANT_OPTIONS, Variant, takes
from ..kernels.sweep import run_seed
from .axes import Swept, each, find_axes
from .outputs import Fields, run_fields

_PROBED_RUNS = 32


@dataclass(frozen=True)
class Job:
    fun: Any
    config: Config  # of the first run, but with the sweep's seed
    swept: list[Swept]
    count: int
    repeats: int
    sizes: Sizes
    any_fixed: bool
    table: ConstraintTable | None = None
    order: np.ndarray | None = None  # each run's place in the results, if they are not done in that order

    @property
    def fields(self) -> Fields:
        return run_fields(len(self.config.bounds)) | {"fun_stderr": (np.float64, ())}

    def place_of(self, index: Any) -> Any:
        return index if self.order is None else self.order[index]

    def with_seeds(self) -> Self:
        """Called once the seed is settled, for jobs whose runs do not take theirs from their index."""
        return self

    def values_of(self, target: str) -> Any:
        return next((swept.values for swept in self.swept if swept.target == target), None)

    def args_of(self, index: int) -> tuple[Any, ...]:
        args = list(self.config.args)
        for swept in self.swept:
            if isinstance(swept.target, int):
                args[swept.target] = swept.values[swept.place(index)]
        return tuple(args)

    def config_of(self, index: int) -> Config:
        """The options with which `minimize` repeats one run."""
        changes: dict[str, Any] = {}
        for swept in self.swept:
            if isinstance(swept.target, int):
                continue
            value = swept.values[swept.place(index)]
            if swept.target in ("F", "CR"):
                changes[swept.target] = Schedule(*value.item())
            else:
                changes[swept.target] = value.item() if isinstance(value, np.generic) else value
        if "seed" not in changes:
            changes["seed"] = run_seed(seed_key(self.config.seed), index)
        elif self.repeats:
            changes["seed"] = run_seed(changes["seed"], index % self.repeats)
        variant = changes.get("variant", self.config.variant)
        changes |= {option: None for option in VARIANT_OPTIONS if not takes(variant, option)}
        return self.config._replace(args=self.args_of(index), executor=None, checkpoint=None, **changes)


def _first(value: Any) -> Any:
    return value.values[0] if isinstance(value, each) else value


def _in_order(value: Any, convert: Callable[[Any, Names], Any], names: Names) -> Any:
    """An axis over dicts as one over arrays."""
    if not (isinstance(value, each) and isinstance(value.values[0], Mapping)):
        return value
    return each([convert(one, names) for one in value.values], value.name)


def _refuse_hidden_axes(bounds: Any, options: Mapping[str, Any]) -> None:
    args = options.get("args")
    for name, value in (
        ("bounds", bounds),
        *options.items(),
        *(("args", part) for part in (args if isinstance(args, tuple) else ())),
    ):
        if isinstance(value, list | tuple) and value is not args and any(map(is_axis, value[:1000])):
            raise TypeError(
                f"each(...) inside a list or tuple in {name} cannot be swept; put each round the whole value"
            )


def _check_across_axes(config: Config, swept: dict[str | int, Swept], variants: list[Variant]) -> None:
    """What `check_together` checks for the first run, for all the others."""
    bounds, x0 = swept.get("bounds"), swept.get("x0")
    boxes = bounds.values if bounds else config.bounds[None]
    check_kinds(boxes, config.integrality, config.log_scale, config.names)
    # A point lies in every box if it lies in their intersection.
    common = np.stack([boxes[..., 0].max(axis=0), boxes[..., 1].min(axis=0)], axis=-1)
    if config.x0 is not None:
        paired = bounds is not None and x0 is not None and (bounds.period, bounds.length) == (x0.period, x0.length)
        check_inside(
            "x0",
            x0.values if x0 else config.x0,
            boxes if paired else common,
            config.integrality,
            bool(x0 or config.names),
            config.names,
        )
    if isinstance(config.init, np.ndarray):
        check_inside("init", config.init, common)
    if sizes := swept.get("pop_size"):
        if isinstance(config.init, np.ndarray):
            raise ValueError("pop_size cannot be swept when init is an array, which fixes the number of members")
        variant = swept.get("variant")
        paired = variant is not None and (variant.period, variant.length) == (sizes.period, sizes.length)
        for one, size in zip(variants, sizes.values if paired else [sizes.values.min()] * len(variants), strict=True):
            check_members(one, size, "pop_size")


def _probe_constraints(job: Job) -> ConstraintTable | None:
    """Any run can tell how many values the constraints have, so one with bad data is passed over."""
    for index in range(min(job.count, _PROBED_RUNS) - 1):
        try:
            return constraint_table(job.config_of(index * job.count // min(job.count, _PROBED_RUNS)))
        except Exception:
            continue
    return constraint_table(job.config_of(job.count - 1))


def make_job(
    fun: Any, bounds: Any, repeats: int | None, options: Mapping[str, Any]
) -> tuple[Job, dict[str, int], dict[str, np.ndarray]]:
    """The job, with the lengths and labels of its axes."""
    for name, value in options.items():
        refuse_unknown(name, [*CHECKS, *SIZED, "repeats"])
        if name in ("callback", "history") and value:
            raise TypeError(
                f"{name} is for one run, not a sweep; repeat a run with minimize(..., seed=int(result.seed[i]))"
            )
    _refuse_hidden_axes(bounds, options)
    names = names_in(_first(bounds))
    options = {
        name: _in_order(value, point_in_order, names) if name == "x0" else value for name, value in options.items()
    }
    lengths, labels, swept = find_axes(fun, _in_order(bounds, bounds_in_order, names), options, repeats)
    if (count := math.prod(lengths.values())) > MAX_RUNS:
        raise ValueError(f"the axes {lengths} make {count:,} runs, but the limit is {MAX_RUNS:,}; split the sweep")
    by_target = {one.target: one for one in swept}
    firsts = {name: _first(value) for name, value in options.items()}
    if isinstance(options.get("args"), tuple):
        firsts["args"] = tuple(
            by_target[k].values[0] if k in by_target else value for k, value in enumerate(options["args"])
        )
    config = check_each(_first(bounds), firsts)
    variants = by_target["variant"].values if "variant" in by_target else [config.variant]
    checked_below: Any = {name: None for name in ("pop_size", "x0") if name in by_target}
    check_together(config._replace(**checked_below), variants)
    _check_across_axes(config, by_target, variants)
    free = count_free(by_target["bounds"].values if "bounds" in by_target else config.bounds[None], config.integrality)
    pop_size = int(by_target["pop_size"].values.max()) if "pop_size" in by_target else config.pop_size
    each_size = [sizes_of(config._replace(variant=one, pop_size=pop_size), int(free.max())) for one in set(variants)]
    sizes = Sizes(*map(max, zip(*each_size, strict=True)))
    job = Job(fun, config, swept, count, repeats or 0, sizes, bool(free.min() < len(config.bounds)))
    return (replace(job, table=_probe_constraints(job)) if config.constraints else job), lengths, labels
