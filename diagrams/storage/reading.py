"""A file as a sketch, checked as if it had been put together call by call."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from stateloop import limits
from stateloop.blocks.block import Block
from stateloop.blocks.nonlinear_plant import NonlinearPlant
from stateloop.blocks.operating_point import OperatingPoint
from stateloop.diagrams.graph.editing import Editor
from stateloop.diagrams.graph.operating_points import kept_points
from stateloop.diagrams.graph.sketch import Port, Sketch, Subsystem
from stateloop.diagrams.storage.decoding import Decoder
from stateloop.diagrams.storage.document import check_file_size, read_document
from stateloop.diagrams.storage.fields import check_keys, expect, shortened, unknown, within
from stateloop.diagrams.storage.format import SUBSYSTEM
from stateloop.errors import (
    DesignWarning,
    ModelFileError,
    StateloopError,
    collect_warnings,
    filter_warnings,
    warn,
)
from stateloop.files import PathLike
from stateloop.wording import listing, matrix_text

# A constructor may quote a wrong argument in full.
_LONGEST_CAUSE = 1_000
# Another machine's rounding moves an equilibrium by less than this, relative to each entry.
_SAME_EQUILIBRIUM = 1e-9


def read_sketch(path: PathLike) -> Sketch:
    """Every failure is a `ModelFileError` that names the file."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise ModelFileError(f"load takes the path of a file, not {path!r}.")
    name = os.fsdecode(path)
    try:
        with in_silence():
            sketch, warnings = parse_sketch(_content(path))
    except StateloopError as fault:
        cause = shortened(str(fault), _LONGEST_CAUSE).encode(errors="backslashreplace").decode()
        raise ModelFileError(f"Cannot load {name}. {cause}") from fault.__cause__
    warn(f"In {name}, {warning}" for warning in warnings)
    return sketch


def parse_sketch(content: bytes) -> tuple[Sketch, list[str]]:
    """The sketch, and a warning for each plant that is not as the file describes it."""
    reader = _Reader()
    try:
        return reader.diagram(read_document(content), ""), reader.warnings
    except (MemoryError, RecursionError) as fault:
        raise ModelFileError(f"It is too large to read here ({type(fault).__name__}).") from None


@contextmanager
def in_silence() -> Iterator[None]:
    """What constructors warn about was said when the blocks were first made."""
    with collect_warnings(), filter_warnings("ignore", DesignWarning), np.errstate(all="ignore"):
        yield


def _content(path: PathLike) -> bytes:
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            is_folder = stat.S_ISDIR(status.st_mode)
            raise ModelFileError("It is a folder." if is_folder else "It is not an ordinary file.")
        check_file_size(status.st_size)
        with open(path, "rb") as file:
            return file.read(limits.BYTES_OF_A_FILE + 1)
    except FileNotFoundError as fault:
        raise ModelFileError("There is no such file.") from fault
    except OSError as fault:
        raise ModelFileError(f"{fault.strerror}.") from fault


