"""A fit in which some parameters have one value for all the curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._request.options import seed_key
from ..._request.values import shown
from ..._sweep.outputs import Outputs
from ...kernels.core.state import CONVERGED, ERROR, MAX_EVALS, NO_DATA
from ..parameters import refuse_unknown_names
from ..task import Arrays, Task, fields_of, fit_each
from .joint import Joint
from .local import LocalFits
from .scatter import scatter_of
from .shared_search import search_shared, with_shared_at

_MOST_TURNS = 6  # between each curve's own search and the joint descent
_REFUSED = {
    "executor": "every step needs all the curves; it uses this process's threads",
    "checkpoint": "no curve is finished before all are",
    "max_time": "it limits one curve's search, and these are not searched one by one",
    "max_evals": "it limits one curve's search, and these are not searched one by one",
}


def check_shared(names: list[str], box: np.ndarray, x0: np.ndarray | None, options: Mapping[str, Any]) -> list[int]:
    """The places of those that are free."""
    given = options.get("shared")
    given = () if given is None else [given] if isinstance(given, str) else given
    given = list(given) if np.iterable(given) and not isinstance(given, Mapping) else given
    if not (isinstance(given, list) and all(isinstance(name, str) for name in given)):
        raise TypeError(f"shared must be a list of parameters' names, not {shown(given)}")
    refuse_unknown_names("shared", given, names)
    for option, reason in _REFUSED.items():
        if given and options.get(option) is not None:
            raise ValueError(f"{option} cannot be used with shared, since {reason}")
    places, boxes = sorted({names.index(name) for name in given}), box.reshape(-1, *box.shape[-2:])
    for j in places:
        guesses = np.atleast_2d(np.nan if x0 is None else x0[..., j])
        if (boxes[:, j] != boxes[0, j]).any() or len(np.unique(guesses)) > 1:
            raise ValueError(f"{names[j]!r} is shared, so its bounds and its x0 must be the same for all the curves")
    return [j for j in places if boxes[0, j, 0] < boxes[0, j, 1]]


def _fit_all(task: Task, shared: np.ndarray, values: np.ndarray, fallback: int, is_quiet: bool) -> tuple[Arrays, Joint]:
    """From these shared values: each curve's own global search and the joint descent, in turns."""
    found = fit_each(with_shared_at(task, shared, values, task.x0), is_quiet)
    fallback = max(fallback, int(found["fallback"].max()))
    curves = np.flatnonzero((found["stop"] != NO_DATA) & (found["stop"] != ERROR))
    joint = Joint(LocalFits(task, fallback), curves, shared, int(found["dof"][curves].sum()) - len(shared))
    for turn in range(_MOST_TURNS if curves.size else 0):
        best = joint.descend(found["x"][None, curves]).at(0)
        found["x"][curves], found["fun"][curves] = best.x, best.fun
        if not joint.own.size or turn == _MOST_TURNS - 1:
            break
        x0 = np.where(np.isfinite(found["fun"])[:, None], found["x"], np.nan)
        again = fit_each(
            with_shared_at(task, shared, best.x[0, shared], x0).with_options(progress=False), is_quiet=True
        )
        found["nfev"] += again["nfev"]
        fallback = max(fallback, int(again["fallback"].max()))
        gains = np.where(again["stop"][curves] == ERROR, 0, best.fun - again["fun"][curves])
        better = curves[gains > 1e-4 * best.fun.sum() / joint.dof + 1e-9 * best.fun + joint.rounding]
        for name in ("x", "fun", "stop", "success"):
            found[name][better] = again[name][better]
        if not better.size:
            break
    found["nfev"] += joint.local.nfev
    found["fallback"][:] = fallback
    return found, joint


def fit_shared(task: Task, places: list[int], is_quiet: bool = False) -> Arrays:
    shared, count, dim = np.array(places), task.count_of_curves, task.box.shape[-2]
    task = task._replace(data=task.data.in_memory(), present=lambda arrays: None)
    used, own = task.data.used_and_size()[0], (task.boxes()[..., 0] < task.boxes()[..., 1]).sum(axis=1) - len(shared)
    usable = np.flatnonzero((used >= own) & (used > 0))
    if (used - own)[usable].sum() < len(shared):
        found = Outputs.blank(0, count, fields_of(dim)).arrays
        found["x"][:] = found["cov"][:] = found["fun"][:] = np.nan
        return found | {"stop": np.full(count, NO_DATA, np.int8), "dof": used - own}
    verdict = search_shared(task, shared, usable)
    task = task.with_options(stop_early=True)
    ends = [_fit_all(task, shared, one, verdict.fallback, is_quiet or k > 0) for k, one in enumerate(verdict.finalists)]
    found, joint = min(ends, key=lambda end: (-end[1].curves.size, end[0]["fun"][end[1].curves].sum()))
    found["nfev"], found["seed"][:] = verdict.nfev + sum(end["nfev"] for end, _ in ends), seed_key(task.config.seed)
    if not (curves := joint.curves).size:
        return found
    x = found["x"][curves]
    found["fun"][curves] = fun = LocalFits(task).losses(curves, x)  # from the user's own function
    total, dof = np.array(fun.sum() + joint.rounding * 1e-6), np.array(found["dof"][curves].sum() - len(shared))
    variance = scatter_of(joint.local, curves, x, total, dof, is_pooled=True).variance[0]
    cov = joint.covariances(x)
    with np.errstate(invalid="ignore"):
        found["cov"][curves] = np.where(cov == 0, 0, np.where(np.isfinite(cov * variance), cov * variance, np.inf))
    found["x"][:, shared] = x[0, shared]
    found["cov"][:, shared[:, None], shared] = found["cov"][curves[0], shared[:, None], shared]
    is_sure = verdict.is_sure and joint.has_converged
    if not (is_sure and joint.own.size):
        found["stop"][curves], found["success"][curves] = CONVERGED if is_sure else MAX_EVALS, is_sure
    return found
