"""What both exports take from a diagram: its linear loop, its plant and the names of its gains."""

from dataclasses import dataclass

from stateloop.blocks.gains import Gain, Nbar
from stateloop.diagrams.analysis.loop_structure import LoopStructure
from stateloop.diagrams.diagram import Diagram, structure_of
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.assembly import Model, single_rate
from stateloop.diagrams.synthesis.gains import Designed
from stateloop.errors import StateloopError, warn
from stateloop.matlab.exporting.syntax import Names, stem
from stateloop.matrices import Array


@dataclass(frozen=True)
class ExportedLoop:
    """A designed diagram with one linear model.

    Attributes
    ----------
    plant
        The block whose matrices are called A, B, C and D, if a plant has a linear model.
    inputs, outputs
        The ports of `model`, by the user's names. They are those of `Diagram.compile`.
    """

    structure: LoopStructure
    plant: str | None
    inputs: dict[str, Port]
    outputs: dict[str, Port]
    model: Model

    @property
    def designed(self) -> Designed:
        return self.structure.designed

    @property
    def dynamic(self) -> list[str]:
        """The blocks that have a state, in the order of the loop's states."""
        return [name for name, part in self.designed.linear.parts.items() if part.order]

    def gain(self, name: str) -> Array:
        """The numbers of a gain, an Nbar or an observer."""
        gain: Array = vars(self.structure.blocks[name])["gain"]
        return gain

    def suffix(self, name: str) -> str:
        """What tells a block's matrices from the plant's."""
        return "" if name == self.plant else f"_{stem(name)}"

    def gain_names(self, names: Names) -> dict[str, str]:
        """K, L and Nbar where there is one of the kind; else the block's name is added."""
        netlist = self.structure.netlist
        gains = [
            name
            for name, block in netlist.blocks.items()
            if isinstance(block, Gain) and name not in netlist.origins
        ]
        feedbacks = list(self.structure.controllers) or [name for name in gains if name == "K"]
        references = [name for name, block in netlist.blocks.items() if isinstance(block, Nbar)]
        found = {}
        for letter, kind in (
            ("K", feedbacks),
            ("L", self.structure.observers),
            ("Nbar", references),
        ):
            for name in kind:
                own = stem(name).removesuffix(f"_{letter}").removeprefix(f"{letter}_")
                plain = len(kind) == 1 or name == letter
                found[name] = names.fresh(letter if plain else f"{letter}_{own}")
        return found | {name: names.fresh(f"K_{stem(name)}") for name in gains if name not in found}


def prepare_export(diagram: Diagram, caller: str) -> ExportedLoop:
    """Design a diagram, and refuse one that has no linear model."""
    if not isinstance(diagram, Diagram):
        raise StateloopError(
            f"{caller} takes a Diagram, not a {type(diagram).__name__}. "
            "Make one with sl.feedback_loop(plant, controller), or with sl.Diagram."
        )
    structure = structure_of(diagram)
    designed = structure.designed.finished()
    network, netlist = designed.linear, designed.checked.netlist
    designed.require_linear(network.parts, caller, exactly=True)
    if designed.at_rest is not designed:
        warn(
            [
                f"{caller} writes the loop where its gains were designed, but {diagram.name} does "
                "not rest there. Export d.frozen() for the loop where it rests."
            ]
        )
    inputs = {name: network.outputs_of(name)[0] for name in netlist.inputs or structure.sources}
    loop = single_rate(network).model(inputs.values(), netlist.outputs.values())
    if not loop.A.size:
        raise StateloopError(
            f"{diagram.name} has no state, so {caller} has no plant and no poles to write. "
            "Add a Plant, or another block with a state."
        )
    return ExportedLoop(structure, structure.main_plant, inputs, dict(netlist.outputs), loop)
