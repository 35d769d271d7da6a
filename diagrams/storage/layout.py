"""JSON that diffs well. Where a line breaks depends on the structure, never on a number's digits."""

import json
from typing import Any

_KEYS_OF_A_LINE = 5
_ENTRIES_OF_A_LINE = 12

_one_line = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode


class Lines(list[Any]):
    """A list with each item on a line of its own."""


def json_bytes(data: Any) -> bytes:
    """Strict JSON in UTF-8."""
    # A lone surrogate has no UTF-8 form, and Python's escape for it is also JSON's.
    return f"{_text(data, '')}\n".encode(errors="backslashreplace")


def _text(data: Any, indent: str) -> str:
    if _fits_a_line(data):
        return _one_line(data)
    inner = indent + "  "
    if isinstance(data, dict):
        lines = [f"{_one_line(key)}: {_text(value, inner)}" for key, value in data.items()]
    elif isinstance(data, Lines) or not _is_row(data):
        lines = [_one_line(item) if _is_row(item) else _text(item, inner) for item in data]
    else:
        starts = range(0, len(data), _ENTRIES_OF_A_LINE)
        lines = [_one_line(data[start : start + _ENTRIES_OF_A_LINE])[1:-1] for start in starts]
    opening, closing = "{}" if isinstance(data, dict) else "[]"
    body = f",\n{inner}".join(lines)
    return f"{opening}\n{inner}{body}\n{indent}{closing}"


def _fits_a_line(data: Any) -> bool:
    if isinstance(data, dict):
        return len(data) <= _KEYS_OF_A_LINE and all(map(_fits_a_line, data.values()))
    if not isinstance(data, list) or not data:
        return True
    if isinstance(data, Lines):
        return False
    if _is_row(data):
        return len(data) <= _ENTRIES_OF_A_LINE
    return len(data) == 1 and _fits_a_line(data[0])


def _is_row(data: Any) -> bool:
    return type(data) is list and not any(
        isinstance(item, list) or (isinstance(item, dict) and not _fits_a_line(item))
        for item in data
    )
