"""The pole map."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from matplotlib.ticker import FixedLocator, NullLocator
from matplotlib.transforms import Bbox

from stateloop.blocks.block import Block
from stateloop.blocks.linear_model import plant_model
from stateloop.designers.models.systems import is_system
from stateloop.diagrams.analysis.modes import multiplicities
from stateloop.diagrams.diagram import Diagram, structure_of
from stateloop.errors import StateloopError, WiringError, warn
from stateloop.matrices import Array
from stateloop.workbench.plots import style
from stateloop.workbench.readings.spectra import Spectra, spectra

# Sizes differ, and shapes are hollow, so that poles of several kinds show on one spot.
_MARKERS: dict[str, tuple[str, float, str]] = {
    "open loop": ("x", 7, "black"),
    "controller": ("o", 9, style.BLUE),
    "observer": ("s", 11, style.RED),
    "other": ("^", 9, style.PURPLE),
    "closed loop": ("D", 6, style.GREEN),
}
_SIGNS = {"x": "×", "o": "○", "s": "□", "^": "△", "D": "◇"}
# Beyond this ratio of sizes, a linear axis puts the slow poles on one spot.
_STIFF = 200
# A part this much smaller than the largest pole is rounding, and sets no scale.
_NEGLIGIBLE = 1e-9
_CROWD = 30
# More counts of one kind would bury the poles, so the legend sums them up.
_MOST_COUNTS = 6
_MOST_TICKS = 7
# Poles this close to z = 1 take a tenth of the whole circle's width, and a mark covers this much.
_NEAR_ONE, _MARK_SIZE = 0.25, 0.05
# The side of a magnified square inside the unit circle.
_INSET = 0.6
# From its centre to a pole that it neither covers nor touches.
_INSET_CLEARANCE = 0.46
# Where its lower left corner is tried.
_INSET_CORNERS = ((-0.68, -0.3), (-0.3, 0.2), (-0.3, -0.8))


def poles(system: Any, ax: Axes | None = None) -> Axes:
    """The eigenvalues of A, of A − BK and of A − LC, with the unit circle when discrete.

    Of a plant, or of a python-control or SciPy model, only its own are drawn. Of a diagram, the
    loop's own poles are added where they are not the controller's and the observer's. A
    repeated pole carries its count. An axis whose poles differ widely in size is logarithmic
    either side of zero, and poles that crowd at z = 1 are magnified. Of a design that fails, what
    exists is drawn, with a `DesignWarning`.
    """
    if isinstance(system, Diagram):
        structure = structure_of(system)
        designed = structure.designed
        if designed.failure is None:
            designed.finished()
        else:
            warn([f"The pole map of {system.name} is incomplete: {designed.failure}"])
        found = spectra(structure)
    else:
        found = _open_loop(system)
    if not found.poles:
        name = system.name if isinstance(system, Diagram) else "This system"
        raise StateloopError(f"{name} has no block with a linear state, so it has no poles.")
    (axis,) = style.panels(ax, size=(5.4, 5.4) if found.dt else (6.4, 4.2))
    draw_poles(axis, found)
    return axis


def _open_loop(system: Any) -> Spectra:
    try:
        plant = plant_model(system, "system")
    except StateloopError as fault:
        if isinstance(system, Block) or is_system(system):
            raise
        raise WiringError(
            f"poles takes a Diagram, a Plant or a python-control system, not a {type(system).__name__}."
        ) from fault
    return Spectra({"open loop": np.linalg.eigvals(plant.A)} if plant.A.size else {}, plant.dt)


def draw_poles(axis: Axes, found: Spectra) -> None:
    """Draw poles that are known already."""
    everything = np.concatenate(list(found.poles.values()))
    counts = _mark(axis, found, 0.55 if len(everything) > _CROWD else 1)
    if found.dt:
        _z_plane(axis, found, everything)
    else:
        _s_plane(axis, everything)
    style.legend(axis)
    _write_counts(axis, counts, everything)


def _mark(axis: Axes, found: Spectra, shrink: float) -> list[tuple[complex, str, str]]:
    """Returns the place, text and colour of each count that is still to be written."""
    counts = []
    for kind, values in found.poles.items():
        marker, size, colour = _MARKERS[kind]
        distinct = multiplicities(values, found.dt)
        points = np.array([pole for pole, _ in distinct])
        axis.plot(
            points.real,
            points.imag,
            linestyle="none",
            marker=marker,
            markersize=size * shrink,
            markeredgewidth=1.4 * shrink,
            markerfacecolor="none",
            color=colour,
            label=kind,
        )
        own = [(p, f"{times} {_SIGNS[marker]}", colour) for p, times in distinct if times > 1]
        if len(own) > _MOST_COUNTS:
            axis.lines[-1].set_label(f"{kind}: {len(values)} at {len(distinct)} places")
        else:
            counts += own
    axis.grid(True, alpha=0.3)
    axis.axhline(0, color="0.6", linewidth=0.6, zorder=1)
    return counts


def _z_plane(axis: Axes, found: Spectra, values: Array) -> None:
    _unit_circle(axis)
    axis.axvline(0, color="0.6", linewidth=0.6, zorder=1)
    axis.margins(0.08)
    period = "" if found.dt is True else f"  (sample time {found.dt:g} s)"
    axis.set(xlabel=f"Re z{period}", ylabel="Im z")
    distinct = np.array([pole for pole, _ in multiplicities(values, found.dt)])
    near = distinct[np.abs(distinct - 1) < _NEAR_ONE]
    if len(near) < 2:
        return
    if len(near) == len(distinct):
        _magnify(axis, near)
    elif np.sort(np.abs(near[:, None] - near), axis=1)[:, 1].min() < _MARK_SIZE:
        for x, y in _INSET_CORNERS:
            centre = complex(x, y) + _INSET * (0.5 + 0.5j)
            if np.abs(distinct - centre).min() > _INSET_CLEARANCE:
                inset = axis.inset_axes((x, y, _INSET, _INSET), transform=axis.transData)
                _mark(inset, found, 0.7)
                _unit_circle(inset)
                _magnify(inset, near)
                inset.tick_params(labelsize="x-small")
                inset.locator_params(nbins=2)
                inset.set_title("near z = 1", fontsize="small", pad=3)
                break


def _unit_circle(axis: Axes) -> None:
    axis.add_patch(Circle((0, 0), 1, fill=False, color=style.GREY, linewidth=1, zorder=1))
    axis.set_aspect("equal")


def _magnify(axis: Axes, near: Array) -> None:
    """A square round these poles and z = 1, in which the arc still parts stable from unstable."""
    low, high = min(near.real.min(), 1), max(near.real.max(), 1)
    half = 1.2 * max((high - low) / 2, np.abs(near.imag).max())
    axis.set(xlim=((low + high) / 2 - half, (low + high) / 2 + half), ylim=(-half, half))
    axis.ticklabel_format(useOffset=False)
    axis.locator_params(nbins=5)
    axis.set_facecolor("0.94")
    axis.add_patch(Circle((0, 0), 1, color="white", linewidth=0, zorder=0))


def _s_plane(axis: Axes, values: Array) -> None:
    reach = np.abs(values).max() or 1.0
    real, imaginary = (
        _scale(axis, which, parts, _NEGLIGIBLE * reach)
        for which, parts in (("x", values.real), ("y", values.imag))
    )
    if np.abs(values.imag).max() <= _NEGLIGIBLE**0.25 * reach and not imaginary:
        height = max(1.3 * np.abs(values.imag).max(), 1 if real else 0.3 * reach)
        axis.set_ylim(-height, height)
    if not real:
        axis.locator_params(axis="x", nbins=6)
    axis.axvline(0, color=style.GREY, linewidth=1, zorder=1)
    axis.axvspan(0, axis.get_xlim()[1], color="0.94", zorder=0)
    axis.set(xlabel=f"Re s (1/s{real})", ylabel=f"Im s (rad/s{imaginary})")


def _scale(axis: Axes, which: str, parts: Array, negligible: float) -> str:
    """Set the scale and the limits of one direction. Returns what its label has to add."""
    sizes = np.abs(parts)[np.abs(parts) > negligible]
    stiff = sizes.size and sizes.max() > _STIFF * sizes.min()
    direction = axis.xaxis if which == "x" else axis.yaxis
    if stiff:
        first, last = math.floor(math.log10(sizes.min())), math.ceil(math.log10(sizes.max()))
        sides = [side for side in (-1, 1) if np.any(side * parts > negligible)]
        stride = math.ceil(len(sides) * (last - first + 1) / (_MOST_TICKS - 1))
        set_scale = axis.set_xscale if which == "x" else axis.set_yscale
        set_scale("symlog", linthresh=10.0**first, linscale=stride)
        ticks = [side * 10.0**k for side in sides for k in range(first, last + 1, stride)]
        direction.set_major_locator(FixedLocator(sorted([0, *ticks])))
        direction.set_minor_locator(NullLocator())
    scale = direction.get_transform()
    low, high = scale.transform(np.array([min(parts.min(), 0), max(parts.max(), 0)]))
    pad = 0.1 * (high - low) if sizes.size else 1
    axis.set(**{f"{which}lim": scale.inverted().transform(np.array([low - pad, high + pad]))})
    return ", logarithmic" if stiff else ""


def _write_counts(axis: Axes, counts: list[tuple[complex, str, str]], values: Array) -> None:
    """Put each count at the nearest free place. One that is not beside its pole gets a pointer."""
    axis.apply_aspect()
    to_points = 72 / axis.figure.dpi

    def place(pole: complex) -> Array:
        return np.asarray(axis.transData.transform((pole.real, pole.imag)) * to_points)

    frame = Bbox(axis.get_window_extent().get_points() * to_points)
    taken = [Bbox([place(pole) - 4, place(pole) + 4]) for pole in values] if counts else []
    if (key := axis.get_legend()) is not None:
        taken.append(Bbox(key.get_window_extent().get_points() * to_points))
    taken += [Bbox(inset.get_window_extent().get_points() * to_points) for inset in axis.child_axes]
    turns = np.exp(1j * np.radians([45, 135, -45, -135, 90, -90, 0, 180]))
    for pole, text, colour in counts:
        centre, half = place(pole), np.array([3.5 * len(text), 7])
        for distance, turn in itertools.product(range(20, 200, 12), turns):
            offset = distance * np.array([turn.real, turn.imag])
            box = Bbox([centre + offset - half, centre + offset + half])
            inside = frame.contains(*box.min) and frame.contains(*box.max)
            if inside and not box.count_overlaps(taken):
                break
        else:
            distance, offset = 20, np.array([14, 14])
        taken.append(box)
        pointer = {"arrowstyle": "-", "color": colour, "linewidth": 0.5, "shrinkB": 5}
        axis.annotate(
            text,
            (pole.real, pole.imag),
            tuple(offset),
            textcoords="offset points",
            ha="center",
            va="center",
            color=colour,
            fontsize="small",
            arrowprops=pointer if distance > 20 else None,
        )
