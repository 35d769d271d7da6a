"""The names of a wire's entries, by which ``plant.x["h"]`` picks."""

from collections.abc import Mapping

from stateloop.blocks.block import Block
from stateloop.blocks.linear_model import own_states
from stateloop.blocks.observer import Observer
from stateloop.blocks.routing import Indices, Select, has_names, pick_positions
from stateloop.diagrams.graph.sketch import Inlet, Port, Sketch
from stateloop.errors import WiringError


def own_names(block: Block, port: str) -> tuple[str, ...] | None:
    """The names that a block gives the entries of an output, whatever it is wired to."""
    if isinstance(block, Observer):
        return own_names(block.model, port[0]) if block.model and port in ("xhat", "yhat") else None
    if port in ("x", "x_abs"):
        return own_states(block)
    attribute = {"y": "output_names", "y_abs": "output_names", "u_abs": "input_names"}.get(port, "")
    return names if isinstance(names := getattr(block, attribute, None), tuple) else None


def entry_names(flat: Sketch, observed: Mapping[str, str], port: Port) -> tuple[str, ...] | None:
    """Names pass through selections, holds and delays, and from a plant to its observer."""
    picks: list[Indices] = []
    seen = set()
    while (port := flat.wires.get(port, port)) not in seen:
        seen.add(port)
        block = flat.blocks[port.block]
        names = own_names(block, port.name)
        if names is None and port.name == "xhat" and port.block in observed:
            names = own_states(flat.blocks[observed[port.block]])
        if names is not None:
            for indices in reversed(picks):
                names = tuple(
                    names[i] for i in pick_positions(indices, len(names), str(port), names)
                )
            return names
        if isinstance(block, Select):
            picks.append(block.indices)
        if isinstance(block, Select | Inlet) or block.role in ("hold", "delay"):
            port = Port(port.block, block.inputs[0])
    return None


def selections_by_index(flat: Sketch, observed: Mapping[str, str]) -> dict[str, Block]:
    """For each selection that picks by name, the one that picks the same entries by index."""
    found: dict[str, Block] = {}
    for name, block in flat.blocks.items():
        if isinstance(block, Select) and has_names(block.indices):
            source = flat.wires[Port(name, "u")]
            try:
                names = entry_names(flat, observed, source) or ()
                found[name] = Select(
                    pick_positions(block.indices, len(names), flat.source_text(source), names)
                )
            except WiringError as fault:
                raise WiringError(f"In {flat.block_text(name)}: {fault}") from None
    return found
