"""The addresses of a variant's stages. A kind of search is loaded, or compiled, only when a run first reaches it."""

import functools
from collections.abc import Iterable

import numpy as np
from numba.extending import get_cython_function_address

from .._objective.adapters import operator_address
from .._request.variants import Variant
from .._runtime.stages import address
from ..kernels.auto.episode import STYLE
from ..kernels.auto.table import ROWS
from ..kernels.core.settings import Settings
from ..kernels.fitting import FIT_STAGES
from ..kernels.recipes import TABLES
from ..kernels.run import Run
from .assembly import Features, kernels_for

_NEEDED_BY_ALL = (
    *(
        "scatter",
        "scatter_evenly",
        "trial_block",
        "track",
        "converged",
        "begin",
        "conclude",
        "decode",
        "measure",
        "constrained_block",
        "record",
        "receive",
    ),
    *("conclude_search", "loss", *FIT_STAGES),
)


class Kernels:
    def __init__(self, variant: Variant, features: Features) -> None:
        self._variant, self._features, self._chosen = variant, features, kernels_for(variant, features)
        self.kinds = TABLES.get(features.searches, [])
        self._stages = Settings().stages
        rows = [[0, 0, 0, 0, kind.style, ROWS.get(kind.sequel, -1), kind.role] for kind in self.kinds]
        self._table, self._shares = np.array(rows), np.array([kind.weights for kind in self.kinds])
        self._has_own_operators = callable(variant.mutation) or callable(variant.crossover)
        self._own_operators()  # first, as these are the ones that can fail
        if variant.crossover == "eig":
            self._stages.eigen_solver = get_cython_function_address("scipy.linalg.cython_lapack", "dsyev")
        needed = (*_NEEDED_BY_ALL, *["spread"] * features.history)
        self._load_jobs(needed if variant.control == "auto" and not features.noisy else self._chosen)

    def _own_operators(self) -> None:
        for role, job in (("mutation", "own_mutation"), ("crossover", "recombine")):
            if callable(kernel := getattr(self._variant, role)):
                setattr(self._stages, job, operator_address(role, kernel))

    def _load_jobs(self, jobs: Iterable[str]) -> None:
        for job in jobs:
            if self._chosen.get(job):
                setattr(self._stages, job, address(self._chosen[job]))

    def load(self, row: int) -> None:
        search = self.kinds[row].search
        self._load_jobs(search.jobs)
        self._table[[kind.search is search for kind in self.kinds], :STYLE] = [*map(address, search[:STYLE])]

    def load_all(self) -> None:
        for row in range(len(self.kinds)):
            self.load(row)

    def write_kinds(self, run: Run) -> None:
        if self.kinds:
            run.kinds.table[:], run.kinds.shares[:] = self._table, self._shares

    def write_stages(self, settings: Settings) -> None:
        """Call it after `write_kinds`: another thread may load a search in between."""
        if self._has_own_operators:
            self._own_operators()  # they may have been recompiled
        settings.stages.header[:] = self._stages.header
        settings.feasible_only = self._features.barring

    def write(self, run: Run) -> None:
        self.write_kinds(run)
        self.write_stages(run.settings)


@functools.lru_cache(maxsize=256)
def kernels_of(variant: Variant, features: Features) -> Kernels:
    return Kernels(variant, features)
