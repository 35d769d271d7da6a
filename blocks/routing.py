"""Blocks that add, stack and pick signals."""

import operator
from collections.abc import Sequence, Sized
from typing import Any, TypeAlias

import numpy as np

from stateloop import limits
from stateloop.blocks.block import Block, Widths
from stateloop.blocks.equations import Linear
from stateloop.blocks.symbol import LONGEST_VALUE, Symbol
from stateloop.errors import WiringError
from stateloop.timebase import TimeBase
from stateloop.wording import suggestion

Indices: TypeAlias = slice | tuple[Any, ...]


class Sum(Block):
    """y = ±u1 ± u2 …, with one input for each sign."""

    def __init__(self, signs: str = "++") -> None:
        if not isinstance(signs, str) or not signs or set(signs) - set("+-−"):
            raise WiringError(f'Sum takes one + or - for each input, as in "+-", not {signs!r}.')
        self.signs = signs.replace("−", "-")
        self.inputs = _numbered(len(signs))

    def equations(self, widths: Widths, dt: TimeBase) -> Linear:
        identity = np.eye(widths["y"])
        return Linear.static(np.hstack([identity if s == "+" else -identity for s in self.signs]))


class Mux(Block):
    """y = [u1; u2; …]."""

    def __init__(self, count: int = 2) -> None:
        if not isinstance(count, int | np.integer) or count < 1:
            raise WiringError(f"Mux takes the number of its inputs, not {count!r}.")
        self.count, self.inputs = int(count), _numbered(count)

    def widths(self, known: Widths) -> Widths:
        missing = [port for port in self.inputs if port not in known]
        total = sum(known.get(port, 0) for port in self.inputs)
        if not missing:
            return {"y": total}
        if len(missing) == 1 and known.get("y", 0) > total:
            return {missing[0]: known["y"] - total}
        return {}

    def equations(self, widths: Widths, dt: TimeBase) -> Linear:
        return Linear.static(np.eye(widths["y"]))


class Select(Block):
    """y = u[indices], for an index, a list of them or a slice. Indices count from 0.

    The name of a state or of an output stands for its index.
    """

    def __init__(self, indices: Any) -> None:
        self.indices: Indices = (
            indices if isinstance(indices, slice) else index_list(indices, "An index", by_name=True)
        )

    def widths(self, known: Widths) -> Widths:
        if "u" in known:
            return {"y": len(pick_positions(self.indices, known["u"], "its input"))}
        return {} if isinstance(self.indices, slice) else {"y": len(self.indices)}

    def equations(self, widths: Widths, dt: TimeBase) -> Linear:
        return Linear.static(
            np.eye(widths["u"])[pick_positions(self.indices, widths["u"], "its input")]
        )

    def symbol(self, dt: TimeBase) -> Symbol:
        return Symbol(f"pick {index_text(self.indices)[:LONGEST_VALUE]}")


def has_names(indices: Indices) -> bool:
    """Whether any entry is picked by its name."""
    return not isinstance(indices, slice) and any(isinstance(index, str) for index in indices)


def index_text(indices: Indices) -> str:
    """Indices as they stand between brackets."""
    if not isinstance(indices, slice):
        return ", ".join(map(str, indices))
    bounds = (indices.start, indices.stop, indices.step)
    return ":".join("" if b is None else str(b) for b in bounds).removesuffix(":")


def index_list(indices: Any, name: str, *, by_name: bool = False) -> tuple[Any, ...]:
    """Check one whole number or a list of them. With `by_name`, strings pass too."""
    if by_name and isinstance(indices, str):
        return (indices,)
    if isinstance(indices, Sized):
        limits.check_size(
            np.size(indices) if isinstance(indices, np.ndarray) else len(indices),
            limits.WIDTH_OF_A_WIRE,
            name,
            "entries",
            "Pick fewer.",
            WiringError,
        )
    items = list(indices) if np.iterable(indices) else [indices]
    if not items or not all(
        (by_name and isinstance(i, str))
        or (isinstance(i, int | np.integer) and not isinstance(i, bool))
        for i in items
    ):
        raise WiringError(f"{name} must be a whole number or a list of them, not {indices!r}.")
    return tuple(str(i) if isinstance(i, str) else operator.index(i) for i in items)


def pick_positions(
    indices: Indices, width: int, signal: str, names: Sequence[str] = ()
) -> list[int]:
    """The positions that indices pick from a signal."""
    if isinstance(indices, slice):
        try:
            positions = list(range(width)[indices])
        except (TypeError, ValueError):
            positions = []
        if not positions:
            raise WiringError(f"the slice picks nothing from {signal}, which is {width} wide.")
        return positions
    for index in indices:
        if isinstance(index, str) and index not in names:
            advice = (
                suggestion(index, names) if names else "Its entries have no names: pick by index."
            )
            raise WiringError(f"there is no entry {index!r} in {signal}. {advice}")
    indices = tuple(names.index(index) if isinstance(index, str) else index for index in indices)
    for index in indices:
        if not -width <= index < width:
            raise WiringError(
                f"there is no entry {index} in {signal}, which is {width} wide. "
                "Indices count from 0."
            )
    return [index % width for index in indices]


def _numbered(count: int) -> tuple[str, ...]:
    limits.check_size(
        count, limits.BLOCKS_OF_A_DIAGRAM, "The block", "inputs", "Use a matrix.", WiringError
    )
    return tuple(f"u{i + 1}" for i in range(count))
