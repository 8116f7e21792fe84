"""A task is a curve and a point. Python lays out tables of them, and a kernel works through a range."""

import math

from ..._runtime.model_calls import call_model
from ..._runtime.primitives import copy_bytes
from ..._runtime.records import IntVector, Matrix, Record, Vector, array
from ..._runtime.spans import flat, start_address
from ..._runtime.stages import attempt, compact_stage, discard, inlined
from ..._vectors.lanes import whole_lanes
from ..core.curve import Curve

SAMPLES, T_AT, Y_AT, SIGMA_AT, BOX_AT = range(5)  # a row of the table of curves
CURVE, HELD = range(2)  # a row of the table of tasks; one parameter may be held where it is, or else this is -1


class Refit(Record):
    curves_at: int  # the addresses of the tables
    tasks_at: int
    points_at: int
    covariances_at: int
    has_roots: int  # whether that table holds their triangular roots
    results_at: int
    result_size: int
    in_python: int  # a function for `call_model` that evaluates a Python model at `probe` into a given row
    load: int  # stages
    evaluate: int
    differentiate: int
    loss: int
    triangulate: int
    linearise: int
    solve: int
    moving: int  # so many of `order` are fitted
    columns: int  # and so many have a column in the Jacobian
    reported: int  # the side of the triangle's last block, which goes into the result
    most_evals: int
    most_steps: int
    is_for_errors: int
    first_damping: float
    damping: float
    tolerance: float  # a column with less than this left of its length depends on the others
    gain: float  # that the step promises
    size: float  # the sum of the squares of the weighted data
    nfev: int
    has_slopes: int  # whether the predictions hold the lanes' derivatives
    task: IntVector = array(2)
    source: IntVector = array(5)
    order: IntVector = array("dim")
    is_frozen: IntVector = array("dim")  # by column
    is_rough: IntVector = array("dim")  # whether no step for its differences was good
    bounds: Matrix = array("dim", 2)
    point: Vector = array("width")
    probe: Vector = array("width")
    steps: Vector = array("dim")  # of differences
    gaps: Vector = array("dim")  # between the two secants of each difference, as shares of its slope
    scales: Vector = array("dim")  # by column
    move: Vector = array("dim")  # by column
    lengths: Vector = array(lambda n: n.dim + 1)
    rows: Matrix = array(lambda n: n.dim + 1, lambda n: max(n.length, 2 * whole_lanes(n.dim + 1)))
    triangle: Matrix = array(lambda n: n.dim + 1, lambda n: n.dim + 1)
    jacobian: Matrix = array(lambda n: n.dim + 1, lambda n: n.dim + 1)  # its triangle, with the residuals last
    result: Vector = array(lambda n: max(2 * n.length, (n.dim + 1) ** 2 + 4))


@compact_stage
def load_task(refit: Refit, curve: Curve, index: int) -> None:
    dim, source = len(refit.bounds), refit.source
    copy_bytes(start_address(refit.task), refit.tasks_at + 16 * index, 16)
    copy_bytes(start_address(source), refit.curves_at + 40 * refit.task[CURVE], 40)
    copy_bytes(start_address(refit.bounds), source[BOX_AT], 16 * dim)
    copy_bytes(start_address(refit.point), refit.points_at + 8 * dim * index, 8 * dim)
    count, stride = source[SAMPLES], curve.stride
    curve.samples, curve.t_at, refit.nfev, refit.size = count, source[T_AT], 0, 0.0
    for j in range(dim):
        refit.steps[j], refit.scales[j], refit.is_rough[j], refit.probe[j] = 0.0, 0.0, 0, refit.point[j]
        refit.gaps[j] = 0.0
        if j == refit.task[HELD]:
            refit.bounds[j, 0] = refit.bounds[j, 1] = refit.point[j]
    for k in range(len(curve.t)):
        copy_bytes(start_address(curve.t[k]), curve.t_at + 8 * k * count, 8 * count)
        for i in range(count, stride):
            curve.t[k, i] = curve.t[k, count - 1]
    for first in range(0, len(curve.y), stride):
        copy_bytes(start_address(curve.y) + 8 * first, source[Y_AT] + 8 * count * (first // stride), 8 * count)
        copy_bytes(start_address(curve.weights) + 8 * first, source[SIGMA_AT], 8 * count)
        for i in range(first, first + stride):
            is_used = i < first + count and curve.y[i] == curve.y[i]
            curve.weights[i] = curve.factors[i] = 1 / curve.weights[i] if is_used else 0.0
            curve.y[i] = curve.y[i] if is_used else 0.0
            refit.size += (curve.y[i] * curve.weights[i]) ** 2


@inlined
def report(refit: Refit, index: int) -> None:
    size = 8 * refit.result_size
    copy_bytes(refit.results_at + size * index, start_address(refit.result), size)


@compact_stage
def evaluate_probe(refit: Refit, curve: Curve, row: int, wants_slopes: int) -> None:
    """Into a row of the predictions. What the model raises only rules the point out."""
    lanes = curve.lane_slopes if wants_slopes and curve.lane_slopes else curve.lane_values
    point, out = start_address(refit.probe), start_address(curve.predictions[row])
    refit.nfev += 1
    if refit.in_python:
        has_failed = call_model(refit.in_python, row, 0, 0, 0) != 0
    elif lanes and not call_model(lanes, point, start_address(curve.t), curve.stride, out):
        has_failed = False
    else:
        has_failed, lanes = discard(attempt(curve.as_written, curve, point, row)) != 0, 0
    if wants_slopes:
        refit.has_slopes = lanes != 0 and lanes == curve.lane_slopes
    if has_failed:
        for i in range(len(curve.y)):
            flat(curve.predictions)[row * len(curve.y) + i] = math.nan
