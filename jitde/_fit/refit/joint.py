"""Descents in shared parameters. Each curve's own are fitted at every step, and projected out of its Jacobian.

That leaves a small triangle for each curve, so time and memory grow in step with the curves.
"""

from typing import Any, NamedTuple

import numpy as np

from .escape import escape_bounds
from .local import LocalFits

_MOST_STRETCH = 30.0
_MOST_TOLERANCE = 1e-3  # no better than that is asked of a difference


class Points(NamedTuple):
    """Several groups of the same curves. Within a group, the shared parameters are equal."""

    x: np.ndarray  # (groups, curves, parameters)
    fun: np.ndarray  # (groups, curves)
    triangle: np.ndarray  # for each group: the factor of its Jacobian by the shared parameters, and its residuals

    @property
    def total(self) -> np.ndarray:
        return self.fun.sum(axis=1)

    def at(self, groups: Any) -> "Points":
        return Points(*(part[groups] for part in self))


def stacked_triangle(blocks: np.ndarray) -> np.ndarray:
    """One factor from those of the curves, which run along the third axis from the end."""
    return np.asarray(np.linalg.qr(blocks.reshape(*blocks.shape[:-3], -1, blocks.shape[-1]), "r"))


class Joint:
    def __init__(
        self, local: LocalFits, curves: np.ndarray, shared: np.ndarray, dof: int, escapes: bool = True
    ) -> None:
        self.local, self.curves, self.shared, self.dof = local, curves, shared, max(dof, 1)
        boxes = local.task.box.reshape(-1, *local.task.box.shape[-2:])
        self.own = np.setdiff1d(np.flatnonzero((boxes[..., 0] < boxes[..., 1]).any(axis=0)), shared)
        self.low, self.high = boxes[0, shared].T
        self.rounding = 1e-26 * local.task.data.used_and_size()[1][curves].sum()  # in the total loss
        self.escapes = escapes  # whether a curve that runs into a bound is searched anew
        self.has_converged = True  # in the last descent

    def settle(self, x: np.ndarray, held: Any = -1, most_steps: int = 200) -> Points:
        """Fit each curve's own parameters. `held` names a parameter, or -1, for each group and curve."""
        curves, held = np.tile(self.curves, len(x)), np.broadcast_to(held, x.shape[:2]).ravel()
        start = x.reshape(len(curves), -1)
        found = self.local.descend(curves, start, self.own, self.shared, held, most_steps=most_steps)
        if self.escapes:
            is_held = np.arange(start.shape[1]) == held[:, None]
            is_held[:, self.shared] = True
            moved, fun = escape_bounds(self.local, curves, start, found.x, found.fun, is_held)
            if (rows := np.flatnonzero(fun < found.fun)).size:
                again = self.local.descend(curves[rows], moved[rows], self.own, self.shared, held[rows])
                for part, new in zip(found, again, strict=True):
                    part[rows] = new
        blocks = found.blocks.reshape(*x.shape[:2], *found.blocks.shape[1:])
        return Points(found.x.reshape(x.shape), found.fun.reshape(x.shape[:2]), stacked_triangle(blocks))

    def _step(self, triangle: np.ndarray, here: np.ndarray, damping: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Levenberg-Marquardt's, and what it promises."""
        slopes, residuals = triangle[:, :-1, :-1], triangle[:, :-1, -1]
        lengths = np.linalg.norm(slopes, axis=1)
        step, frozen = -np.einsum("gij,gi->gj", slopes, residuals), lengths == 0
        for turn in range(len(self.shared) + 1):
            leaving = ((step < 0) & (here <= self.low)) | ((step > 0) & (here >= self.high))
            if turn and not leaving.any():
                break
            frozen |= leaving
            factors = np.where(frozen, 0.0, 1 / np.where(frozen, 1.0, lengths))
            left, values, right = np.linalg.svd(slopes * factors[:, None])
            shares = np.einsum("gij,gi->gj", left, residuals)
            inverse = np.where(values > self.local.tolerance, values, 0) / (values**2 + damping[:, None] + 1e-300)
            step = -np.einsum("gij,gi->gj", right, shares * inverse) * factors
        return step, (shares**2 * values * inverse).sum(axis=1)

    def descend(self, x: np.ndarray, held: Any = -1, tolerance: float = 1e-9, most_steps: int = 200) -> Points:
        """Until a step promises less than `tolerance` of a sample's variance."""
        held = np.broadcast_to(held, x.shape[:2])
        best = self.settle(x, held)
        total, damping, stretch = best.total, np.zeros(len(x)), np.ones(len(x))
        going, has_failed = np.flatnonzero(total < np.inf), np.zeros(len(x), bool)
        for _ in range(most_steps):
            here = best.x[going[:, None], 0, self.shared]
            step, gain = self._step(best.triangle[going], here, damping[going])
            # Each curve's own descent leaves a little, which hides so small a gain if the step fails.
            least = total[going] * np.maximum(tolerance / self.dof, np.where(has_failed[going], 1e-11, 1e-15))
            is_small = ~(gain > least + self.rounding)
            is_hidden = is_small & (damping[going] > 0) & ~has_failed[going]
            damping[going[is_hidden]] = 0
            retried, going, gain = going[is_hidden], going[~is_small], gain[~is_small]
            if going.size:
                x, taken = best.x[going], stretch[going]
                moved = np.clip(here[~is_small] + taken[:, None] * step[~is_small], self.low, self.high)
                x[..., self.shared] = moved[:, None]
                tried = self.settle(x, held[going])
                ratio = (total[going] - tried.total) / gain
                is_better = ratio > 0
                for part, new in zip(best, tried, strict=True):
                    part[going[is_better]] = new[is_better]
                total[going[is_better]], has_failed[going] = tried.total[is_better], ~is_better
                # Among noisy curves Gauss-Newton overrates the curvature. A parabola tells by how much.
                aptest = taken**2 / np.maximum(2 * taken - ratio, taken / 4)
                stretch[going] = np.where(is_better, np.clip(aptest, 1, _MOST_STRETCH), 1)
                raised = np.where(taken > 1, damping[going], np.maximum(10 * damping[going], 1e-3))
                damping[going] = np.where(is_better, damping[going] * np.where(ratio > 0.5, 0.1, 1), raised)
            if not (going := np.union1d(going, retried)).size:
                break
        self.has_converged = not going.size
        return best

    def covariances(self, x: np.ndarray) -> np.ndarray:
        """Each curve's block of the inverse of J'J, for one group. What the data cannot determine gets inf."""
        own, order = len(self.own), np.concatenate([self.own, self.shared])
        found = self.local.descend(self.curves, x, self.own, self.shared, is_for_errors=1)
        blocks = found.blocks[:, :-1, :-1]
        lengths, tolerance = np.linalg.norm(blocks, axis=1), self.local.tolerance
        boxes = self.local.task.boxes()[self.curves[:, None], self.own]
        is_fixed, diagonal = boxes[..., 0] == boxes[..., 1], np.arange(own)
        # With 1 in place of a missing pivot, that column of the inverse shows which parameters make up for each other.
        upper = blocks[:, :own, :own] / np.where(lengths > 0, lengths, 1)[:, None, :own]
        is_missing = upper[:, diagonal, diagonal] == 0
        upper[:, diagonal, diagonal] += is_missing
        inverse = np.linalg.inv(upper)
        is_loose = (abs(inverse * is_missing[:, None]) > 100 * tolerance).any(axis=2) & ~is_fixed
        inverse *= ~is_missing[:, None]
        sizes = np.linalg.norm(lengths[:, own:], axis=0)
        sizes[sizes == 0] = 1
        _, values, right = np.linalg.svd(stacked_triangle(blocks[:, own:, own:] / sizes))
        following = -inverse @ (blocks[:, :own, own:] / sizes) @ right.T
        along = np.concatenate([following, np.broadcast_to(right.T, (len(x), *right.shape))], axis=1)
        # Each curve's rounding counts as far as that curve bears on a shared parameter; it would pass for information.
        rounding = np.linalg.norm(found.rounding[:, None] * lengths[:, own:] / sizes, axis=0).max()
        tolerance = max(tolerance, min(3 * rounding, _MOST_TOLERANCE))
        is_flat = values <= tolerance
        is_loose = np.pad(is_loose, ((0, 0), (0, len(sizes)))) | (abs(along[..., is_flat]) > 100 * tolerance).any(
            axis=2
        )
        spread = along[..., ~is_flat] / values[~is_flat]
        scaled = spread @ spread.swapaxes(1, 2)
        scaled[:, :own, :own] += inverse @ inverse.swapaxes(1, 2)
        lengths[lengths == 0] = 1
        lengths[:, own:] = sizes
        scaled /= lengths[:, :, None] * lengths[:, None]
        is_free = np.pad(~is_fixed, ((0, 0), (0, len(sizes))), constant_values=True)
        scaled[(is_loose[:, :, None] | is_loose[:, None]) & is_free[:, :, None] & is_free[:, None]] = np.inf
        cov = np.zeros((*x.shape, x.shape[1]))
        cov[:, order[:, None], order] = scaled
        return cov
