"""A checked fit, and the search of each of its curves on the sweep's machinery."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numba import TypingError

from .._compiler.analysis.inspection import is_compiled
from .._engine.memory import sizes_of
from .._objective.model import CompiledModel, Misfit, compile_curve_model, model_values, uncompilable
from .._request.box import count_free
from .._request.config import check_each
from .._request.options import Config, CurveRules, seed_key
from .._request.values import WrongShape
from .._sweep.axes import Swept
from .._sweep.driver import carry_out
from .._sweep.job import Job
from .._sweep.outputs import Fields, run_fields
from ..kernels.core.curve import CAUCHY, HUBER, LINEAR_LOSS, POISSON, SOFT_L1
from ..kernels.sweep import run_seed
from .binding import BoundModel, hidden_of
from .curves import Curves
from .data import Data
from .runners import FitRunner
from .whitening import whitened

LOSSES = {"linear": LINEAR_LOSS, "soft_l1": SOFT_L1, "huber": HUBER, "cauchy": CAUCHY, "poisson": POISSON}
_EVALS_PER_DIM = 20_000
_AS_IN_SWEEP = "variant max_evals stop_early max_time seed threads executor progress checkpoint".split()  # noqa: SIM905
Arrays = dict[str, np.ndarray]


class Task(NamedTuple):
    """Its parameters include the hidden ones. What it has for each curve is in the order of the runs."""

    model: Any  # as the fit calls it
    compiled: CompiledModel | None
    data: Data
    box: np.ndarray  # one, or one for each curve
    x0: np.ndarray | None  # the same
    config: Config
    seed_is_free: bool = False
    present: Callable[[Arrays], Any] = dict  # makes what an exception hands over of the work so far

    @property
    def count_of_curves(self) -> int:
        return math.prod(self.data.shape)

    @property
    def rules(self) -> CurveRules:
        assert self.config.curve
        return self.config.curve

    def boxes(self) -> np.ndarray:
        return np.broadcast_to(self.box, (self.count_of_curves, *self.box.shape[-2:]))

    def with_options(self, **options: Any) -> Self:
        return self._replace(config=self.config._replace(**options))

    def part(self, runs: np.ndarray) -> Self:
        """Of these curves, in rising order, read into memory."""
        data = self.data.part(runs)
        return self._replace(
            data=data,
            box=self.box[runs] if self.box.ndim == 3 else self.box,
            x0=self.x0[runs] if self.x0 is not None and self.x0.ndim == 2 else self.x0,
            config=self.config._replace(curve=self.rules._replace(samples=data.samples)),
            present=lambda arrays: None,
        )


def fields_of(dim: int) -> Fields:
    notes: Fields = {"fallback": (np.int8, ()), "unscanned": (np.int32, ())}
    return run_fields(dim) | {"cov": (np.float64, (dim, dim)), "dof": (np.int64, ())} | notes


@dataclass(frozen=True)
class FitJob(Job):
    @property
    def fields(self) -> Fields:
        return fields_of(len(self.config.bounds))

    def with_seeds(self) -> Self:
        """One curve takes the seed itself. Of many, each takes that of its place, in whatever order they are done."""
        seed = seed_key(self.config.seed)
        if not any(swept.target == 1 for swept in self.swept):
            return replace(self, swept=[Swept("seed", np.array([seed]))])
        if self.order is None:
            return self
        return replace(self, swept=[*self.swept, Swept("seed", run_seed(seed, self.order), 1, self.count)])


def inner_point(box: np.ndarray, x0: np.ndarray | None) -> np.ndarray:
    """The guess, or else a point off the middle, since models are often singular at zero."""
    with np.errstate(invalid="ignore"):
        point = box[..., 0] + 0.5625 * (box[..., 1] - box[..., 0])
    return point if x0 is None else np.where(np.isnan(x0), point, x0)


def _try_model(model: Any, data: Data, point: np.ndarray) -> None:
    """A wrong shape is found now. Whatever else the model raises here, it may not elsewhere."""
    try:
        model_values(model, data.t[len(data.t) - 1] if isinstance(data.t, Curves) else data.t, point, data.is_complex)
    except WrongShape:
        raise
    except TypingError as error:
        raise uncompilable("the arguments that are bound to it", error) from None
    except Exception:
        return


def _compile(model: Any, data: Data, point: np.ndarray) -> tuple[Any, CompiledModel | None]:
    shape, function = (data.coordinates, len(point), data.grid), model
    if isinstance(model, BoundModel):
        function = model.compiled(lambda function: compile_curve_model(function, *shape))
    compiled = function and compile_curve_model(function, *shape)
    if compiled or (isinstance(model, BoundModel) and is_compiled(model.function)):
        _try_model(function if compiled else model, data, point)
    return (function, compiled) if compiled else (model, None)


def joined(first: np.ndarray, second: np.ndarray, own_dims: int = 1) -> np.ndarray:
    """Parameters and further ones, of which either may be given once or for each curve."""
    lead = max(first.shape[:-own_dims], second.shape[:-own_dims])
    return np.concatenate([np.broadcast_to(one, lead + one.shape[-own_dims:]) for one in (first, second)], -own_dims)


def make_task(
    model: Any,
    data: Data,
    box: np.ndarray,
    x0: np.ndarray | None,
    covariance: np.ndarray | None,
    options: Mapping[str, Any],
) -> Task:
    """From what is in the order of the curves. The options `loss`, `f_scale` and `absolute_sigma` are checked."""
    count, log_scale = box.shape[-2], options.get("log_scale")
    if covariance is not None:
        model, data = whitened(model, count, data, covariance)
    if extra := (hidden := hidden_of(model)).shape[-1]:
        box = joined(box, np.stack([hidden, hidden], axis=-1), 2)
        x0 = None if x0 is None else joined(x0, np.full(extra, np.nan))
        log_scale = None if log_scale is None else np.append(log_scale, [False] * extra)
    if data.order is not None:
        box = box[data.order] if box.ndim == 3 else box
        x0 = x0[data.order] if x0 is not None and x0.ndim == 2 else x0
    last = inner_point(box[-1] if box.ndim == 3 else box, None if x0 is None else np.atleast_2d(x0)[-1])
    model, compiled = _compile(model, data, np.nan_to_num(last))
    rules = CurveRules(
        *(data.samples, data.coordinates, 1 + data.is_complex),
        *(LOSSES[options["loss"]], options["f_scale"], options["absolute_sigma"]),
    )
    given = {name: options[name] for name in _AS_IN_SWEEP if options.get(name) is not None}
    most_evals = _EVALS_PER_DIM * count * (2 if np.isinf(box).any() else 1)  # half is for searches far from the guess
    config = check_each([(0, 1)], {"stop_early": True, "max_evals": most_evals} | given)
    config = config._replace(bounds=np.zeros((len(last), 2)), log_scale=log_scale, polish=True, curve=rules)
    return Task(model, compiled, data, box, x0, config, "seed" not in given)


def job_of(task: Task) -> FitJob:
    data, box, x0, count = task.data, task.box, task.x0, task.count_of_curves
    boxes, parts = box.reshape(-1, *box.shape[-2:]), [data.t, data.y, data.sigma]
    free = count_free(boxes, None)
    config = task.config._replace(
        bounds=boxes[0],
        args=tuple(None if isinstance(part, Curves) else part for part in parts),
        x0=None if x0 is None else np.atleast_2d(x0)[0],
    )
    # y comes first, since its blocks are the ones to work by.
    swept = [Swept(k, parts[k], 1, count) for k in (1, 0, 2) if isinstance(parts[k], Curves)]
    for name, values, ndim in (("bounds", box, 3), ("x0", x0, 2)):
        if values is not None and values.ndim == ndim:
            swept.append(Swept(name, values, 1, count))
    sizes, any_fixed = sizes_of(config, int(free.max())), bool(free.min() < boxes.shape[1])
    return FitJob(
        Misfit(task.model, task.rules, data.grid), config, swept, count, 0, sizes, any_fixed, order=data.order
    )


def fit_each(task: Task, is_quiet: bool = False) -> Arrays:
    """Every curve by itself, within finite bounds. Unless it is quiet, failures are warned of or raised."""
    lengths = {f"axis {k}": length for k, length in enumerate(task.data.shape)}
    try:
        return carry_out(job_of(task), lengths, task.seed_is_free, FitRunner, dict, is_quiet)
    except BaseException as error:
        if isinstance(arrays := getattr(error, "result", None), dict) and "fallback" in arrays:
            error.result = task.present(arrays)  # type: ignore[attr-defined]
        raise
