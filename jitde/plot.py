"""Pictures of runs, sweeps, fits and fronts. Each draws on `ax`, or on a new figure, and returns the `Axes`."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ._fit.curves import as_floats
from ._fit.result import Fit
from ._objective.python import as_value
from ._pareto.result import Front
from ._request.box import check_bounds
from ._request.names import bounds_in_order, names_in
from ._request.values import choice, optional_module, shown
from ._result import Result
from ._sweep.result import Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["convergence", "curves", "fit", "front", "heatmap", "population"]

_LABELS = {"median": "median value", "q25": "lower quartile of the value", "q75": "upper quartile of the value"}
_MOST_TICKS = 12


def _axes(ax: "Axes | None") -> "Axes":
    return ax or optional_module("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def _text(label: Any) -> str:
    """A user's label, kept from being read as mathematics."""
    return f"{label:.4g}" if isinstance(label, float) else str(label).replace("$", r"\$")


def _legend(ax: "Axes", lines: list[Any], title: str | None = None) -> None:
    legend = ax.legend(lines, ["-"] * len(lines), title=title)
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set_text(line.get_label())  # set afterwards, since a label that starts with "_" would be left out


def _log_floor(values: np.ndarray) -> float | None:
    """The least positive value, if the values suit a logarithmic scale: none is negative and they span two decades."""
    finite = values[np.isfinite(values)]
    positive = finite[finite > 0]
    return (
        float(positive.min()) if positive.size and finite.min() >= 0 and positive.max() > 100 * positive.min() else None
    )


def _scale_y(ax: "Axes", values: np.ndarray) -> None:
    if (floor := _log_floor(values)) is not None:
        if (values == 0).any():
            ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(floor)))
            ax.set_ylim(bottom=0)
        else:
            ax.set_yscale("log")


def convergence(
    results: Result | Sequence[Result] | Mapping[str, Result], *, minimum: float = 0.0, ax: "Axes | None" = None
) -> "Axes":
    """The best value, less `minimum`, against evaluations, for runs made with `history=True`. A mapping labels them.

    Args:
        results: One `Result`, a list of them, or a mapping from labels.
        minimum: The known least value, so that a logarithmic scale shows the last digits.

    Example:
        >>> ax = jitde.plot.convergence(jitde.minimize(lambda x: (x[0] - 1) ** 2, [(-5, 5)], history=True))
    """
    runs = (
        results
        if isinstance(results, Mapping)
        else dict(enumerate([results] if isinstance(results, Result) else results))
    )
    histories = [history for result in runs.values() if (history := getattr(result, "history", None)) is not None]
    if not runs or len(histories) < len(runs):
        raise ValueError("convergence needs results that have a history; run minimize with history=True")
    ax = _axes(ax)
    lines = [
        ax.plot(history["nfev"], history["fun"] - minimum, drawstyle="steps-post", label=_text(label))[0]
        for label, history in zip(runs, histories, strict=True)
    ]
    _scale_y(ax, np.concatenate([history["fun"] for history in histories]) - minimum)
    ax.set(xlabel="evaluations", ylabel="best value" + f" - {minimum:g}" * bool(minimum))
    if isinstance(results, Mapping):
        _legend(ax, lines)
    return ax


