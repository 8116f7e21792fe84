"""The curve that a run fits, and the losses that turn a model's values into one number."""

import math

from ..._runtime.records import IntVector, Matrix, Record, Vector, array
from ..._runtime.stages import inlined, stage
from ..._vectors.lanes import LANES, broadcast, greater, load, multiply_add, store, total, where

LINEAR_LOSS, SOFT_L1, HUBER, CAUCHY, POISSON = range(5)
# How much of the lanes a fit did without, and why.
AS_OFFERED, SLOPES_DIFFER, VALUES_DIFFER, CAP_TOO_SMALL = range(4)
MOST_THREADS = 16  # on one curve
_LEAST_COUNT = 0.01  # where a model falls toward a count of zero, its Fisher weight would pin it there


class Curve(Record):
    """A row over the samples is padded to `stride`. For complex data it is two such rows: real, then imaginary."""

    samples: int
    stride: int
    loss: int
    loss_scale: float
    absolute_sigma: int
    cap: int  # on all evaluations
    precision: float  # of the model's values
    t_at: int  # the addresses of this curve's data
    y_at: int
    sigma_at: int
    arrays_at: int  # of the model's further arguments, packed
    as_written: int  # a stage that calls the user's model
    offered_values: int  # the model in lanes, if it runs so
    offered_slopes: int
    lane_values: int  # the same, for as long as this run trusts them
    lane_slopes: int
    wants_slopes: int  # with the next trial
    projected: int  # how many of the next trials are rated with their linear parameters solved for
    is_unscored: int  # whether the next trials are wanted only for the model's values
    all_samples: int  # and their stride, while `samples` and `stride` are those of a subset; else 0
    all_stride: int
    unscanned: int  # one more than a parameter whose scan the budget could not cover; else 0
    distrust: int  # what the fit's answer showed of the lanes; it is then done again
    fallback: int
    is_tempered: int  # whether some weights are lower than they will be at the end
    noise: float  # in the model's values, as a share of their size, if any beyond `precision` was found
    is_cut_short: int
    dof: int
    size: float  # the sum of the squares of the weighted data
    value: float  # the loss that was last taken
    t: Matrix = array("coordinates", "stride")
    model_t: Vector = array(lambda n: n.coordinates * n.stride)  # unpadded, for the model to do with as it likes
    y: Vector = array("length")
    weights: Vector = array("length")  # 0 for a sample that is skipped
    predictions: Matrix = array(lambda n: max(2 * n.dim + 2, 8), "length")  # by trials; or values, then derivatives
    residuals: Vector = array("length")  # with these, half the loss has the slope and curvature of a sum of squares
    factors: Vector = array("length")
    cov: Matrix = array("dim", "dim")


class Crew(Record):
    """The threads that share one long fit. Nothing here affects a result."""

    threads: int
    least_samples: int  # over all of its trials, for a generation to be worth sharing
    launch: int  # a stage
    copies_at: int  # of the run, one after another
    run_bytes: int
    parts: int
    ends: IntVector = array(lambda n: MOST_THREADS * bool(n.length))


@stage
def sum_of_squares(curve: Curve, row: int) -> None:
    predicted, y, weights, residuals = curve.predictions[row], curve.y, curve.weights, curve.residuals
    first = second = broadcast(0.0)
    for at in range(0, len(y), 2 * LANES):
        weight, next_weight = load(weights, at), load(weights, at + LANES)
        one = where(weight > 0, (load(predicted, at) - load(y, at)) * weight, 0.0)
        other = where(next_weight > 0, (load(predicted, at + LANES) - load(y, at + LANES)) * next_weight, 0.0)
        store(residuals, at, one)
        store(residuals, at + LANES, other)
        first, second = multiply_add(one, one, first), multiply_add(other, other, second)
    curve.value = total(first + second)


@inlined
def robust_terms(loss: int, square: float) -> tuple[float, float, float]:
    """SciPy's rho of a scaled residual's square z, with rho' and rho' + 2 z rho''."""
    if loss == CAUCHY:
        return math.log1p(square), 1 / (1 + square), (1 - square) / (1 + square) ** 2
    if loss == SOFT_L1:
        root = math.sqrt(1 + square)
        return 2 * square / (root + 1), 1 / root, 1 / (root * (1 + square))
    return (square, 1.0, 1.0) if square <= 1 else (2 * math.sqrt(square) - 1, 1 / math.sqrt(square), 0.0)


@inlined
def poisson_deviance(predicted: float, count: float) -> float:
    if not predicted >= 0:
        return math.inf
    if not count > 0:
        return 2 * predicted
    excess, ratio = (predicted - count) / count, predicted / count
    return 2 * (count * (excess - (math.log1p(excess) if excess > -0.5 else math.log(ratio)))) if ratio else math.inf


@stage
def reweighted_loss(curve: Curve, row: int) -> None:
    """A robust loss, or the Poisson deviance."""
    curve.value = 0.0
    for i in range(len(curve.y)):
        predicted, y, factor = curve.predictions[row, i], curve.y[i], curve.weights[i]
        residual = pull = 0.0
        if factor > 0 and curve.loss == POISSON:
            curve.value += poisson_deviance(predicted, y)
            factor, pull = (
                1 / math.sqrt(greater(predicted, 1e-6 * y if y > 0 else _LEAST_COUNT)),
                1 - y / predicted if y > 0 else 1.0,
            )
        elif factor > 0:
            residual = (predicted - y) * factor
            rho, slope, bend = robust_terms(curve.loss, (residual / curve.loss_scale) ** 2)
            curve.value += curve.loss_scale**2 * rho
            factor, pull = factor * math.sqrt(greater(bend, 0.5 * slope)), factor * slope * residual
        curve.factors[i], curve.residuals[i] = factor, pull / factor if factor > 0 else 0.0
