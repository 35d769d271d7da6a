"""How much a file may hold. Sizes are checked as declared, before anything is allocated."""

import math
from collections.abc import Sequence

# A 3000-state model fits in one array, and everything in a laptop's memory.
LARGEST_FILE = 256_000_000
LARGEST_ARRAY = 10_000_000
MOST_NUMBERS = 50_000_000
MOST_UNPACKED = 400_000_000
# Parsed text takes up to thirty times its size in memory.
LARGEST_TEXT = 32_000_000
# Each variable, field and cell is a Python object, which costs far more than a number.
MOST_ITEMS = 100_000
DEEPEST = 32


class UnreadableFile(Exception):
    """A file cannot be read at all. The message is the cause, without the file's name."""


class UnreadableValue(Exception):
    """One value cannot be read, but the file's other values still can."""


class Budget:
    """What is left of the limits while one file is read."""

    def __init__(self) -> None:
        self._numbers, self._bytes, self._items = MOST_NUMBERS, MOST_UNPACKED, MOST_ITEMS

    def array(self, shape: Sequence[int]) -> None:
        """Count a dense array against the limits."""
        size = math.prod(shape)
        if max((size, *shape)) > LARGEST_ARRAY:
            raise UnreadableValue(
                f"it is {'×'.join(map(str, shape))}, and the limit is {LARGEST_ARRAY:,} "
                "elements in one array."
            )
        if size > self._numbers:
            raise UnreadableValue(
                f"it takes the file past the limit of {MOST_NUMBERS:,} numbers in all."
            )
        self._numbers -= size

    def unpacked(self, size: int) -> None:
        """Count bytes that are about to be decompressed against the limit."""
        if size > self._bytes:
            raise UnreadableValue(
                f"it unpacks to {size / 1e6:,.0f} MB, and the limit is "
                f"{MOST_UNPACKED // 10**6} MB for the whole file."
            )
        self._bytes -= size

    def items(self, amount: int, depth: int) -> None:
        """Count the fields or cells of a container at this depth against the limits."""
        if depth >= DEEPEST:
            raise UnreadableValue(f"it is nested deeper than the limit of {DEEPEST} levels.")
        if amount > self._items:
            raise UnreadableValue(
                f"it takes the file past the limit of {MOST_ITEMS:,} fields and cells."
            )
        self._items -= amount