def _select(
    sweep: Sweep, shown_axes: list[str | None], at: Mapping[str, Any] | None
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The axes to draw, with None standing for the next one left, and the statistics over just those."""
    if not isinstance(sweep, Sweep):
        raise TypeError(f"this plot needs a jitde.Sweep, not {shown(sweep)}")
    settings, at = sweep._settings(), at or {}
    for name in (*at, *filter(None, shown_axes)):
        if name not in settings:
            raise ValueError(f"the sweep has no axis {name!r} to plot; it has {list(settings)}")
    left = [name for name in settings if name not in at and name not in shown_axes]
    left.sort(key=lambda name: len(settings[name]) == 1)
    names = [name or left.pop(0) for name in shown_axes if name or left]
    if len(set(names) - set(at)) < len(names) or any(len(settings[name]) > 1 for name in left):
        raise ValueError(
            f"each of the axes {list(settings)} must be either drawn, once, or fixed with at={{name: value}}"
        )
    places: dict[str, Any] = dict.fromkeys(left, 0)
    for name, value in at.items():
        values = settings[name]
        (matches,) = np.nonzero(np.isclose(values, value, atol=0) if values.dtype.kind == "f" else values == value)
        if not matches.size:
            raise ValueError(f"axis {name!r} has no value {shown(value)}; it has {shown(values.tolist())}")
        places[name] = matches[0]
    index = tuple(places.get(name, slice(None)) for name in settings)
    order = [[name for name in settings if name in names].index(name) for name in names]
    return {name: settings[name] for name in names}, {
        name: values[index].transpose(order) for name, values in sweep._statistics().items()
    }


def _label_places(axis: Any, values: np.ndarray) -> None:
    places = np.arange(0, len(values), -(-len(values) // _MOST_TICKS))
    axis.set_ticks(places, [_text(value) for value in values[places].tolist()])


def heatmap(
    sweep: Sweep,
    x: str | None = None,
    y: str | None = None,
    *,
    value: str = "median",
    at: Mapping[str, Any] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """A column of `sweep.summary()` over two axes. `at` fixes any others, as in `at={"variant": "rand/1/bin"}`.

    Args:
        sweep, x, y: The `Sweep`, and the names of the axes to draw. Default: the first two.
        value: The name of the column.

    Example:
        >>> axes = {"F": jitde.each([0.5, 0.9]), "CR": jitde.each([0.1, 0.9])}
        >>> runs = jitde.sweep(problems.sphere.fun, [(-5, 5)] * 2, variant="rand/1/bin", repeats=3, **axes)
        >>> ax = jitde.plot.heatmap(runs, "F", "CR", value="success_rate")
    """
    axes, statistics = _select(sweep, [x, y], at)
    if len(axes) < 2:
        raise ValueError(f"a heat map needs two axes beside the repeats, but there is only {list(axes)}; try curves")
    grid, ax = statistics[choice("value", value, statistics)].T.astype(float), _axes(ax)
    floor = _log_floor(grid)
    style: dict[str, Any] = (
        {"vmin": 0, "vmax": 1} if value.endswith("rate") else {"cmap": "viridis_r", "norm": "log" if floor else None}
    )
    image = ax.imshow(np.maximum(grid, floor) if floor else grid, origin="lower", aspect="auto", **style)
    ax.figure.colorbar(image, ax=ax, label=_LABELS.get(value, value.replace("_", " ")))
    for axis, (name, values) in zip((ax.xaxis, ax.yaxis), axes.items(), strict=True):
        axis.set_label_text(_text(name))
        _label_places(axis, values)
    return ax


def curves(
    sweep: Sweep,
    x: str | None = None,
    by: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The median value along axis `x`, in a band between its quartiles: a curve for each value of axis `by`.

    Args:
        sweep, x, by: The `Sweep`, and the names of two of its axes.
        at: A value for each other axis.

    Example:
        >>> axes = {"F": jitde.each([0.5, 0.9]), "CR": jitde.each([0.1, 0.9])}
        >>> runs = jitde.sweep(problems.sphere.fun, [(-5, 5)] * 2, variant="rand/1/bin", repeats=3, **axes)
        >>> ax = jitde.plot.curves(runs, "F", by="CR")
    """
    if isinstance(sweep, Sweep) and x is None:
        x = next(
            (
                name
                for name, values in sweep._settings().items()
                if values.dtype.kind != "U" and len(values) > 1 and name != by and name not in (at or {})
            ),
            None,
        )
    axes, statistics = _select(sweep, [x, by], at)
    if not axes:
        raise ValueError("curves needs an axis beside the repeats; put jitde.each round an option of the sweep")
    (name, along), *others = axes.items()
    ax, is_numeric = _axes(ax), along.dtype.kind in "iuf"
    order = np.argsort(along) if is_numeric else np.arange(len(along))
    places, lines = along[order] if is_numeric else order, []
    median, low, high = (statistics[column].reshape(len(along), -1)[order] for column in ("median", "q25", "q75"))
    for k, label in enumerate(others[0][1].tolist() if others else ["median"]):
        lines += ax.plot(places, median[:, k], marker=".", label=_text(label))
        ax.fill_between(places, low[:, k], high[:, k], color=lines[-1].get_color(), alpha=0.2, linewidth=0)
    _scale_y(ax, np.stack([low, high]))
    ax.set(xlabel=_text(name), ylabel="value: median and quartiles")
    if not is_numeric:
        _label_places(ax.xaxis, along)
    if others:
        _legend(ax, lines, _text(others[0][0]))
    return ax


def population(
    result: Result,
    fun: Callable[..., Any],
    bounds: Any,
    *,
    args: tuple[Any, ...] = (),
    resolution: int = 120,
    ax: "Axes | None" = None,
) -> "Axes":
    """A result's population and best point, over the contours of a two-parameter `fun(x, *args)`.

    Args:
        result, fun, bounds, args: The `Result`, and what `minimize` was given.
        resolution: Points along each side of the contours' grid.

    Example:
        >>> fun, bounds = problems.rastrigin.fun, problems.rastrigin.bounds(2)
        >>> ax = jitde.plot.population(jitde.minimize(fun, bounds, max_evals=200), fun, bounds)
    """
    names = names_in(bounds)
    box = check_bounds(bounds_in_order(bounds, names))
    if len(box) != 2 or result.x.size != 2:
        raise ValueError(
            f"population draws problems with 2 parameters, not {len(box) if len(box) != 2 else result.x.size}"
        )
    ax = _axes(ax)
    across, up = np.linspace(box[:, 0], box[:, 1], resolution).T
    heights = np.ma.masked_invalid([[as_value(fun(np.array([a, b]), *args)) for a in across] for b in up])
    # Levels at quantiles show the valleys whatever the objective's scale.
    levels = (
        np.unique(np.quantile(heights.compressed(), np.linspace(0, 1, 16) ** 2)) if heights.count() else np.empty(0)
    )
    if len(levels) > 1:
        shades = [str(shade) for shade in np.linspace(0.55, 0.98, len(levels) - 1)]
        ax.contourf(across, up, heights, levels, colors=shades)
    ax.scatter(
        result.population[:, 0], result.population[:, 1], s=18, edgecolors="white", linewidths=0.5, label="population"
    )
    ax.scatter(
        result.x[0], result.x[1], s=140, marker="*", color="crimson", edgecolors="white", linewidths=0.5, label="best"
    )
    xlabel, ylabel = map(_text, names or result.params)
    ax.set(xlabel=xlabel, ylabel=ylabel, xlim=tuple(box[0]), ylim=tuple(box[1]))
    ax.legend(loc="lower left")
    return ax


def front(result: Front, labels: Sequence[str] | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """A front's two objectives as a scatter. More are drawn as pairs, in the returned axes' `child_axes`.

    Args:
        result: The `Front`.
        labels: A name for each objective. Default: "fun[0]", "fun[1]", ...

    Example:
        >>> found = jitde.pareto(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [(-5, 5)], max_evals=500)
        >>> ax = jitde.plot.front(found, ["cost", "error"])
    """
    if not isinstance(result, Front):
        raise TypeError(f"this plot needs a jitde.Front, not {shown(result)}")
    if not len(result.fun):
        raise ValueError(f"the front has no points to draw. {result.message}")
    values, count = result.fun.T, result.fun.shape[1]
    if labels is not None and (isinstance(labels, str) or len(labels) != count):
        raise ValueError(f"labels must be a list with a name for each of the {count} objectives, not {shown(labels)}")
    names, ax = [_text(name) for name in (result._objectives() if labels is None else labels)], _axes(ax)
    if count == 2:
        ax.scatter(values[0], values[1], s=14)
        ax.set(xlabel=names[0], ylabel=names[1])
        return ax
    ax.set_axis_off()
    side = 1 / (count - 1)
    for up in range(1, count):
        for across in range(up):
            pair = ax.inset_axes((across * side, 1 - up * side, 0.92 * side, 0.92 * side))
            pair.scatter(values[across], values[up], s=24 * side)
            is_bottom, is_left = up == count - 1, across == 0
            pair.tick_params(labelbottom=is_bottom, labelleft=is_left)
            pair.set(xlabel=names[across] * is_bottom, ylabel=names[up] * is_left)
    return ax


def _chosen_curve(result: Fit, index: Any) -> tuple[int, ...]:
    if not isinstance(result, Fit):
        raise TypeError(f"this plot needs a jitde.Fit, not {shown(result)}")
    shape = np.shape(result.fun)
    place = () if index is None else tuple(np.ravel(index).tolist())
    if len(place) != len(shape) or not all(
        type(k) is int and -size <= k < size for k, size in zip(place, shape, strict=True)
    ):
        raise ValueError(f"index must choose one of the curves, which have the shape {shape}; not {shown(index)}")
    return place


def fit(result: Fit, index: Any = None, *, ax: "Axes | None" = None) -> "Axes":
    """One curve's data, its fit and the fit's 95% confidence band, with the residuals in a strip below.

    Args:
        result: The `Fit`. Complex data are drawn by parts, and several coordinates or an image by the samples' numbers.
        index: Which curve, if there are many.

    Example:
        >>> t = np.linspace(0, 4, 30)
        >>> ax = jitde.plot.fit(jitde.fit(lambda t, a: a * t, t, 2 * t + np.sin(9 * t), {"a": (0, 9)}))
    """
    place = _chosen_curve(result, index)
    _, t, has_own_t, y, *_ = result._sources
    t, ax = t[place] if has_own_t else t, _axes(ax)
    fitted, band = result._one_curve(place, t)
    fitted = fitted.ravel()
    along = t if t.ndim == 1 else np.arange(t[0].size)
    order, parts = (
        np.argsort(along),
        [("real ", np.real), ("imaginary ", np.imag)] if np.iscomplexobj(fitted) else [("", np.real)],
    )
    data = (
        np.full((len(parts), len(along)), np.nan)
        if y is None
        else as_floats(y[place].ravel()).reshape(-1, len(along) or 1)
    )
    strip = ax.inset_axes((0, -0.32, 1, 0.27), sharex=ax)
    for (label, part), measured in zip(parts, data, strict=False):
        (line,) = ax.plot(along[order], part(fitted)[order], label=f"{label}fit")
        if band:
            low, high = (part(end)[order] for end in band)
            shade: dict[str, Any] = {"color": line.get_color(), "alpha": 0.25, "linewidth": 0}
            ax.fill_between(along[order], low, high, label=f"{label}95% band", **shade)
            strip.fill_between(along[order], low - part(fitted)[order], high - part(fitted)[order], **shade)
        dots: dict[str, Any] = {"linestyle": "", "marker": ".", "color": line.get_color() if label else "0.3"}
        ax.plot(along, measured, label=f"{label}data", zorder=1, **dots)
        strip.plot(along, measured - part(fitted), **dots)
    strip.axhline(0, color="0.6", linewidth=0.8)
    strip.set(xlabel="t" if t.ndim == 1 else "sample", ylabel="residual")
    ax.tick_params(labelbottom=False)
    ax.set_ylabel("y")
    ax.legend()
    return ax
