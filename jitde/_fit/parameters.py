"""A model's parameters by name, with their bounds, guesses and scales."""

import inspect
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._request.box import check_bounds, check_flags, check_inside, check_kinds
from .._request.limits import MAX_DIMENSIONS
from .._request.values import float_array, is_number, nearest, shown
from .._sweep.axes import each
from .data import Data, are_empty, each_values

_FORMS = "a dict from name to (low, high) or to a fixed value, a list of (low, high) pairs, or (lows, highs)"


class Signature(NamedTuple):
    """Of a model, without the arguments that `args` gives."""

    names: list[str]  # those that are always parameters
    defaults: dict[str, float]
    is_open: bool  # whether it takes *params
    optional: dict[str, Any]  # with their defaults: parameters only if bounds names them
    keywords: frozenset[str]  # those that cannot be given by position
    order: tuple[str, ...]  # of all
    t: str  # its name
    positional: tuple[str, ...]  # in their order, with t and those of `args`


def _parameters_of(model: Any, named: Any) -> list[inspect.Parameter]:
    if not callable(model):
        raise TypeError(f"model must be a function model(t, a, b, ...), not {shown(model)}")
    if isinstance(model, np.vectorize) and isinstance(named, Mapping) and "p0" not in named:
        model = model.pyfunc  # its own signature has only *args
    try:
        return list(inspect.signature(getattr(model, "py_func", model)).parameters.values())
    except (TypeError, ValueError):
        return list(inspect.signature(lambda *given, **named: None).parameters.values())


