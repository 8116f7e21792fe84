"""A descent that runs into a bound may be trapped there: a phase at pi belongs at -pi, and a height of 0 hides it."""

import numpy as np

from ...kernels.core.state import ERROR
from ..task import fit_each
from .local import LocalFits

_REACH = 10.0  # an open range is searched to so many times the size of the value


def escape_bounds(
    local: LocalFits, curves: np.ndarray, origin: np.ndarray, x: np.ndarray, fun: np.ndarray, is_held: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Search the whole box for each row of `x` that is on a bound where `origin` was not; keep what is better."""
    boxes = local.task.boxes()[curves]
    trapped = np.flatnonzero(((x[..., None] == boxes).any(axis=-1) & (x != origin) & ~is_held).any(axis=1))
    if not trapped.size:
        return x, fun
    task, x, fun = local.task.with_options(progress=False, stop_early=True), x.copy(), fun.copy()
    trapped = trapped[np.argsort(curves[trapped], kind="stable")]
    for rows in [trapped] if task.data.shape else trapped[:, None]:
        here, size = x[rows, :, None], np.maximum(abs(x[rows]), abs(origin[rows]))[..., None]
        box = np.where(np.isinf(boxes[rows]), here + np.where(size > 0, size, 1) * [-_REACH, _REACH], boxes[rows])
        part = task.part(curves[rows])._replace(box=np.where(is_held[rows, :, None], here, box), x0=x[rows])
        found = fit_each(part, is_quiet=True)
        np.add.at(local.nfev, curves[rows], found["nfev"])
        is_better = (found["fun"] < fun[rows]) & (found["stop"] != ERROR)
        x[rows[is_better]], fun[rows[is_better]] = found["x"][is_better], found["fun"][is_better]
    return x, fun
