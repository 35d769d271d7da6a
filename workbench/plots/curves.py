"""Estimates, errors and efforts against time."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from stateloop.diagrams.diagram import Diagram, structure_of
from stateloop.diagrams.simulation.response import Response, wiring_of
from stateloop.errors import StateloopError
from stateloop.matrices import Array
from stateloop.wording import listing, number
from stateloop.workbench.plots import style
from stateloop.workbench.readings import signals
from stateloop.workbench.readings.signals import Curve

# More curves than there are colours cannot be told apart, nor more panels be read on a page.
MOST_CURVES = len(style.COLOURS)
# A limit that is this many times the signal would flatten it to a line.
_FAR_LIMIT = 20


def estimates(response: Response, ax: Any = None) -> Any:
    """Each state x, solid, and its estimate x̂, dashed.

    Of more than six states, the six with the largest errors are drawn.

    Parameters
    ----------
    ax : Axes or list of Axes, optional
        One for all states, or one for each. By default each state gets a new one.
    """
    pairs = signals.estimates(_require_response(response, "estimates"))
    shown = [pairs[i] for i in _largest([x.values - xhat.values for x, xhat in pairs])]
    axes = style.panels(ax, len(shown))
    shared = len(set(axes)) < len(shown)
    for index, (axis, (x, xhat)) in enumerate(zip(axes, shown, strict=True)):
        if shared:
            colour = style.COLOURS[index]
            marks = {"color": colour, **style.markers(index)}
            _draw(axis, response.t, x, label=style.label(x.name), **marks)
            _draw(axis, response.t, xhat, linestyle="--", linewidth=1.1, **marks)
        else:
            _draw(axis, response.t, x, color=style.BLUE, label="state")
            _draw(axis, response.t, xhat, color=style.RED, linestyle="--", label="estimate")
        axis.set_ylabel("state" if shared else style.label(x.name, 18))
    if shared:
        axes[0].plot([], [], "--", color=style.GREY, linewidth=1.1, label="estimate")
    if len(shown) < len(pairs):
        axes[0].set_title(
            f"The {len(shown)} of {len(pairs)} states with the largest errors", fontsize="medium"
        )
    finish(axes, response)
    style.legend(axes[0])
    return style.unwrap(axes)


def estimation_error(response: Response, ax: Axes | None = None) -> Axes:
    """e = x − x̂ for each state. The six largest are named, and any others are grey."""
    pairs = signals.estimates(_require_response(response, "estimation_error"))
    (axis,) = style.panels(ax)
    family(
        axis,
        response,
        [Curve(x.name, x.values - xhat.values, x.held and xhat.held) for x, xhat in pairs],
    )
    axis.set_ylabel("state − estimate")
    finish([axis], response)
    style.legend(axis)
    return axis


def effort(response: Response, ax: Axes | None = None) -> Axes:
    """The plant's input u, with the limits of its saturation and the demand that they cut off."""
    inputs = _efforts(_require_response(response, "effort"))
    (axis,) = style.panels(ax)
    family(axis, response, inputs)
    _limits(axis, inputs)
    axis.set_ylabel(style.label(inputs[0].name, 24) if len(inputs) == 1 else "control effort")
    finish([axis], response)
    demand, (lower, upper) = inputs[0].demand, inputs[0].limits
    if lower == -math.inf and upper == math.inf:
        # The bounds of a user's own limiter are not known, so the range of its output stands in.
        lower, upper = inputs[0].values.min(), inputs[0].values.max()
    if len(inputs) == 1 and demand and np.any((demand.values < lower) | (demand.values > upper)):
        # The demand may be many times the limit, and is then left to run out of the picture.
        low, high = axis.get_ylim()
        span = high - low
        low = max(low - span / 2, min(low, demand.values.min() - span / 20))
        high = min(high + span / 2, max(high, demand.values.max() + span / 20))
        axis.set_ylim(low, high)
        _draw(axis, response.t, demand, color=style.RED, ls="--", lw=1, zorder=1.9, label="demand")
        below_legend = Rectangle((0, low), 1, high - low, transform=axis.get_yaxis_transform())
        axis.lines[-1].set_clip_path(below_legend)
    if len(axis.get_legend_handles_labels()[1]) > 1:
        style.legend(axis)
    return axis


