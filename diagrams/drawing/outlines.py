"""The size and the pins of each element, on the grid that the wires run on."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from stateloop.diagrams.drawing.elements import Element, Kind, Link
from stateloop.diagrams.drawing.layout import Layout, Place
from stateloop.diagrams.drawing.scene import Box, text_width

Cell: TypeAlias = tuple[int, int]

CELL = 10
# A wire leaves a pin straight for this many cells, which is room for an arrowhead.
STUB = 2
NAME_SIZE, SYMBOL_SIZE, PORT_SIZE, TERMINAL_SIZE = 13, 11, 10, 14
NAME_HEIGHT, LINE_HEIGHT, ICON_HEIGHT, ICON_WIDTH = 17, 15, 20, 28
PADDING = 5


class Pin(NamedTuple):
    """Where a wire may meet an outline, the direction in which it leaves, and its routing cost."""

    cell: Cell
    outward: Cell
    cost: float

    @property
    def tip(self) -> Cell:
        return self.cell[0] + STUB * self.outward[0], self.cell[1] + STUB * self.outward[1]


@dataclass(frozen=True)
class Outline:
    """An element's extent and pins, in grid cells. The first pin of each list lies on its row."""

    centre: Cell
    half: Cell
    facing: int
    input_pins: list[Pin]
    output_pins: list[Pin]

    @property
    def box(self) -> Box:
        (x, y), (w, h) = self.centre, self.half
        return ((x - w) * CELL, (y - h) * CELL, (x + w) * CELL, (y + h) * CELL)


def content_height(element: Element) -> int:
    """The height in pixels of a box's name, icon and lines of text."""
    own = element.symbol
    return (
        NAME_HEIGHT * bool(element.name)
        + ICON_HEIGHT * bool(own.icon)
        + LINE_HEIGHT * len(own.lines)
    )


def outlines_of(
    elements: dict[str, Element], links: list[Link], layout: Layout, room: int
) -> dict[str, Outline]:
    """Space the columns and rows for the wires that pass between them, plus `room` cells."""
    places = layout.places
    halves = {name: _half_size(element) for name, element in elements.items()}
    column_gaps: Counter[int] = Counter()
    row_gaps: Counter[int] = Counter()
    for link in links:
        source, target = places[link.source.block], places[link.target.block]
        leaving, entering = source.column - (source.facing < 0), target.column - (target.facing > 0)
        if source.row != target.row or leaving != entering:
            column_gaps.update({leaving, entering})
            row_gaps[max(source.row, target.row) - (source.row != target.row)] += 1
    xs = _centres(
        {n: (p.column, halves[n][0]) for n, p in places.items()}, column_gaps, 4 + room, 1
    )
    ys = _centres({n: (p.row, halves[n][1]) for n, p in places.items()}, row_gaps, 4 + room, 0.5)
    return {
        name: _outline(
            element, places[name], (xs[places[name].column], ys[places[name].row]), halves[name]
        )
        for name, element in elements.items()
    }


def _centres(
    sizes: dict[str, tuple[int, int]], passing: Counter[int], gap: int, share: float
) -> dict[int, int]:
    halves: dict[int, int] = {}
    for index, half in sizes.values():
        halves[index] = max(halves.get(index, 0), half)
    centres, edge = {}, 0
    for index in sorted(halves):
        centres[index] = edge + halves[index]
        edge += 2 * halves[index] + gap + math.ceil(share * passing[index])
    return centres


def _has_end_pins(element: Element) -> tuple[bool, bool]:
    """Whether inputs, and outputs, may also meet the top and the bottom."""
    if element.kind is Kind.BAR:
        return False, False
    lone = not (element.inputs and element.outputs)
    return len(element.inputs) > 1 or (lone and element.kind is Kind.TERMINAL), len(
        element.outputs
    ) > 1 or not element.inputs


def _half_size(element: Element) -> Cell:
    slots = 2 * (max(len(element.inputs), len(element.outputs)) // 2) + 1
    if element.kind is Kind.SUM:
        return 1, 1
    if element.kind is Kind.BAR:
        return 1 + (len(element.inputs) > 9), max(slots, 2)
    if element.kind is Kind.TERMINAL:
        return math.ceil((text_width(element.name, TERMINAL_SIZE) / 2 + 3) / CELL), 1
    port = max(
        (
            text_width(label, PORT_SIZE)
            for label in (*element.inputs.values(), *element.outputs.values())
        ),
        default=0,
    )
    widths = [text_width(element.name, NAME_SIZE), ICON_WIDTH * bool(element.symbol.icon), port]
    widths += [text_width(line, SYMBOL_SIZE) for line in element.symbol.lines]
    width = max(widths) / 2 + PADDING + (port + PADDING if port else 1)
    height = content_height(element) / 2 + (
        PORT_SIZE + 3 if port and any(_has_end_pins(element)) else 3
    )
    return max(math.ceil(width / CELL), 2), max(math.ceil(height / CELL), slots, 2)


def _outline(element: Element, place: Place, centre: Cell, half: Cell) -> Outline:
    (x, y), (w, h) = centre, half

    def pins(count: int, side: int, ends: bool) -> list[Pin]:
        reach = 0 if element.kind is Kind.SUM else count // 2
        offsets = [0, *(sign * 2 * k for k in range(1, reach + 1) for sign in (1, -1))]
        found = [
            Pin((x + side * w, y + offset), (side, 0), 1.5 * abs(offset)) for offset in offsets
        ]
        if ends:
            found += [Pin((x, y + way * h), (0, way), 1.5) for way in (1, -1)]
        return found if count else []

    on_inputs, on_outputs = _has_end_pins(element)
    inputs = pins(len(element.inputs), -place.facing, on_inputs)
    outputs = pins(len(element.outputs), place.facing, on_outputs and element.kind is not Kind.SUM)
    return Outline(centre, half, place.facing, inputs, outputs)
