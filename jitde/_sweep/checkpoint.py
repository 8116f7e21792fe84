"""A sweep's checkpoint folder: a manifest, and a file for each block of finished runs."""

import contextlib
import itertools
import math
import uuid
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._objective.adapters import from_python
from .._request.box import allowed_ranges
from .._store import container
from .._store.identity import describe_variant, digest_of, digests_of_code, identify, looks_same, require_same
from .._store.same_objective import FAR_POINTS, Sample, require_same_objective, require_still_feasible, value_at
from ..kernels.core.state import ERROR
from .job import Job
from .outputs import Outputs

_MANIFEST = "sweep.jitde"


def _identify(job: Job, lengths: dict[str, int]) -> dict[str, Any]:
    identity = identify(job.config, job.table) | {"axes": [list(axis) for axis in lengths.items()]}
    for swept in job.swept:
        values = [describe_variant(one) for one in swept.values] if swept.target == "variant" else swept.values
        name = f"the data in args[{swept.target}]" if isinstance(swept.target, int) else f"the axis of {swept.target}"
        if job.config.curve and isinstance(swept.target, int):
            name = ("t", "the data in y", "sigma")[swept.target]
        identity[name] = [swept.period, digest_of(values)]
    if job.config.curve:
        identity["the samples or the loss"] = list(job.config.curve)
    return identity | {"max_time": job.config.max_time}


def _far_samples(job: Job, indices: np.ndarray) -> list[Sample]:
    """The objective at a random point of the first, the middle and the last of these runs."""
    samples, fun, random = [], from_python(job.fun), np.random.default_rng(0)
    for index in indices[np.linspace(0, len(indices) - 1, FAR_POINTS).astype(int)].tolist():
        config = job.config_of(index)
        low, high = allowed_ranges(config.bounds, config.integrality)
        share = random.random(len(low))
        x = np.clip(low * (1 - share) + high * share, low, high)
        x = x if config.integrality is None else np.where(config.integrality, np.round(x), x)
        with contextlib.suppress(Exception):  # the run itself will report a failure
            if job.table and job.table.bars(x, config.args):
                continue
            if math.isfinite(value := value_at(fun, config.vectorized, x, config.args)):
                samples.append((index, x, value))
    return samples


class Store:
    def __init__(self, folder: Path, job: Job, lengths: dict[str, int], seed_is_free: bool) -> None:
        """Open the folder for this job, or refuse it. With no seed given, `job` takes the folder's."""
        self._folder, manifest = folder, folder / _MANIFEST
        if folder.exists() and not folder.is_dir():
            raise NotADirectoryError(f"checkpoint {folder} is a file, but a sweep needs a folder")
        has_runs, identity = any(folder.glob("runs-*.jitde")), _identify(job, lengths)
        self._code = digests_of_code(job.fun, job.config)
        if not manifest.exists():
            if has_runs:
                raise ValueError(
                    f"checkpoint {folder} holds runs but no {_MANIFEST}, so its sweep is unknown; choose another folder"
                )
            folder.mkdir(parents=True, exist_ok=True)
            # Of processes that start together, the first to write decides the seed for all.
            container.write(manifest, "sweep manifest", {"identity": identity, **self._code}, {}, replace=False)
        self._manifest = container.read(manifest, "sweep manifest")[0]
        stored = self._manifest["identity"]
        if seed_is_free:
            job, identity["seed"] = replace(job, config=job.config._replace(seed=stored["seed"])), stored["seed"]
        require_same(folder, "fit" if job.config.curve else "sweep", stored, identity)
        self.job, self._owner = job, digest_of(stored)
        self._far: list[Sample] = []  # each is stored with its run
        self._saved = np.zeros(job.count, bool)

    def load(self, outputs: Outputs) -> None:
        far: list[Sample] = []
        is_same_code = True
        for path in sorted(self._folder.glob("runs-*.jitde")):
            try:
                header, arrays = container.read(path, "block of runs")
            except ValueError as error:
                raise ValueError(f"{error}. Without that file, its runs are done again") from error
            if header.get("sweep") != self._owner:
                raise ValueError(f"{path} is from a different sweep; move it out of the folder")
            outputs.put(arrays["index"], arrays)
            self._saved[arrays["index"]] = True
            is_same_code &= looks_same(header if "code" in header else self._manifest, self._code)
            far += [(int(row[0]), row[1:-1], float(row[-1])) for row in arrays.get("far_points", ())]
        self._check_objective(outputs, far[:FAR_POINTS], is_same_code)
        if not self._saved.all():
            self._far = _far_samples(self.job, np.flatnonzero(~self._saved))

    def _check_objective(self, outputs: Outputs, far: list[Sample], is_same_code: bool) -> None:
        """One evaluation for each stored run, and a few far from their optima."""
        job, x, values = self.job, outputs.arrays["x"], outputs.arrays["fun"]
        runs = (
            (index, x[index], job.config.sign * values.item(index)) for index in map(int, np.flatnonzero(self._saved))
        )
        if job.table and not job.config.noisy:
            for index in map(int, np.flatnonzero(self._saved & (outputs.arrays["violation"] == 0))):
                require_still_feasible(self._folder, job.table, x[index], job.args_of(index))
        if self._saved.any():
            require_same_objective(
                self._folder, job.fun, itertools.chain(far, runs), job.args_of, job.config_of, is_same_code, job.table
            )

    def save(self, outputs: Outputs) -> None:
        """Store the runs that have finished since the last time. Failed ones are left out, to be tried again."""
        stops = outputs.arrays["stop"]
        fresh = np.flatnonzero((stops != 0) & (stops != ERROR) & ~self._saved)
        if fresh.size == 0:
            return
        arrays = {"index": fresh} | {name: array[fresh] for name, array in outputs.arrays.items()}
        if far := [np.r_[index, x, value] for index, x, value in self._far if index in fresh]:
            arrays["far_points"] = np.array(far)
        path = self._folder / f"runs-{fresh[0]:011}-{uuid.uuid4().hex[:8]}.jitde"
        container.write(path, "block of runs", {"sweep": self._owner, **self._code}, arrays)
        self._saved[fresh] = True
