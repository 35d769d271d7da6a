"""The look that all plots share. Nothing is told apart by colour alone."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from stateloop.errors import StateloopError
from stateloop.markup import plot_text
from stateloop.wording import count

# From Okabe and Ito's palette for colour-blind readers.
BLUE, RED, GREEN, PURPLE, ORANGE, SKY = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
GREY = "0.35"
MARKERS = "osD^vPX"
_DASHES = (
    "-",
    (0, (5, 2)),
    (0, (5, 1.5, 1, 1.5)),
    (0, (1, 1.2)),
    (0, (9, 2)),
    (0, (4, 1, 1, 1, 1, 1)),
)
# A longer name would leave no room for the curves.
_LONGEST_NAME = 36


def line(index: int) -> dict[str, Any]:
    """The colour and dashes of one of several curves. Markers join in when those run out."""
    turn, place = divmod(index, len(COLOURS))
    style: dict[str, Any] = {"color": COLOURS[place], "linestyle": _DASHES[place]}
    return style | markers(turn - 1) if turn else style


def markers(index: int) -> dict[str, Any]:
    """A few hollow markers along a curve."""
    return {
        "marker": MARKERS[index % len(MARKERS)],
        "markevery": (0.03 * (index % 5), 0.15),
        "markersize": 4.5,
        "markerfacecolor": "white",
    }


def label(name: object, longest: int = _LONGEST_NAME) -> str:
    """A user's name as plain text, without its middle if it is too long."""
    text = str(name)
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return plot_text(text)


def panels(ax: Any, rows: int = 1, size: tuple[float, float] | None = None) -> list[Axes]:
    """Axes for each row: new ones above each other, those given, or the one given for all."""
    if ax is None:
        import matplotlib.pyplot as plt

        size = size or (6.4, max(3.6, 0.8 + 1.5 * rows))
        grid = plt.subplots(rows, sharex=True, squeeze=False, figsize=size, layout="constrained")[1]
        return list(grid[:, 0])
    if isinstance(ax, Axes):
        return [ax] * rows
    given = list(np.ravel(np.array(ax, dtype=object)))
    if not all(isinstance(axis, Axes) for axis in given):
        raise StateloopError(
            f"ax must be Matplotlib axes, as from plt.subplots()[1], not a {type(ax).__name__}."
        )
    if len(given) != rows:
        raise StateloopError(
            f"This plot has {count(rows, 'panel')}, but ax holds {len(given)}. Give one axes, or "
            "one for each panel."
        )
    return given


def unwrap(axes: list[Axes]) -> Any:
    """One axes, or an array of them, as from `plt.subplots`."""
    return axes[0] if len(set(axes)) == 1 else np.array(axes, dtype=object)


def legend(axis: Axes) -> None:
    """A legend in a band of its own at the top, where it covers neither a curve nor a title."""
    handles, names = axis.get_legend_handles_labels()
    room = axis.get_window_extent()
    for columns in range(min(len(names), 5), 0, -1):
        box = axis.legend(
            handles,
            names,
            loc="upper right",
            ncols=columns,
            fontsize="small",
            columnspacing=1.1,
            handletextpad=0.5,
            borderaxespad=0.3,
            borderpad=0.3,
            edgecolor="none",
            framealpha=0.9,
        ).get_window_extent()
        if box.width < 0.95 * room.width:
            break
    # The layout is not final yet, so the band is made somewhat higher than the legend is now.
    share = min(1.3 * box.height / room.height, 0.6)
    scale = axis.yaxis.get_transform()
    low, high = scale.transform(np.array(axis.get_ylim()))
    bottom, top = scale.inverted().transform(np.array([low, low + (high - low) / (1 - share)]))
    axis.set_ylim(bottom, top, auto=None)
