"""What `pareto` returns."""

import os
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .._request.config import check_path
from .._request.values import optional_module
from .._result import parameter_names
from .._store import container
from .._tables import as_html, as_text

_SCALARS = ("success", "stop", "nfev", "seed", "message")


@dataclass(frozen=True, eq=False, repr=False)
class Front:
    """Feasible points of which none is better than another in every objective, sorted by the first objective.

    Attributes:
        x: A row for each point. It has no rows if none was feasible.
        params: Its columns as a dict, by the names in `bounds`, or else as "x[0]", "x[1]", ...
        fun: The function's values, a row for each point.
        nfev: The number of points evaluated.
        success: Whether the front ceased to improve. A run that spends its budget is no success, however good.
        stop, message, seed, path: As in `Result`.

    Example:
        >>> front = jitde.pareto(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [(-5, 5)], size=5, seed=1)
        >>> front.save("front.jitde")
        >>> jitde.Front.load("front.jitde").fun.shape
        (5, 2)
    """

    x: np.ndarray
    fun: np.ndarray
    nfev: int
    success: bool
    stop: str | None
    message: str
    seed: int
    path: str
    _names: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def params(self) -> dict[str, np.ndarray]:
        return dict(zip(parameter_names(self._names, self.x.shape[1]), self.x.T, strict=True))

    def _objectives(self) -> dict[str, np.ndarray]:
        return {f"fun[{j}]": values for j, values in enumerate(self.fun.T)}

    def to_pandas(self) -> Any:
        """A `DataFrame` with a row for each point: the parameters as in `params`, then `fun[0]`, `fun[1]`, ..."""
        objectives = self._objectives()
        parameters = zip(parameter_names(self._names, self.x.shape[1], objectives), self.x.T, strict=True)
        return optional_module("pandas", "tables").DataFrame(dict(parameters) | objectives)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the front to one file, atomically."""
        header = {name: getattr(self, name) for name in (*_SCALARS, "path")} | {"names": self._names}
        container.write(check_path("path", path), "front", header, {"x": self.x, "fun": self.fun})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` wrote."""
        checked = check_path("path", path)
        header, arrays = container.read(checked, "front")
        with container.refusing_damage(checked):
            scalars = {name: header[name] for name in (*_SCALARS, "path")}
            return cls(arrays["x"], arrays["fun"], **scalars, _names=tuple(header["names"]))

    def _rows(self) -> list[tuple[str, Any]]:
        objectives = self._objectives() if len(self.x) else {}
        ranges = [(name, f"{values.min():.6g} to {values.max():.6g}") for name, values in objectives.items()]
        return [("points", len(self.x)), *ranges, *((name, getattr(self, name)) for name in _SCALARS)]

    def __repr__(self) -> str:
        return as_text(self._rows())

    def _repr_html_(self) -> str:
        return as_html(self._rows())
