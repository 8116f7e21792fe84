"""A sweep's checkpoint folder: a manifest, and a file for each block of finished runs."""

import uuid
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._store import container
from .._store.identity import describe_variant, digest_of, digest_of_code, identify, require_same, require_same_value
from ..kernels.core.state import ERROR
from .job import Job
from .outputs import DTYPES, Outputs

_MANIFEST = "sweep.jitde"
_CHECKED_RUNS = 3


def _identify(job: Job, lengths: dict[str, int]) -> dict[str, Any]:
    identity = identify(job.config, job.table) | {"axes": [list(axis) for axis in lengths.items()]}
    for swept in job.swept:
        values = [describe_variant(one) for one in swept.values] if swept.target == "variant" else swept.values
        name = f"the data in args[{swept.target}]" if isinstance(swept.target, int) else f"the axis of {swept.target}"
        identity[name] = [swept.period, digest_of(values)]
    return identity | {"max_time": job.config.max_time}


class Store:
    def __init__(self, folder: Path, job: Job, lengths: dict[str, int], seed_is_free: bool) -> None:
        """Open the folder for this job, or refuse it. With no seed given, `job` takes the folder's."""
        self._folder, manifest = folder, folder / _MANIFEST
        if folder.exists() and not folder.is_dir():
            raise NotADirectoryError(f"checkpoint {folder} is a file, but a sweep needs a folder")
        stored = container.read(manifest, "sweep manifest")[0] if manifest.exists() else None
        if stored and seed_is_free:
            job = replace(job, config=job.config._replace(seed=stored["identity"]["seed"]))
        self.job, identity = job, _identify(job, lengths)
        code = digest_of_code(job.fun, job.config)
        if stored:
            require_same(folder, "sweep", stored["identity"], identity)
        elif any(folder.glob("runs-*.jitde")):
            raise ValueError(
                f"checkpoint {folder} holds runs but no {_MANIFEST}, so its sweep is unknown; choose another folder"
            )
        else:
            folder.mkdir(parents=True, exist_ok=True)
            stored = {"identity": identity, "code": code}
            container.write(manifest, "sweep manifest", stored, {})
        self._owner, self._is_same_code = digest_of(stored["identity"]), stored["code"] == code
        self._saved = np.zeros(job.count, bool)

    def load(self, outputs: Outputs) -> None:
        for path in sorted(self._folder.glob("runs-*.jitde")):
            try:
                header, arrays = container.read(path, "block of runs")
            except ValueError as error:
                raise ValueError(f"{error}. Without that file, its runs are done again") from error
            if header.get("sweep") != self._owner:
                raise ValueError(f"{path} is from a different sweep; move it out of the folder")
            outputs.put(arrays["index"], arrays)
            self._saved[arrays["index"]] = True
        if not self._is_same_code:
            sound = np.flatnonzero(self._saved)
            for index in sound[:: max(1, -(-sound.size // _CHECKED_RUNS))].tolist():
                x, value = outputs.arrays["x"][index], float(outputs.arrays["fun"][index])
                require_same_value(self._folder, self.job.fun, self.job.config_of(index), x, value)

    def save(self, outputs: Outputs) -> None:
        """Store the runs that have finished since the last time. Failed ones are left out, to be tried again."""
        stops = outputs.arrays["stop"]
        fresh = np.flatnonzero((stops != 0) & (stops != ERROR) & ~self._saved)
        if fresh.size == 0:
            return
        arrays = {"index": fresh} | {name: outputs.arrays[name][fresh] for name in DTYPES}
        path = self._folder / f"runs-{fresh[0]:011}-{uuid.uuid4().hex[:8]}.jitde"
        container.write(path, "block of runs", {"sweep": self._owner}, arrays)
        self._saved[fresh] = True