def signature_of(model: Any, named: Any = None, args: Iterable[str] = ()) -> Signature:
    """From the first default that is no number on, a default makes a parameter optional. `named` is the bounds."""
    parameters = _parameters_of(model, named)
    kinds = {one.kind for one in parameters}
    parameters = [one for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    is_open, positional = (
        inspect.Parameter.VAR_POSITIONAL in kinds,
        [one.name for one in parameters if one.kind != one.KEYWORD_ONLY],
    )
    if inspect.Parameter.VAR_KEYWORD not in kinds:
        refuse_unknown_names("args", args, [one.name for one in parameters], "argument")
    if not (t := next((name for name in positional if name not in args), "")):
        if not is_open:
            raise TypeError(
                "model must take t and then its parameters, as in model(t, a, b); this one takes no t by position"
            )
        positional.append(t)
    names, defaults, optional, is_past_numbers = [], dict[str, Any](), dict[str, Any](), False
    parameters = [one for one in parameters if one.name != t and one.name not in args]
    for one in parameters:
        has_default = one.default is not one.empty
        is_past_numbers |= one.kind == one.KEYWORD_ONLY or (has_default and not is_number(one.default))
        is_endless = is_number(one.default) and not math.isfinite(one.default) and isinstance(named, Mapping)
        if has_default:
            (optional if is_past_numbers or is_endless else defaults)[one.name] = one.default
        if one.name not in optional:
            names.append(one.name)
    if not (parameters or is_open):
        raise TypeError("model must take t and then its parameters, as in model(t, a, b); this one has no parameters")
    order = tuple(one.name for one in parameters)
    return Signature(
        names, defaults, is_open, optional, frozenset(order) - set(positional), order, t, tuple(positional)
    )


def including(signature: Signature, wanted: Iterable[Any]) -> Signature:
    """With those of its optional arguments as parameters that are among these names."""
    if not (signature.optional and (chosen := signature.optional.keys() & set(wanted))):
        return signature
    return signature._replace(names=[name for name in signature.order if name in chosen or name in signature.names])


def whole_numbers(bounds: Any, signature: Signature, names: list[str], box: np.ndarray) -> list[str]:
    """The parameters that the model gets as integers: those with such a default, if left out or fixed at another."""
    found = []
    for name, default in (signature.defaults | signature.optional).items():
        if name in names and isinstance(default, numbers.Integral):
            value = bounds.get(name, default) if isinstance(bounds, Mapping) else default
            pairs = box[..., names.index(name), :]
            if isinstance(value, each):
                is_whole = np.asarray(value.values).dtype.kind in "iu" and (pairs[..., 0] == pairs[..., 1]).all()
            else:
                is_whole = isinstance(value, numbers.Integral) and (pairs == value).all()
            found += [name] * bool(is_whole)
    return found


def _names(signature: Signature, count: int) -> list[str]:
    if not signature.is_open:
        return signature.names
    named = [name for name in signature.names if name not in signature.keywords]
    return [*named, *(f"p{k}" for k in range(count - len(signature.names))), *signature.names[len(named) :]]


def refuse_unknown_names(option: str, given: Iterable[Any], names: list[str], kind: str = "parameter") -> None:
    for name in given:
        if name not in names:
            near = nearest(str(name), names)
            hint = f"did you mean {near[0]!r}? " if near else ""
            raise ValueError(
                f"{option} names {name!r}, which is no {kind} of the model: {hint}it has {', '.join(names)}"
            )


def _as_pairs(entries: list[np.ndarray], counts: range) -> list[Any] | None:
    """Two entries of which one is a number are curve_fit's form; among more, a number fixes its parameter."""
    is_pair = [entry.shape == (2,) for entry in entries]
    fits = all(is_pair) or (any(is_pair) and len(entries) > 2 and all(entry.shape in ((), (2,)) for entry in entries))
    return [np.broadcast_to(entry, 2).tolist() for entry in entries] if fits and len(entries) in counts else None


def _as_sides(entries: list[np.ndarray], counts: range, usual: int) -> list[Any] | None:
    sizes = {entry.size for entry in entries if entry.ndim} or {usual}
    if len(entries) != 2 or len(sizes) > 1 or any(entry.ndim > 1 for entry in entries) or min(sizes) not in counts:
        return None
    return np.column_stack([np.broadcast_to(entry, min(sizes)) for entry in entries]).tolist()


def _in_order(bounds: Any, signature: Signature, usual: int) -> list[Any]:
    """An entry for each parameter, from any of the forms without names."""
    named = len(signature.names)
    counts = range(max(1, named - len(signature.defaults)), MAX_DIMENSIONS if signature.is_open else named + 1)
    is_object = hasattr(bounds, "lb") and hasattr(bounds, "ub")
    if not is_object and (isinstance(bounds, str) or not np.iterable(bounds)):
        raise TypeError(f"bounds must be {_FORMS}, not {shown(bounds)}")
    bounds = [np.squeeze(bounds.lb), np.squeeze(bounds.ub)] if is_object else list(bounds)
    if any(
        end is None or isinstance(end, each) for entry in bounds for end in (entry if type(entry) is tuple else [entry])
    ):
        return bounds
    entries = [float_array("bounds", entry, _FORMS) for entry in bounds]
    pairs, sides = None if is_object else _as_pairs(entries, counts), _as_sides(entries, counts, usual or is_object)
    if sides and (is_object or all(low < high for low, high in sides)):
        if pairs and pairs != sides and all(low <= high for low, high in pairs):
            first, second = (dict(zip(_names(signature, 2), map(tuple, box), strict=False)) for box in (pairs, sides))
            raise ValueError(
                f"bounds = {shown(bounds)} reads two ways. Give {first} if these are pairs, or {second} if they "
                "are lows and highs"
            )
        return sides
    if pairs:
        return pairs
    if sides:
        raise ValueError(
            f"bounds = {shown(bounds)}, read as (lows, highs), needs every low below its high; to fix a "
            "parameter, give a dict. A starting point goes in x0"
        )
    listed = f"{named} parameters ({', '.join(signature.names)})" if named else "parameters"
    raise ValueError(
        f"bounds must be {_FORMS}, for the model's {listed}; it has {len(entries)} entries: {shown(bounds)}"
        + ". A starting point goes in x0" * all(entry.ndim == 0 for entry in entries)
    )


def _pairs(name: str, entry: Any, shape: tuple[int, ...]) -> np.ndarray:
    """One pair, or one for each curve."""
    option, entry = f"bounds[{name!r}]", (None, None) if entry is None else entry
    if isinstance(entry, tuple | list) and len(entry) == 2:
        entry = [side * np.inf if end is None else end for side, end in zip((-1, 1), entry, strict=True)]
    if isinstance(entry, each):
        values = each_values(option, entry, shape, (0, 1))
        values = values[..., None] if values.ndim == len(shape) else values
    elif isinstance(entry, tuple | list) and any(isinstance(end, each) for end in entry):
        ends = [
            each_values(option, end, shape, (0,)) if isinstance(end, each) else float_array(option, end, "numbers")
            for end in entry
        ]
        values = np.stack(np.broadcast_arrays(*ends), axis=-1)
    else:
        values = float_array(option, entry, "(low, high), or a number that fixes it")
        if values.shape not in ((), (2,)):
            raise ValueError(
                f"{option} must be (low, high) or a number, not {shown(entry)}; for a value for each curve, use "
                "jitde.each"
            )
    if values.shape[-1:] not in ((), (1,), (2,)):
        raise ValueError(
            f"{option} must give each curve a number or a (low, high) pair, not {values.shape[-1]} numbers"
        )
    return np.broadcast_to(values, (*values.shape[:-1], 2))


def _count_of_guesses(x0: Any, signature: Signature) -> int:
    if isinstance(x0, Mapping):
        return len(x0)
    return (
        0 if x0 is None or not signature.is_open else np.atleast_1d(x0.values if isinstance(x0, each) else x0).shape[-1]
    )


def check_named_bounds(bounds: Any, signature: Signature, data: Data, x0: Any) -> tuple[list[str], np.ndarray]:
    """The parameters' names, and one box or a flat stack with one for each curve. An open end is infinite."""
    if isinstance(bounds, each):
        raise TypeError(
            "in fit, put each(...) round an entry of bounds, as in {'rate': each(pairs)}, not round them all"
        )
    if not isinstance(bounds, Mapping):
        if not (signature.names or signature.is_open):
            signature = including(signature, [name for name, one in signature.optional.items() if is_number(one)])
        entries = _in_order(
            bounds, signature, max(len(signature.names), _count_of_guesses(x0, signature) * signature.is_open)
        )
        bounds = dict(zip(_names(signature, len(entries)), entries, strict=False))
        if len(bounds) < len(entries):
            raise ValueError(f"bounds has {len(entries)} entries, but the model has {len(bounds)} parameters")
    given = {*bounds, *x0} if isinstance(x0, Mapping) else range(max(len(bounds), _count_of_guesses(x0, signature)))
    signature = including(signature, bounds)
    names = _names(signature, max(1, len({*given, *signature.names} if isinstance(x0, Mapping) else given)))
    refuse_unknown_names("bounds", bounds, names or list(signature.order))
    if not names:
        raise ValueError(f"bounds must name a parameter of the model, which has {', '.join(signature.order)}")
    bounds = signature.defaults | dict(bounds)
    if missing := [
        name for name in names if name not in bounds and (x0 is None or (isinstance(x0, Mapping) and name not in x0))
    ]:
        raise ValueError(
            f"bounds lacks {', '.join(map(repr, missing))}: give each parameter (low, high), a number that fixes it, "
            "or a guess in x0"
        )
    box = np.stack(np.broadcast_arrays(*(_pairs(name, bounds.get(name), data.shape) for name in names)), axis=-2)
    box = box if box.ndim == 2 else box.reshape(-1, len(names), 2)
    lacking = np.isnan(box).any(axis=(-2, -1))
    if box.ndim == 3 and lacking.any() and not lacking.all() and are_empty(data, np.flatnonzero(lacking)):
        box = np.where(lacking[:, None, None], box[lacking.argmin()], box)  # as in a map from an earlier fit
    is_open = (box == [-np.inf, np.inf]) & (box[..., :1] < box[..., 1:])
    check_bounds(np.where(is_open, np.nan_to_num(box[..., ::-1], posinf=0, neginf=0), box), box.ndim, names)
    return names, box


def check_open_bounds(box: np.ndarray, x0: np.ndarray | None, names: list[str], data: Data) -> np.ndarray | None:
    """Each needs a guess, but for a curve without data, which is given any."""
    lacking = np.isinf(box).any(axis=-1) & (True if x0 is None else ~np.isfinite(x0))
    if not lacking.any():
        return x0
    if lacking.ndim == 2 and x0 is not None and are_empty(data, np.flatnonzero(lacking.any(axis=1))):
        return np.where(lacking, np.clip(1, box[..., 0], box[..., 1]), x0)
    at = tuple(np.argwhere(lacking)[0])
    pair = np.broadcast_to(box, (*lacking.shape, 2))[at]
    raise ValueError(
        f"bounds[{names[at[-1]]!r}] = {tuple(pair.tolist())} is open, so x0 needs a finite guess for "
        f"{names[at[-1]]!r}{f' in curve {at[0]}' * (len(at) > 1)}; or give it two finite bounds"
    )


def check_guess(x0: Any, names: list[str], box: np.ndarray, shape: tuple[int, ...]) -> np.ndarray | None:
    """One point or a flat stack, with NaN where there is no guess. A fixed parameter needs none."""
    if x0 is None:
        return None
    if isinstance(x0, Mapping):
        refuse_unknown_names("x0", x0, names)
        entries = [
            each_values(f"x0[{name!r}]", x0[name], shape, (0,))
            if isinstance(x0.get(name), each)
            else float_array(f"x0[{name!r}]", x0.get(name), "a number")
            for name in names
        ]
        if any(entry.ndim and not isinstance(x0[name], each) for name, entry in zip(names, entries, strict=True)):
            raise ValueError(
                "each entry of x0 must be a number; for a guess for each curve, put jitde.each round the array"
            )
        guess = np.stack(np.broadcast_arrays(*entries), axis=-1)
    elif isinstance(x0, each):
        guess = each_values("x0", x0, shape, (1,))
    elif (guess := np.atleast_1d(float_array("x0", x0, "a dict by name, or a number for each parameter"))).ndim > 1:
        raise ValueError(f"x0 has the shape {guess.shape}; for a guess for each curve, put jitde.each round it")
    is_fixed: Any = np.atleast_2d(box[..., 0] == box[..., 1]).all(axis=0)
    if 0 < guess.shape[-1] < len(names) and is_fixed[guess.shape[-1] :].all():
        guess = np.pad(guess, [(0, 0)] * (guess.ndim - 1) + [(0, len(names) - guess.shape[-1])])
    if guess.shape[-1] == len(names):
        guess = guess if guess.ndim == 1 else guess.reshape(-1, len(names))
        guess = np.where(is_fixed, np.nan, guess)
    check_inside("x0", guess, box, may_lack=True, names=names)
    return guess


def check_log_scale(log_scale: Any, names: list[str], box: np.ndarray) -> np.ndarray | None:
    if log_scale is None:
        return None
    log_scale = [log_scale] if isinstance(log_scale, str) else log_scale
    if isinstance(log_scale, list | tuple | set | frozenset) and all(isinstance(name, str) for name in log_scale):
        refuse_unknown_names("log_scale", log_scale, names)
        log_scale = [name in log_scale for name in names]
    flags = check_flags("log_scale", log_scale, len(names)) & np.atleast_2d(box[..., 0] < box[..., 1]).any(axis=0)
    check_kinds(box, None, flags, names)
    return flags if flags.any() else None