class _Reader:
    def __init__(self) -> None:
        self._decoder, self._blocks = Decoder(), 0
        self.warnings: list[str] = []

    def diagram(self, data: dict[str, Any], prefix: str) -> Sketch:
        check_keys(data, ("name", "blocks", "wires", "outputs"), ("frozen", "operating_points"))
        sketch = Sketch(expect(data["name"], str, "name"))
        sketch.frozen = expect(data.get("frozen", False), bool, "frozen")
        editor = Editor(sketch, None)
        self._blocks += len(expect(data["blocks"], list, "blocks"))
        advice = "Merge linear parts with compile()."
        limits.check_size(self._blocks, limits.BLOCKS_OF_A_DIAGRAM, "The diagram", "blocks", advice)
        for name, entry in _named_entries(data, "blocks"):
            with within(f"block {name}"):
                if "expression" in entry:
                    sketch.origins[name] = expect(entry.pop("expression"), str, "expression")
                editor.add(name, self._block(entry, prefix + name))
        _connect(editor, data)
        self._points(sketch, data)
        return sketch

    def _block(self, entry: dict[str, Any], path: str) -> Block:
        if entry.get("type") == SUBSYSTEM:
            check_keys(entry, ("type", "diagram"))
            return Subsystem(self.diagram(expect(entry["diagram"], dict, "diagram"), f"{path}."))
        block = self._decoder.value(entry)
        if not isinstance(block, Block):
            raise StateloopError(f"A {type(block).__name__} is not a block.")
        if shared := set(block.inputs) & set(block.outputs):
            raise StateloopError(f"It has an input and an output both named {listing(shared)}.")
        if isinstance(block, NonlinearPlant):
            self._check_equilibrium(block, entry, path)
        return block

    def _check_equilibrium(self, plant: NonlinearPlant, entry: dict[str, Any], path: str) -> None:
        """An edited formula or a changed registered function moves what the ports deviate from."""
        pairs = [(key, getattr(plant, key)) for key in ("x_eq", "u_eq") if key in entry]
        for key, found in pairs:
            written = np.ravel(self._decoder.value(entry[key]))
            if not np.allclose(found, written, rtol=_SAME_EQUILIBRIUM, atol=0):
                self.warnings.append(
                    f"{path} does not rest where the file says. It is held at x = "
                    f"{matrix_text(plant.x_eq)} and u = {matrix_text(plant.u_eq)}, and its ports are "
                    "deviations from there. If its function was changed on purpose, save it again."
                )
                return

    def _points(self, sketch: Sketch, data: dict[str, Any]) -> None:
        if "operating_points" not in data:
            return
        points, inner = sketch.operating_points, kept_points(sketch)
        for name, entry in _named_entries(data, "operating_points"):
            with within(f"the operating point of {name}"):
                if name in points:
                    raise StateloopError("It is given twice.")
                if "same_as" in entry:
                    check_keys(entry, ("same_as",))
                    other = expect(entry["same_as"], str, "same_as")
                    if (point := inner.get(other) or points.get(other)) is None:
                        raise StateloopError(unknown("earlier point", other, inner | points))
                elif not isinstance(point := self._decoder.value(entry), OperatingPoint):
                    raise StateloopError("Its type must be OperatingPoint.")
                points[name] = point


def _named_entries(data: dict[str, Any], key: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each object of a list as its name and the rest."""
    for number, entry in enumerate(expect(data[key], list, key), 1):
        place = f"entry {number} of {key}"
        rest = dict(expect(entry, dict, place.capitalize()))
        yield expect(rest.pop("name", None), str, f"The name in {place}"), rest


def _connect(editor: Editor, data: dict[str, Any]) -> None:
    sketch = editor.sketch
    inputs = {name: dict.fromkeys(block.inputs) for name, block in sketch.blocks.items()}
    outputs = {name: dict.fromkeys(block.outputs) for name, block in sketch.blocks.items()}
    for number, wire in enumerate(expect(data["wires"], list, "wires"), 1):
        with within(f"wire {number}"):
            check_keys(expect(wire, dict, "It"), ("from", "to"))
            source, target = _port(wire, "from", outputs), _port(wire, "to", inputs)
            if target in sketch.wires:
                raise StateloopError(
                    f"{target} is driven twice, by {sketch.wires[target]} and by {source}."
                )
            sketch.wires[target] = source
    for name, entry in _named_entries(data, "outputs"):
        with within(f"output {name}"):
            check_keys(entry, ("from",))
            editor.output(name, str(_port(entry, "from", outputs)))


def _port(entry: dict[str, Any], end: str, ports: dict[str, dict[str, None]]) -> Port:
    block, _, name = expect(entry[end], str, repr(end)).partition(".")
    if block not in ports:
        raise StateloopError(unknown("block", block, ports))
    if name not in ports[block]:
        choices = [f"{block}.{port}" for port in ports[block]]
        raise StateloopError(unknown("output" if end == "from" else "input", entry[end], choices))
    return Port(block, name)
