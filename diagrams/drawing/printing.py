"""A scene as PNG or PDF, through Matplotlib."""

import io
import math

import matplotlib
from matplotlib import patches
from matplotlib.figure import Figure

from stateloop.diagrams.drawing.scene import (
    FONT,
    INK,
    OUTLINE,
    WHITE,
    Arrowhead,
    Circle,
    Line,
    Rectangle,
    Scene,
)
from stateloop.markup import one_line

_PIXELS_PER_INCH = 96
_POINTS = 72 / _PIXELS_PER_INCH
# A PNG is rendered at twice the scene's resolution, unless that would exceed these limits.
_MAX_PIXELS, _LONGEST_SIDE = 1e8, 30_000


def print_scene(scene: Scene, kind: str) -> bytes:
    """The bytes of a "png" or "pdf" file, whatever the user's Matplotlib settings are."""
    left, top, right, bottom = scene.box
    width, height = right - left, bottom - top
    zoom = min(2, _LONGEST_SIDE / max(width, height), math.sqrt(_MAX_PIXELS / width / height))
    with matplotlib.rc_context(
        {"text.usetex": False, "pdf.fonttype": 42, "savefig.bbox": None, "figure.autolayout": False}
    ):
        figure = Figure(figsize=(width / _PIXELS_PER_INCH, height / _PIXELS_PER_INCH))
        axes = figure.add_axes((0, 0, 1, 1), xlim=(left, right), ylim=(bottom, top))
        axes.set_axis_off()
        for shape in scene.shapes:
            if isinstance(shape, Rectangle):
                x, y, x_end, y_end = shape.box
                axes.add_artist(
                    patches.Rectangle(
                        (x, y), x_end - x, y_end - y, fc=shape.fill, ec=INK, lw=OUTLINE * _POINTS
                    )
                )
            elif isinstance(shape, Circle):
                edge = 0 if shape.fill == INK else OUTLINE * _POINTS
                axes.add_artist(
                    patches.Circle(shape.centre, shape.radius, fc=shape.fill, ec=INK, lw=edge)
                )
            elif isinstance(shape, Line):
                axes.add_artist(
                    patches.Polygon(
                        shape.points,
                        closed=False,
                        fill=False,
                        ec=INK,
                        lw=shape.weight * _POINTS,
                        snap=False,
                    )
                )
            elif isinstance(shape, Arrowhead):
                axes.add_artist(patches.Polygon(shape.points, fc=INK, lw=0))
            else:
                style = {
                    "family": FONT,
                    "size": shape.size * _POINTS,
                    "weight": "normal",
                    "color": shape.colour,
                }
                axes.text(
                    *shape.baseline,
                    one_line(shape.text),
                    style,
                    ha="center",
                    va="baseline",
                    parse_math=False,
                )
        data = io.BytesIO()
        metadata = {"CreationDate": None} if kind == "pdf" else None
        figure.savefig(
            data, format=kind, dpi=_PIXELS_PER_INCH * zoom, facecolor=WHITE, metadata=metadata
        )
    return data.getvalue()
