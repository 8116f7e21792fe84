"""What a `Fit` keeps of its input, and the task that can be made of that again."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._sweep.axes import each
from .data import Data, check_data, is_small
from .labels import Labels
from .task import Task, make_task

NOT_KEPT = "not kept"  # in place of a sigma or an argument that was too large or of a kind that no file holds


class Setup(NamedTuple):
    """What bands and intervals need besides. The second release kept none of it."""

    box: np.ndarray  # one, or one for each curve
    sigma: Any  # None if there was none; else as `fit` takes it
    covariance: np.ndarray | None
    loss: str
    f_scale: float
    absolute_sigma: bool
    is_complex: bool
    shared: list[int]
    fallback: int  # what the fit found of the model's lanes
    args: dict[str, Any]


class Sources(NamedTuple):
    """What was fitted."""

    model: Callable[..., Any] | None  # as `model(t, *x, *hidden)`
    t: np.ndarray  # of objects, if the curves differ in length
    has_own_t: bool  # whether each curve has
    y: Any  # None if it was too large to store
    labels: Labels
    whole: list[str] | None = None  # the fixed parameters that the model gets as integers
    setup: Setup | None = None

    def without_large_data(self, is_one_curve: bool) -> "Sources":
        """Many curves' data may be far larger than their results, or on disk."""
        if is_one_curve:
            return self
        setup = self.setup
        if setup and not (isinstance(setup.sigma, str | None) or is_small(setup.sigma)):
            setup = setup._replace(sigma=NOT_KEPT)
        return self._replace(y=self.y if self.y is not None and is_small(self.y) else None, setup=setup)

    def required_model(self) -> Callable[..., Any]:
        if self.model is None:
            raise ValueError("this Fit was loaded without its model; use Fit.load(path, model)")
        return self.model

    def required_setup(self) -> Setup:
        self.required_model()
        if self.setup is None:
            raise ValueError(
                "this Fit was stored by an earlier release, which kept neither its bounds nor its sigma and loss; "
                "repeat the fit, with x0=fit.x for one curve or x0=jitde.each(fit.x) for many"
            )
        return self.setup

    def data(self, y: Any, sigma: Any) -> Data:
        """Of the fit itself. What is given takes the place of what was kept."""
        y, sigma = self.y if y is None else y, self.required_setup().sigma if sigma is None else sigma
        if lacking := ["y"] * (y is None) + ["sigma"] * isinstance(sigma, str):
            raise ValueError(
                f"this Fit was stored without its {' and '.join(lacking)}, for their size; pass "
                + ", ".join(f"{name}=..." for name in lacking)
                + " as you gave them to fit"
            )
        return check_data(each(self.t) if self.has_own_t else self.t, y, sigma)[0]

    def blank_data(self, t: np.ndarray, is_own: bool, shape: tuple[int, ...]) -> Data:
        """Zeros at these samples."""
        zero = np.zeros((), complex if self.required_setup().is_complex else np.uint8)
        if t.dtype.kind == "O":
            return check_data(each(t), [np.broadcast_to(zero, one.shape[-1]) for one in t], None)[0]
        own = t.shape[len(shape) * is_own :]
        return check_data(each(t) if is_own else t, np.broadcast_to(zero, shape + own[len(own) > 1 :]), None)[0]

    def task(self, data: Data, is_weighted: bool = True) -> Task:
        setup = self.required_setup()
        options = {"loss": setup.loss, "f_scale": setup.f_scale, "absolute_sigma": setup.absolute_sigma, "seed": 0}
        return make_task(self.model, data, setup.box, None, setup.covariance if is_weighted else None, options)
