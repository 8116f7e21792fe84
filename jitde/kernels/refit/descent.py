"""A bounded Levenberg-Marquardt descent for each task, and what is left of the Jacobian for parameters that it held."""

import math

from ..._runtime.primitives import copy_bytes
from ..._runtime.spans import start_address
from ..._runtime.stages import call, compact_stage, inlined
from ..._vectors.lanes import LANES, greater, lesser
from ..core.curve import Curve
from .slopes import rounding_of_slopes
from .tasks import Refit, report

VALUE, NFEV, SLOPE_ROUNDING, BLOCK = range(4)  # in a result
_SETTLED, _ROUNDING = 1e-12, 1e-31  # of the loss, and of the data's size
_LEAST_DAMPING = 1e-5


@inlined
def _leaves_box(refit: Refit, k: int, move: float) -> bool:
    j = refit.order[k]
    return (move < 0 and refit.point[j] <= refit.bounds[j, 0]) or (move > 0 and refit.point[j] >= refit.bounds[j, 1])


@inlined
def _freeze_by_gradient(refit: Refit) -> None:
    for k in range(refit.moving):
        gradient = square = 0.0
        for i in range(k + 1):
            gradient += refit.jacobian[i, k] * refit.jacobian[i, refit.columns]
            square += refit.jacobian[i, k] ** 2
        refit.is_frozen[k] = _leaves_box(refit, k, -gradient)
        refit.scales[k] = greater(math.sqrt(square), refit.scales[k] / 2)


@compact_stage
def solve_step(refit: Refit) -> None:
    """Fill `move` and `gain`, from the triangle of the Jacobian with the damping below it."""
    count, triangle = refit.columns, refit.triangle
    length = (count + refit.moving + LANES) // LANES * LANES
    for k in range(count + 1):
        is_free = k >= refit.moving or not refit.is_frozen[k]
        for i in range(length):
            refit.rows[k, i] = refit.jacobian[i, k] if i <= k and is_free else 0.0
        if k < refit.moving and is_free:
            refit.rows[k, count + 1 + k] = math.sqrt(refit.damping) * refit.scales[k]
    call(refit.triangulate, refit, length)
    refit.gain = 0.0
    for k in range(refit.moving - 1, -1, -1):
        rest = -triangle[k, count]
        for other in range(k + 1, refit.moving):
            rest -= triangle[k, other] * refit.move[other]
        refit.move[k] = rest / triangle[k, k] if triangle[k, k] > 0 else 0.0
        refit.gain += triangle[k, count] ** 2


@inlined
def _propose(refit: Refit) -> None:
    _freeze_by_gradient(refit)
    has_changed = True
    while has_changed:
        call(refit.solve, refit)
        has_changed = False
        for k in range(refit.moving):
            if not has_changed and _leaves_box(refit, k, refit.move[k]):
                refit.is_frozen[k], has_changed = 1, True
    for k in range(refit.moving):
        j = refit.order[k]
        refit.probe[j] = lesser(greater(refit.point[j] + refit.move[k], refit.bounds[j, 0]), refit.bounds[j, 1])


@inlined
def _loss_at_probe(refit: Refit, curve: Curve) -> float:
    call(refit.evaluate, refit, 0, 1)
    call(refit.loss, refit, 0)
    return curve.value if curve.value < math.inf else math.inf


@inlined
def _descend(refit: Refit, curve: Curve, value: float) -> float:
    refit.damping, growth = refit.first_damping, 4.0
    for _ in range(refit.most_steps):
        _propose(refit)
        if not refit.gain > _SETTLED * value + _ROUNDING * refit.size:
            if refit.damping == 0 or growth > 4:
                break
            refit.damping = 0.0  # along a valley, damping hides what there is to gain
            continue
        if refit.nfev + 1 + 2 * refit.columns > refit.most_evals:
            break
        tried = _loss_at_probe(refit, curve)
        if tried < value:
            refit.damping *= 0.1 if value - tried > 0.5 * refit.gain else 1.0
            value, growth = tried, 4.0
            for k in range(refit.moving):
                refit.point[refit.order[k]] = refit.probe[refit.order[k]]
            call(refit.linearise, refit)
        else:
            refit.damping, growth = greater(refit.damping * growth, _LEAST_DAMPING), 2 * growth
    return value


@inlined
def _write_block(refit: Refit) -> None:
    """A held parameter that the others make up for gets exact zeros, so that no sum over curves makes more of it."""
    count, side = refit.columns + 1, refit.reported
    for k in range(count - side, count):
        left = 0.0
        for i in range(refit.moving, k + 1):
            left += refit.triangle[i, k] ** 2
        is_left = left > refit.tolerance**2 * refit.lengths[k]
        for i in range(count - side, count):
            entry = refit.triangle[i, k] if is_left or i < refit.moving else 0.0
            refit.result[BLOCK + (i - count + side) * side + k - count + side] = entry


@compact_stage
def descend_tasks(refit: Refit, curve: Curve, first: int, last: int) -> None:
    dim = len(refit.bounds)
    for index in range(first, last):
        call(refit.load, refit, index)
        value = _loss_at_probe(refit, curve)
        for at in range(refit.result_size):
            refit.result[at] = 0.0
        if value < math.inf and refit.columns:
            call(refit.linearise, refit)
            if refit.is_for_errors:
                refit.result[SLOPE_ROUNDING] = rounding_of_slopes(refit, curve)
            else:
                value = _descend(refit, curve, value)
                if refit.reported:
                    refit.damping = 0.0
                    _freeze_by_gradient(refit)
                    call(refit.solve, refit)
            _write_block(refit)
        refit.result[VALUE], refit.result[NFEV] = value, refit.nfev
        copy_bytes(refit.points_at + 8 * dim * index, start_address(refit.point), 8 * dim)
        report(refit, index)
