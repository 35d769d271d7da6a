"""The steps as plain text, and the breaking of long formulas, which every format shares."""

import textwrap
import unicodedata

from stateloop.markup import one_line
from stateloop.workbench.explanation.steps import (
    Atom,
    Formula,
    Grid,
    Math,
    Node,
    Paragraph,
    Ratio,
    Script,
    Section,
)

_PAGE = 88
# About this many characters of a formula fill the width of a printed page.
_LINE = 80
_RAISED = dict(zip("0123456789−+Tn", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺ᵀⁿ", strict=True))
_LOWERED = dict(zip("0123456789aixn", "₀₁₂₃₄₅₆₇₈₉ₐᵢₓₙ", strict=True))


def text(title: str, sections: list[Section]) -> str:
    blocks = [_heading(title, "=")]
    for section in sections:
        blocks.append(_heading(section.title, "-"))
        blocks += [_step(step) for step in section.steps]
    return "\n\n".join(blocks)


def break_lines(formula: Formula) -> list[Math]:
    """The lines of a formula, with long ones broken at a gap, or else a relation, or else a sign."""
    return [part for line in formula.lines for part in _break_lines(line)]


def _break_lines(line: Math) -> list[Math]:
    if _width(_box(line)[0]) <= _LINE:
        return [line]
    first = next((i for i, node in enumerate(line) if node == Atom("operator", "=")), 0)
    for marks in (("   ",), ("=", "≈"), ("+", "−")):
        places = [
            i
            for i, node in enumerate(line)
            if isinstance(node, Atom) and node.text in marks and i > max(first, 2)
            if node.kind == "gap" or (line[i - 1] == line[i + 1] == Atom("space", " "))
        ]
        fitting = [i for i in places if _width(_box(line[:i])[0]) <= _LINE]
        if places:
            cut = fitting[-1] if fitting else places[0]
            rest = line[cut + 1 :] if marks == ("   ",) else (Atom("gap", "   "), *line[cut:])
            return _break_lines(line[:cut]) + _break_lines(rest)
    return [line]


def _heading(title: str, rule: str) -> str:
    return f"{one_line(title)}\n{rule * _width(title)}"


def _step(step: Paragraph | Formula) -> str:
    if isinstance(step, Formula):
        boxes = [_box(line) for line in break_lines(step)]
        between = "\n\n" if any(len(box) > 1 for box in boxes) else "\n"
        return between.join("\n".join(f"    {row}".rstrip() for row in box) for box in boxes)
    # A NUL, which one_line removes from text, holds each formula together while lines are filled.
    parts = (one_line(p) if isinstance(p, str) else _flat(p).replace(" ", "\0") for p in step.parts)
    filled = textwrap.fill("".join(parts), _PAGE, break_long_words=False, break_on_hyphens=False)
    return filled.replace("\0\0\0", " ").replace("\0", " ")


def _width(row: str) -> int:
    return sum(not unicodedata.combining(letter) for letter in row)


def _flat(math: Math) -> str:
    return "".join(_piece(math, i) for i in range(len(math)))


def _piece(math: Math, i: int) -> str:
    node = math[i]
    after = math[i + 1] if i + 1 < len(math) else None
    is_factor = isinstance(after, Script) or (isinstance(after, Atom) and after.kind == "letter")
    return f"({_node(node)})" if isinstance(node, Ratio) and is_factor else _node(node)


def _node(node: Node) -> str:
    if isinstance(node, Atom):
        return node.text
    if isinstance(node, Ratio):
        return f"{node.top}/{node.bottom}"
    if isinstance(node, Grid):
        return "[" + "; ".join("  ".join(map(_flat, row)) for row in node.rows) + "]"
    index, small = _flat(node.index), _RAISED if node.raised else _LOWERED
    if all(letter in small for letter in index):
        return _node(node.base) + "".join(small[letter] for letter in index)
    return _node(node.base) + ("^" if node.raised else "_") + index


def _box(math: Math) -> list[str]:
    """Rows of equal width, with each matrix centred on the line of the text."""
    pieces = [
        _matrix(node) if isinstance(node, Grid) else [_piece(math, i)]
        for i, node in enumerate(math)
    ]
    height = max(map(len, pieces), default=1)
    rows = [""] * height
    for piece in pieces:
        top = (height - 1) // 2 - (len(piece) - 1) // 2
        for i in range(height):
            rows[i] += piece[i - top] if 0 <= i - top < len(piece) else " " * _width(piece[0])
    return rows


def _matrix(grid: Grid) -> list[str]:
    cells = [[_flat(cell) for cell in row] for row in grid.rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    rows = []
    for row in cells:
        padded = [" " * (w - _width(cell)) + cell for cell, w in zip(row, widths, strict=True)]
        if grid.split:
            padded.insert(grid.split, "│")
        rows.append("  ".join(padded))
    if grid.split:
        left = sum(widths[: grid.split]) + 2 * grid.split
        rows.insert(grid.split, "─" * left + "┼" + "─" * (_width(rows[0]) - left - 1))
    sides = ["[]"] if len(rows) == 1 else ["⎡⎤", *["⎢⎥"] * (len(rows) - 2), "⎣⎦"]
    return [f"{side[0]}{row}{side[1]}" for side, row in zip(sides, rows, strict=True)]
