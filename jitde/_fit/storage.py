"""A fit's sources in a file's header and arrays. docs/formats.md lists them."""

from typing import Any

import numpy as np

from .binding import Own
from .data import is_small
from .labels import loaded_labels, stored_labels
from .ragged import as_objects
from .sources import NOT_KEPT, Setup, Sources

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]
_PLAIN = ("loss", "f_scale", "absolute_sigma", "is_complex", "shared", "fallback")


def _put(arrays: Arrays, name: str, array: Any) -> None:
    """Curves of different lengths go end to end, and masked samples become NaN."""
    if array.dtype.kind == "O":
        array = np.concatenate(list(array), axis=-1)
    arrays[name] = np.ma.filled(array * 1.0, np.nan) if np.ma.is_masked(array) else np.asarray(array)


def _taken(arrays: Arrays, name: str) -> Any:
    if name in arrays and "lengths" in arrays:
        return as_objects(np.split(arrays[name], np.cumsum(arrays["lengths"])[:-1], axis=-1))
    return arrays.get(name)


def _stored_argument(value: Any, arrays: Arrays) -> Any:
    if value is None or type(value) in (bool, int, str):
        return {"value": value}
    if type(value) is tuple:
        parts = [_stored_argument(part, arrays) for part in value]
        return {"tuple": parts} if all(parts) else None
    kind = "each" if type(value) is Own else "array" if type(value) is np.ndarray else "number"
    is_storable = kind != "number" or isinstance(value, float | complex | np.generic)
    if not (is_storable and not (array := np.asarray(value.values if kind == "each" else value)).dtype.hasobject):
        return None
    if not is_small(array):
        return None
    arrays[name := f"argument{len(arrays)}"] = array
    return {kind: name}


def _loaded_argument(stored: Any, arrays: Arrays) -> Any:
    ((kind, content),) = stored.items()
    if kind in ("value", "tuple"):
        return content if kind == "value" else tuple(_loaded_argument(part, arrays) for part in content)
    return Own(arrays[content]) if kind == "each" else arrays[content] if kind == "array" else arrays[content][()]


def stored_sources(sources: Sources) -> tuple[Header, Arrays]:
    header, arrays = stored_labels(sources.labels)
    header |= {"has_own_t": sources.has_own_t, "whole": sources.whole}
    if sources.t.dtype.kind == "O":
        arrays["lengths"] = np.array([one.shape[-1] for one in sources.t])
    setup = sources.setup
    for name, array in {"t": sources.t, "y": sources.y, "sigma": setup and setup.sigma}.items():
        if isinstance(array, np.ndarray):
            _put(arrays, name, array)
    if setup:
        arrays |= {"bounds": setup.box} | ({} if setup.covariance is None else {"covariance": setup.covariance})
        header["setup"] = {name: getattr(setup, name) for name in _PLAIN} | {"has_sigma": setup.sigma is not None}
        header["args"] = {name: _stored_argument(value, arrays) for name, value in setup.args.items()}
    return header, arrays


def loaded_sources(header: Header, arrays: Arrays) -> tuple[Sources, list[str]]:
    """And the names of the arguments that the file does not hold."""
    setup, stored = None, header.get("args", {})
    if plain := header.get("setup"):
        sigma = _taken(arrays, "sigma") if "sigma" in arrays else NOT_KEPT if plain["has_sigma"] else None
        args = {name: _loaded_argument(one, arrays) if one else Ellipsis for name, one in stored.items()}
        setup = Setup(
            arrays["bounds"], sigma, arrays.get("covariance"), args=args, **{name: plain[name] for name in _PLAIN}
        )
    t, y, labels = _taken(arrays, "t"), _taken(arrays, "y"), loaded_labels(header, arrays)
    sources = Sources(None, t, header["has_own_t"], y, labels, list(header.get("whole") or ()), setup)
    return sources, [name for name, one in stored.items() if not one]
