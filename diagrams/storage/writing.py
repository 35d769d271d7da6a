"""A sketch as a file. Nothing is written that does not read back as it is."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from stateloop.blocks.block import Widths
from stateloop.blocks.nonlinear_plant import NonlinearPlant
from stateloop.diagrams.graph.checking import check_wiring
from stateloop.diagrams.graph.operating_points import kept_points
from stateloop.diagrams.graph.sketch import Sketch, Subsystem
from stateloop.diagrams.storage.comparing import differing_attributes
from stateloop.diagrams.storage.decoding import Decoder
from stateloop.diagrams.storage.encoding import Encoder
from stateloop.diagrams.storage.fields import Fault, within
from stateloop.diagrams.storage.format import FORMAT, SUBSYSTEM, VERSION
from stateloop.diagrams.storage.layout import Lines, json_bytes
from stateloop.diagrams.storage.reading import in_silence, parse_sketch
from stateloop.errors import StateloopError
from stateloop.files import PathLike, write_file
from stateloop.wording import listing

_CHANGED_PLANT = (
    "If a value that f or h reads has changed since the plant was made, make the plant anew."
)
_HIDDEN_STATE = (
    "Its __init__ must keep each argument as it would take it again, and set all other attributes "
    "from those."
)


def write_sketch(sketch: Sketch, path: PathLike) -> None:
    """Write the file, or name every block that it cannot hold and leave the old file."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise StateloopError(f"save takes the path of a file, not {path!r}.")
    writer = _Writer(sketch)
    with in_silence():
        document = {"format": FORMAT, "version": VERSION, **writer.diagram(sketch, "")}
        if writer.refusals:
            raise StateloopError("\n  ".join([f"Cannot save {sketch.name}.", *writer.refusals]))
        content = json_bytes(document)
        try:
            parse_sketch(content)
        except StateloopError as fault:
            raise StateloopError(
                f"Cannot save {sketch.name}, since the file could not be loaded. {fault}"
            ) from fault
    write_file(path, content)


class _Writer:
    def __init__(self, root: Sketch) -> None:
        self._root = root
        self.refusals: list[str] = []

    def diagram(self, sketch: Sketch, prefix: str) -> dict[str, Any]:
        data: dict[str, Any] = {"name": sketch.name}
        if sketch.frozen:
            data["frozen"] = True
        data["blocks"] = Lines(self._block(sketch, name, prefix) for name in sketch.blocks)
        data["wires"] = Lines(
            {"from": str(source), "to": str(target)} for target, source in sketch.wires.items()
        )
        data["outputs"] = Lines(
            {"name": name, "from": str(source)} for name, source in sketch.outputs.items()
        )
        if sketch.operating_points:
            data["operating_points"] = self._points(sketch, prefix)
        return data

    def _block(self, sketch: Sketch, name: str, prefix: str) -> dict[str, Any]:
        block, path = sketch.blocks[name], prefix + name
        if isinstance(block, Subsystem):
            body = {"type": SUBSYSTEM, "diagram": self.diagram(block.sketch, f"{path}.")}
        else:
            body = self._verified(block, path, partial(self._widths_at, path))
        origin = {"expression": sketch.origins[name]} if name in sketch.origins else {}
        return {"name": name, **body, **origin}

    def _points(self, sketch: Sketch, prefix: str) -> Lines:
        """A point that was handed on to another plant stays one point, which later swaps rely on."""
        inner = kept_points(replace(sketch, operating_points={}))
        first = {id(point): name for name, point in inner.items()}
        entries = Lines()
        for name, point in sketch.operating_points.items():
            if first.get(id(point), name) != name:
                entries.append({"name": name, "same_as": first[id(point)]})
                continue
            place = f"the operating point of {prefix}{name}"
            entries.append({"name": name, **self._verified(point, place, dict)})
            if name not in inner:
                first[id(point)] = name
        return entries

    def _verified(self, value: object, place: str, widths: Callable[[], Widths]) -> dict[str, Any]:
        encoder = Encoder(value, widths)
        try:
            with within(place):
                data = encoder.instance(value)
                _check_copy(value, data, encoder)
        except Fault as fault:
            self.refusals.append(str(fault))
            return {}
        return data

    def _widths_at(self, path: str) -> Widths:
        if isinstance(self._widths, str):
            raise StateloopError(
                "A function is saved for the width of its input, which is not known until the "
                f"wiring is sound. {self._widths}"
            )
        return self._widths[path]

    @cached_property
    def _widths(self) -> dict[str, dict[str, int]] | str:
        """Those of every block, or else what is wrong with the wiring."""
        try:
            return check_wiring(self._root).widths
        except StateloopError as fault:
            return str(fault)


def _check_copy(value: object, data: dict[str, Any], encoder: Encoder) -> None:
    advice = _CHANGED_PLANT if isinstance(value, NonlinearPlant) else _HIDDEN_STATE
    try:
        copy = Decoder().value(data)
    except StateloopError as fault:
        raise StateloopError(
            f"It cannot be made again from its arguments. {fault} {advice}"
        ) from fault
    if names := differing_attributes(value, copy, encoder.graphs):
        raise StateloopError(
            f"It would come back from the file with a different {listing(names)}. {advice}"
        )
