"""How far a fitted curve may be from the truth, and how far the samples scatter round it."""

import math

from ..._runtime.primitives import copy_bytes
from ..._runtime.spans import start_address
from ..._runtime.stages import call, compact_stage, inlined
from ..core.curve import Curve, robust_terms
from .tasks import Refit, report

_SAME_VALUES = 1e-7
_LOST = 1e-13  # a variance that is less of its terms than this is their rounding


@inlined
def _evaluate_with_proof(refit: Refit, curve: Curve) -> None:
    """The values are the user's function's own. The lanes were proved on other samples, so they are held to them."""
    lanes, slopes, rows, spare = curve.lane_values, curve.lane_slopes, curve.predictions, len(refit.bounds) + 1
    call(refit.evaluate, refit, 0, 1)
    if lanes:
        curve.lane_values = curve.lane_slopes = 0
        call(refit.evaluate, refit, spare, 0)
        size = gap = 0.0
        for i in range(len(curve.y)):
            if curve.weights[i] > 0 and abs(rows[spare, i]) < math.inf:
                size, gap = size + rows[spare, i] ** 2, gap + (rows[spare, i] - rows[0, i]) ** 2
            rows[0, i] = rows[spare, i]
        if gap <= _SAME_VALUES**2 * size:
            curve.lane_values, curve.lane_slopes = lanes, slopes
        else:
            refit.has_slopes = 0


@inlined
def _variance_at(refit: Refit, curve: Curve, i: int) -> float:
    """Negative if rounding has swallowed it."""
    variance = terms = 0.0
    for k in range(refit.columns):
        j = refit.order[k]
        slope = curve.predictions[1 + j, i]
        if slope != 0:
            if curve.cov[j, j] == math.inf:
                return math.inf
            terms += slope * slope * curve.cov[j, j]
            for other in range(k):
                if curve.cov[refit.order[other], refit.order[other]] < math.inf:
                    variance += (
                        2 * slope * curve.cov[j, refit.order[other]] * curve.predictions[1 + refit.order[other], i]
                    )
    return -1.0 if variance + terms < _LOST * terms else variance + terms


@inlined
def _variance_by_root(refit: Refit, curve: Curve, i: int) -> float:
    """`cov` holds S, where the covariance is S S'. That loses half as many digits."""
    variance = 0.0
    for column in range(len(curve.cov)):
        share = 0.0
        for k in range(refit.columns):
            share += curve.predictions[1 + refit.order[k], i] * curve.cov[refit.order[k], column]
        variance += share * share
    return variance


@compact_stage
def propagate_errors(refit: Refit, curve: Curve, first: int, last: int) -> None:
    """A result holds the model's values, and then their variances by the delta method."""
    size, lanes, slopes = 8 * len(curve.cov) ** 2, curve.lane_values, curve.lane_slopes
    for index in range(first, last):
        call(refit.load, refit, index)
        copy_bytes(start_address(curve.cov), refit.covariances_at + size * index, size)
        _evaluate_with_proof(refit, curve)
        for k in range(refit.columns):
            call(refit.differentiate, refit, refit.order[k])
        at = 0
        for start in range(0, len(curve.y), curve.stride):
            for i in range(start, start + curve.samples):
                refit.result[at] = curve.predictions[0, i]
                refit.result[refit.result_size // 2 + at] = (
                    _variance_by_root(refit, curve, i) if refit.has_roots else _variance_at(refit, curve, i)
                )
                at += 1
        curve.lane_values, curve.lane_slopes = lanes, slopes
        report(refit, index)


@compact_stage
def sum_robust_terms(refit: Refit, curve: Curve, first: int, last: int) -> None:
    """A result counts the residuals within the scale, and the sums of pulls squared, bends, and bends squared."""
    for index in range(first, last):
        call(refit.load, refit, index)
        call(refit.evaluate, refit, 0, 0)
        inside = pulls = bends = squares = 0.0
        for i in range(len(curve.y)):
            if curve.weights[i] > 0:
                residual = (curve.predictions[0, i] - curve.y[i]) * curve.weights[i]
                _, slope, bend = robust_terms(curve.loss, (residual / curve.loss_scale) ** 2)
                inside, pulls = inside + (abs(residual) <= curve.loss_scale), pulls + (slope * residual) ** 2
                bends, squares = bends + bend, squares + bend * bend
        refit.result[0], refit.result[1], refit.result[2], refit.result[3] = inside, pulls, bends, squares
        report(refit, index)
