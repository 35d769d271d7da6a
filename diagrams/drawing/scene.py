"""A picture as plain shapes, in pixels, with y downward. Every file format is written from this."""

import unicodedata
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeAlias

import matplotlib
from matplotlib.ft2font import FT2Font

Point: TypeAlias = tuple[float, float]
Box: TypeAlias = tuple[float, float, float, float]

INK, FAINT, WHITE = "#1a1a1a", "#555555", "#ffffff"
FONT = "DejaVu Sans"
_WIDTH_OF_M = 1767 / 2048


@dataclass(frozen=True)
class Rectangle:
    """`box` is left, top, right, bottom."""

    box: Box
    fill: str
    role: str = "block"


@dataclass(frozen=True)
class Circle:
    centre: Point
    radius: float
    fill: str
    role: str


@dataclass(frozen=True)
class Line:
    points: tuple[Point, ...]
    weight: float
    role: str


@dataclass(frozen=True)
class Arrowhead:
    points: tuple[Point, ...]


@dataclass(frozen=True)
class Text:
    """One line, centred on a point."""

    centre: Point
    text: str
    size: float
    colour: str = INK

    @property
    def box(self) -> Box:
        (x, y), half = self.centre, text_width(self.text, self.size) / 2
        return (x - half, y - self.size / 2, x + half, y + self.size / 2)

    @property
    def baseline(self) -> Point:
        return self.centre[0], self.centre[1] + 0.35 * self.size


Shape: TypeAlias = Rectangle | Circle | Line | Arrowhead | Text

OUTLINE = 1.3


@dataclass(frozen=True)
class Scene:
    """Shapes from back to front, within `box`."""

    title: str
    box: Box
    shapes: tuple[Shape, ...]


def text_width(text: str, size: float) -> float:
    """The width in Matplotlib's DejaVu Sans, which is wider than its fallback fonts."""
    return size * sum(map(_advance, text))


@cache
def _advance(letter: str) -> float:
    if unicodedata.combining(letter):
        return 0.0
    font = _font()
    if not font.get_char_index(ord(letter)):
        return 1.1
    # Matplotlib's glyph units differ between versions, so widths are taken relative to the letter
    # M.
    return _WIDTH_OF_M * float(
        font.load_char(ord(letter)).linearHoriAdvance / font.load_char(ord("M")).linearHoriAdvance
    )


@cache
def _font() -> FT2Font:
    font = FT2Font(str(Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")))
    font.set_size(100, 72)
    return font
