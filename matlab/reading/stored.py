"""What a file holds, in one form for all formats.

A stored value is a full array, a string, a dict for a struct, one of the classes here, or an
`UnreadableValue` that stands in its place. An array of objects is a cell array.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stateloop.matrices import Array


@dataclass(frozen=True)
class Instance:
    """An object of a MATLAB class. `fields` is a string where they were not read, and says why."""

    kind: str
    fields: dict[str, Any] | str


def cell(items: Sequence[Any], shape: Sequence[int]) -> Array:
    """A cell array from its items, column by column."""
    array = np.empty(len(items), dtype=object)
    for index, item in enumerate(items):
        array[index] = item
    return array.reshape(shape, order="F")


def texts(value: Any) -> list[str] | None:
    """The strings of a cell array that holds nothing else."""
    if isinstance(value, np.ndarray) and value.dtype == object and value.size:
        items = list(value.ravel(order="F"))
        if all(isinstance(item, str) for item in items):
            return items
    return None


def from_strings(array: Array) -> Any:
    """One string, or a cell array of several."""
    items = [str(item) for item in array.ravel(order="F")]
    return cell(items, array.shape) if len(items) > 1 else "".join(items)
