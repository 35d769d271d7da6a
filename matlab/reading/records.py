"""JSON and .npz files."""

import io
import json
import math
import zipfile
from typing import Any

import numpy as np

from stateloop.errors import filter_warnings
from stateloop.matlab.reading.limits import (
    DEEPEST,
    MOST_ITEMS,
    Budget,
    UnreadableFile,
    UnreadableValue,
)
from stateloop.matlab.reading.stored import cell, from_strings


def json_variables(text: str) -> dict[str, Any]:
    """The members of a JSON object."""
    try:
        top = json.loads(text, object_pairs_hook=_members, parse_int=float)
    except json.JSONDecodeError as fault:
        raise UnreadableFile(
            f"it is not valid JSON at line {fault.lineno}, column {fault.colno}: {_cause(fault)}."
        ) from None
    except RecursionError:
        raise UnreadableFile(f"it is nested deeper than the limit of {DEEPEST} levels.") from None
    if not isinstance(top, dict):
        raise UnreadableFile(
            'it must hold one object, such as {"A": [[0]], "B": [[1]], "C": [[1]]}.'
        )
    budget = Budget()
    return {name: _json_value(value, budget, 0) for name, value in top.items()}


def _cause(fault: json.JSONDecodeError) -> str:
    before, after = fault.doc[: fault.pos].rstrip(), fault.doc[fault.pos :].lstrip()
    if not after:
        return "the file is cut short"
    if after.startswith(("//", "/*", "#", "%")):
        return "JSON has no comments. Remove this one"
    if after.startswith("```"):
        return "remove the Markdown fence around it"
    if before.endswith(",") and after[0] in "]}":
        return f"remove the comma before the {after[0]}"
    return fault.msg.removesuffix(" at")


def _members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        # A stray space must not hide "D " or " dt", for which there are defaults.
        name = key.strip()
        if name in members:
            raise UnreadableFile(f"it gives {name!r} twice. Remove one.")
        members[name] = value
    return members


def _json_value(value: Any, budget: Budget, depth: int) -> Any:
    try:
        if isinstance(value, dict):
            budget.items(len(value), depth)
            return {name: _json_value(item, budget, depth + 1) for name, item in value.items()}
        if isinstance(value, list) and value:
            return _json_list(value, budget)
    except UnreadableValue as refusal:
        return refusal
    if value is None or value == []:
        return np.zeros((0, 0))
    return value if isinstance(value, str) else np.array([[value]])


def _json_list(items: list[Any], budget: Budget) -> Any:
    if all(isinstance(item, str) for item in items):
        return cell(items, (len(items),))
    rows = items if all(isinstance(item, list) for item in items) else [items]
    budget.array((len(rows), len(rows[0])))
    for i, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise UnreadableValue(
                f"its row {i} is {len(row)} long, but its row 1 is {len(rows[0])} long."
            )
        for j, entry in enumerate(row, 1):
            if not isinstance(entry, float | bool):
                nested = "a list or an object" if isinstance(entry, list | dict) else ""
                shown = nested or json.dumps(entry)[:40]
                raise UnreadableValue(f"row {i}, column {j} holds {shown}, not a number.")
    return np.array(rows, dtype=float)


def npz_variables(data: bytes) -> dict[str, Any]:
    """The arrays of a NumPy archive. Pickled objects are refused, since loading one runs code."""
    if not data.startswith(b"PK"):
        raise UnreadableFile("it is not a .npz archive. Write one with numpy.savez.")
    budget = Budget()
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, filter_warnings():
            members = archive.infolist()[: MOST_ITEMS + 1]
            if not all(member.filename.endswith(".npy") for member in members):
                raise UnreadableFile("it is a zip archive of other files than NumPy arrays.")
            if len(members) > MOST_ITEMS:
                raise UnreadableFile(f"it has more than the limit of {MOST_ITEMS:,} variables.")
            return {m.filename[:-4]: _npz_value(archive, m, budget) for m in members}
    except UnreadableFile:
        raise
    # zipfile, its codecs and NumPy's header parser have no common kind of error.
    except Exception as fault:
        raise UnreadableFile(f"it is cut short or damaged ({fault}).") from None


def _npz_value(archive: zipfile.ZipFile, member: zipfile.ZipInfo, budget: Budget) -> Any:
    npy = np.lib.format
    try:
        # zipfile bounds what one read unpacks only for these two.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise UnreadableValue("it is compressed in a way that NumPy does not write.")
        budget.unpacked(member.file_size)
        with archive.open(member) as stream:
            old = npy.read_magic(stream) == (1, 0)
            header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, _, dtype = header(stream)
            if dtype.hasobject:
                raise UnreadableValue(
                    "it is pickled, and loading it could run code. Save plain arrays."
                )
            if dtype.kind not in "biufcU":
                raise UnreadableValue(f"it holds {dtype}, not numbers or text.")
            budget.array(shape)
            if stream.tell() + math.prod(shape) * dtype.itemsize != member.file_size:
                raise ValueError(f"{member.filename} has not the size that it declares")
            if dtype.kind == "U":
                budget.items(math.prod(shape), 0)
            stream.seek(0)
            array = npy.read_array(stream, allow_pickle=False)
    except UnreadableValue as refusal:
        return refusal
    return from_strings(array) if dtype.kind == "U" else array
