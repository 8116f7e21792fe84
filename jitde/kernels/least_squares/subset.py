"""A long curve is explored on a subset of its samples, if its model is pointwise: one from each stretch of the curve.

The arrays over the samples are shortened in place, so every other kernel just sees a short curve.
"""

from ..._runtime.primitives import copy_bytes
from ..._runtime.records import set_extent
from ..._runtime.spans import start_address
from ..._runtime.stages import compact_stage, inlined
from ..._vectors.lanes import greater
from ..._vectors.splitmix import word
from ..core.curve import POISSON, Curve
from ..core.randomness import SAMPLE, below
from ..core.settings import Settings
from ..core.space import Space
from .jacobian import Jacobian
from .projection import Survey

_FEWEST_SAMPLES, _SAMPLES_PER_PARAMETER = 128, 16
_LEAST_SAVING = 4
_T, _Y, _WEIGHTS, _RESIDUALS, _FACTORS, _PREDICTIONS = (
    Curve.fields[name].offset for name in ("t", "y", "weights", "residuals", "factors", "predictions")
)
_ROWS = Jacobian.fields["rows"].offset
_SURVEY_ROWS, _SURVEY_WEIGHTS = Survey.fields["rows"].offset, Survey.fields["weights"].offset


@inlined
def subset_size(space: Space, curve: Curve) -> int:
    """0 if there is to be none."""
    size = greater(_FEWEST_SAMPLES, _SAMPLES_PER_PARAMETER * space.dim)
    used = (curve.dof + space.dim) // (len(curve.y) // curve.stride)
    return size if curve.lane_values and not curve.is_tempered and used >= _LEAST_SAVING * size else 0


@inlined
def _set_stride(curve: Curve, jacobian: Jacobian, survey: Survey, stride: int) -> None:
    length, curve.stride = len(curve.y) // curve.stride * stride, stride
    for field in (_Y, _WEIGHTS, _RESIDUALS, _FACTORS):
        set_extent(curve, field, 0, length)
    set_extent(curve, _T, 1, stride)
    set_extent(curve, _PREDICTIONS, 1, length)
    set_extent(jacobian, _ROWS, 1, length)
    set_extent(survey, _SURVEY_ROWS, 1, length)
    set_extent(survey, _SURVEY_WEIGHTS, 0, length)


@inlined
def read_t(curve: Curve) -> None:
    count = curve.samples
    for k in range(len(curve.t)):
        copy_bytes(start_address(curve.t[k]), curve.t_at + 8 * k * count, 8 * count)
        for i in range(count, curve.stride):
            curve.t[k, i] = curve.t[k, count - 1]


@compact_stage
def narrow(settings: Settings, space: Space, curve: Curve, jacobian: Jacobian, survey: Survey) -> None:
    """A sample drawn at random from each stretch has none of the aliases that every tenth one would have."""
    size, stride, parts = subset_size(space, curve), curve.stride, len(curve.y) // curve.stride
    used, chosen, seen, places = (curve.dof + space.dim) // parts, 0, 0, curve.residuals
    for i in range(curve.samples):
        if curve.weights[i] > 0 and chosen < size:
            first, last = chosen * used // size, (chosen + 1) * used // size
            if seen == first + below(word(settings.seed, SAMPLE + chosen), last - first):
                places[chosen], chosen = i, chosen + 1
            seen += 1
    curve.all_samples, curve.all_stride, curve.size = curve.samples, stride, 0.0
    _set_stride(curve, jacobian, survey, size)
    for k in range(len(curve.t)):
        for i in range(size):
            source = curve.t_at + 8 * (k * curve.samples + int(places[i]))
            copy_bytes(start_address(curve.t[k]) + 8 * i, source, 8)
    for part in range(parts):
        for i in range(size):
            at, source = part * size + i, 8 * (part * stride + int(places[i]))
            copy_bytes(start_address(curve.y) + 8 * at, start_address(curve.y) + source, 8)
            copy_bytes(start_address(curve.weights) + 8 * at, start_address(curve.weights) + source, 8)
            curve.factors[at] = curve.weights[at]
            curve.size += curve.y[at] if curve.loss == POISSON else (curve.y[at] * curve.weights[at]) ** 2
    curve.samples, curve.dof = size, size * parts - space.dim


@compact_stage
def widen(curve: Curve, jacobian: Jacobian, survey: Survey) -> None:
    """The samples have to be weighed again after this."""
    _set_stride(curve, jacobian, survey, curve.all_stride)
    curve.samples, curve.all_samples = curve.all_samples, 0
    read_t(curve)
    for first in range(0, len(curve.y), curve.stride):
        for i in range(first + curve.samples, first + curve.stride):
            curve.y[i] = curve.weights[i] = 0.0