def compare(
    designs: Mapping[Any, Diagram],
    t: Any,
    inputs: Mapping[Any, Any] | None = None,
    x0: Mapping[Any, Any] | None = None,
    ax: Any = None,
) -> Any:
    """Several designs in one run: the output above, and the effort that it costs below.

    Parameters
    ----------
    designs : dict
        Diagrams by their labels.
    t, inputs, x0
        As in `Diagram.simulate`. If neither `inputs` nor `x0` is given, r takes a unit step.
    ax : Axes or list of Axes, optional
        One for each output channel, then one for each input channel. A single one is divided.
    """
    if not isinstance(designs, Mapping) or not designs:
        raise StateloopError('compare takes diagrams by label, as in {"slow": d1, "fast": d2}.')
    runs = {name: _simulate_design(name, d, t, inputs, x0) for name, d in designs.items()}
    above = {name: signals.outputs(run) for name, run in runs.items()}
    below = {name: _efforts(run) for name, run in runs.items()}
    rows = [
        {name: curves[i] for name, curves in group.items() if i < len(curves)}
        for group in (above, below)
        for i in range(min(max(map(len, group.values())), MOST_CURVES))
    ]
    axes = _divide(ax, len(rows)) if isinstance(ax, Axes) else style.panels(ax, len(rows))
    for axis, row in zip(axes, rows, strict=True):
        for index, (name, run) in enumerate(runs.items()):
            if name in row:
                named = style.label(name) if axis is axes[0] else None
                _draw(axis, run.t, row[name], label=named, **style.line(index))
        axis.set_ylabel(style.label(next(iter(row.values())).name, 18))
        _limits(axis, list(row.values()))
    if inputs is None and x0 is None:
        axes[0].set_title("A unit step of the reference", fontsize="medium")
    if max(map(len, [*above.values(), *below.values()])) > MOST_CURVES:
        axes[0].set_title(f"The first {MOST_CURVES} channels of each signal", fontsize="medium")
    finish(axes, next(iter(runs.values())))
    for axis in axes:
        if axis.get_legend_handles_labels()[1]:
            style.legend(axis)
    return style.unwrap(axes)


def family(axis: Axes, response: Response, curves: list[Curve]) -> None:
    """Curves in one axes: the largest each in its own style, and the others in grey."""
    named = _largest([curve.values for curve in curves])
    for index, curve in enumerate(curves[i] for i in named):
        _draw(axis, response.t, curve, label=style.label(curve.name), **style.line(index))
    others = [curve for i, curve in enumerate(curves) if i not in named]
    if others:
        # One picture, since hundreds of paths would make a vector file of many megabytes.
        axis.set_rasterization_zorder(0)
    for index, curve in enumerate(others):
        name = None if index else f"{len(others)} more"
        _draw(axis, response.t, curve, color="0.7", linewidth=0.5, zorder=-1, label=name)


def _require_response(response: Any, purpose: str) -> Response:
    if not isinstance(response, Response):
        raise StateloopError(
            f"{purpose} takes the result of d.simulate(...), not a {type(response).__name__}."
        )
    return response


def _simulate_design(name: Any, d: Any, t: Any, inputs: Any, x0: Any) -> Response:
    if not isinstance(d, Diagram):
        raise StateloopError(f"{name!r} is a {type(d).__name__}, but compare takes diagrams.")
    try:
        if inputs is None and x0 is None and structure_of(d).input == "r":
            inputs = {"r": 1}
        return d.simulate(t, inputs, x0)
    except StateloopError as fault:
        named = copy.copy(fault)
        named.args = (f"In {name!r}: {fault}",)
        raise named from fault.__cause__


def _efforts(response: Response) -> list[Curve]:
    found = signals.efforts(response)
    if not found:
        plants = wiring_of(response).plants
        lack = f"no input to {listing(plants)}" if plants else "no plant"
        raise StateloopError(
            f"{response.title} has {lack}, so no wire is known to be its effort. Name one: "
            'd.output("u", ...).'
        )
    return found


def _draw(axis: Axes, t: Array, curve: Curve, **options: Any) -> None:
    axis.plot(t, curve.values, drawstyle=curve.drawstyle, **options)


def _largest(rows: list[Array]) -> list[int]:
    order = np.argsort([-np.abs(row).max() for row in rows], kind="stable")
    return sorted(order[:MOST_CURVES].tolist())


def _limits(axis: Axes, curves: list[Curve]) -> None:
    limits = sorted({limit for curve in curves for limit in curve.limits if math.isfinite(limit)})
    size = max(np.abs(curve.values).max() for curve in curves)
    near = [limit for limit in limits if not size or abs(limit) <= _FAR_LIMIT * size]
    for limit in near:
        name = "limits" if len(near) > 1 else "limit"
        axis.axhline(limit, color="black", ls=":", lw=1, label=name if limit == near[0] else None)
    if far := [limit for limit in limits if limit not in near]:
        nearest = min(far, key=abs)
        value = f"±{number(abs(nearest), 4)}" if -nearest in far else number(nearest, 4)
        axis.plot([], [], " ", label=f"limit {value} is off scale")
    if near:
        axis.autoscale(axis="y")


def _divide(axis: Axes, rows: int) -> list[Axes]:
    place = axis.get_subplotspec()
    if place is None:
        raise StateloopError(f"compare cannot divide these axes. Give a list of {rows} as ax.")
    grid = place.subgridspec(rows, 1)
    axis.set_subplotspec(grid[0])
    axes = [axis, *(axis.figure.add_subplot(grid[i], sharex=axis) for i in range(1, rows))]
    for upper in axes[:-1]:
        upper.tick_params(labelbottom=False)
    return axes


def finish(axes: list[Axes], response: Response) -> None:
    """A light grid, and the time axis, which has no unit where the period is unknown."""
    for axis in axes:
        axis.grid(True, alpha=0.3)
        axis.margins(x=0)
        if axis.get_xscale() == "linear":
            axis.locator_params(axis="x", nbins=6)
    unknown = any(dt is True for dt in wiring_of(response).checked.clocks.values())
    axes[-1].set_xlabel("time (one point a sample)" if unknown else "time (s)")
    if len(set(axes)) > 1:
        axes[0].figure.align_ylabels(axes)
