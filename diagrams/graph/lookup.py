"""Finding the signal that a name such as ``observer.xhat`` or ``plant.x[0]`` stands for."""

from typing import Any, NamedTuple

from stateloop.blocks.disturbance_observer import DisturbanceObserver
from stateloop.blocks.linear_model import plant_model
from stateloop.blocks.observer import Observer, estimate_names
from stateloop.blocks.routing import Select, has_names, index_text, pick_positions
from stateloop.diagrams.graph.checking import Checked
from stateloop.diagrams.graph.editing import split_subscript
from stateloop.diagrams.graph.entry_names import entry_names
from stateloop.diagrams.graph.signals import Applied, Handle, Terminal
from stateloop.diagrams.graph.sketch import Port
from stateloop.errors import WiringError
from stateloop.wording import suggestion


class Tap(NamedTuple):
    """Some entries of a port, with the name that the user gave them."""

    name: str
    port: Port
    entries: list[int]

    def labels(self) -> list[str]:
        """One label for each entry."""
        if len(self.entries) == 1:
            return [self.name]
        return [f"{self.name}[{i}]" for i in range(len(self.entries))]


def find(checked: Checked, reference: Any, *, as_input: bool = False) -> Tap:
    """A name that is both an input and an output of the diagram is the output, unless `as_input`.

    A handle stands for its own block, whatever output has the same name.
    """
    netlist = checked.netlist
    if isinstance(reference, Handle | Terminal):
        reference, as_input = repr(reference), True
    if isinstance(reference, str):
        port = _port(checked, reference, as_input)
        if port is not None:
            return Tap(reference, port, list(range(checked.widths[port.block][port.name])))
        if parts := split_subscript(reference):
            reference = Applied(parts[1], (parts[0],))
    if isinstance(reference, Applied) and isinstance(reference.block, Select):
        whole = find(checked, reference.operands[0], as_input=as_input)
        name = f"{whole.name}[{index_text(reference.block.indices)}]"
        known = has_names(reference.block.indices) and entry_names(
            netlist, checked.roles.observed, whole.port
        )
        try:
            positions = pick_positions(
                reference.block.indices,
                len(whole.entries),
                whole.name,
                [known[i] for i in whole.entries] if known else (),
            )
        except WiringError as fault:
            raise WiringError(f"In {name}: {fault}") from None
        return Tap(name, whole.port, [whole.entries[i] for i in positions])
    if not isinstance(reference, str):
        raise WiringError(
            f'A signal is named by a string such as "plant.y" or by a port, not by {reference!r}. '
            "To read an expression, make it an output of the diagram."
        )
    names = [*netlist.inputs, *netlist.outputs, *netlist.aliases]
    for name, block in netlist.blocks.items():
        if name not in netlist.origins and name not in names[: len(netlist.inputs)]:
            names += [name, *(f"{name}.{port}" for port in (*block.outputs, *block.inputs))]
    raise WiringError(f"There is no signal {reference!r}. {suggestion(reference, names)}")


def estimate_labels(checked: Checked, name: str) -> list[str]:
    """Labels such as ``observer.speed`` for the entries of an observer's xhat; else none."""
    blocks = checked.netlist.blocks
    if not isinstance(observer := blocks[name], Observer):
        return []
    model = observer.model or plant_model(blocks[checked.roles.observed[name]], name)
    return [f"{name}.{state}" for state in estimate_names(model)]


def find_estimate(checked: Checked, label: str) -> Tap | None:
    """The entry of an observer's output that ``observer.speed`` or ``observer.d[0]`` names."""
    for name, block in checked.netlist.blocks.items():
        if not (isinstance(block, Observer) and label.startswith(f"{name}.")):
            continue
        if label in (labels := estimate_labels(checked, name)):
            return Tap(label, Port(name, "xhat"), [labels.index(label)])
        if isinstance(block, DisturbanceObserver):
            # Each channel of the disturbance is the first of its generator's states.
            for i in range(checked.widths[name]["dhat"]):
                if label == f"{name}.d[{i * len(block.dynamics)}]":
                    return Tap(label, Port(name, "dhat"), [i])
    return None


def _port(checked: Checked, name: str, as_input: bool) -> Port | None:
    netlist = checked.netlist
    block = netlist.blocks.get(name)
    port = netlist.outputs.get(name) or netlist.aliases.get(name)
    if block is not None and block.outputs and (as_input or port is None):
        return Port(name, block.outputs[0])
    owner, _, last = name.rpartition(".")
    if (plant := netlist.blocks.get(owner)) is not None and plant.role == "plant":
        # Whatever its ports are called, a plant's u is its first input and its y its first output.
        firsts = {"u": plant.inputs[:1], "y": plant.outputs[:1]}
        if last not in checked.widths[owner] and firsts.get(last):
            last = firsts[last][0]
    return port or (Port(owner, last) if last in checked.widths.get(owner, ()) else None)
