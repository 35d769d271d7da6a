"""A diagram as the user drew it: plain data, not yet checked as a whole."""

from dataclasses import dataclass, field, fields
from typing import NamedTuple

import networkx as nx
import numpy as np

from stateloop import limits
from stateloop.blocks.block import Block, Widths
from stateloop.blocks.equations import Equations, Free, Linear
from stateloop.blocks.operating_point import OperatingPoint
from stateloop.blocks.symbol import Symbol
from stateloop.errors import WiringError
from stateloop.timebase import TimeBase
from stateloop.values import same


class Port(NamedTuple):
    """One end of a wire."""

    block: str
    name: str

    def __str__(self) -> str:
        return f"{self.block}.{self.name}"


@dataclass(eq=False)
class Sketch:
    """Blocks and wires.

    Attributes
    ----------
    blocks
        In the order in which they were added. The diagram's inputs are `Input` blocks.
    wires
        The source of each connected input port.
    outputs
        The source of each of the diagram's outputs.
    origins
        For each block that an expression added, that expression in the user's names.
    operating_points
        In a frozen diagram, by a path such as ``inner.plant``, the point that the design was made
        at. It outlasts the plant that it came from.
    frozen
        Whether it comes from `Diagram.frozen`, which may have found no point to keep.
    """

    name: str
    blocks: dict[str, Block] = field(default_factory=dict)
    wires: dict[Port, Port] = field(default_factory=dict)
    outputs: dict[str, Port] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    operating_points: dict[str, OperatingPoint] = field(default_factory=dict)
    frozen: bool = False

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(name for name, block in self.blocks.items() if isinstance(block, Input))

    def copy(self) -> "Sketch":
        parts = (self.blocks, self.wires, self.outputs, self.origins, self.operating_points)
        copy = Sketch(self.name, *(part.copy() for part in parts))  # type: ignore[arg-type]
        copy.frozen = self.frozen
        return copy

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sketch):
            return NotImplemented
        # The orders of the blocks and of the outputs are those of the compiled model.
        ordered = [[*sketch.blocks, *sketch.outputs] for sketch in (self, other)]
        return ordered[0] == ordered[1] and all(
            same(getattr(self, f.name), getattr(other, f.name)) for f in fields(Sketch)
        )

    def graph(self) -> nx.MultiDiGraph:
        """Blocks as nodes and wires as edges."""
        graph = nx.MultiDiGraph(name=self.name)
        graph.add_nodes_from((name, {"block": block}) for name, block in self.blocks.items())
        graph.add_edges_from(
            (source.block, target.block, {"source_port": source.name, "target_port": target.name})
            for target, source in self.wires.items()
        )
        return graph

    def block_text(self, name: str) -> str:
        """A block as the user would know it."""
        return f"({self.origins[name]})" if name in self.origins else name

    def source_text(self, port: Port) -> str:
        """An output port as the user would write it."""
        block = self.blocks[port.block]
        return self.block_text(port.block) if len(block.outputs) == 1 else str(port)

    def target_text(self, port: Port) -> str:
        """An input port as the user would write it."""
        plain = len(self.blocks[port.block].outputs) == len(self.blocks[port.block].inputs) == 1
        return self.block_text(port.block) if plain or port.block in self.origins else str(port)


class Input(Block):
    """One of a diagram's own inputs."""

    inputs: tuple[str, ...] = ()

    def __init__(self, width: int | None) -> None:
        self.width = width

    def widths(self, known: Widths) -> Widths:
        return {} if self.width is None else {"y": self.width}

    def equations(self, widths: Widths, dt: TimeBase) -> Equations:
        return Free()


class Inlet(Block):
    """An input of a subsystem, once that is wired into its parent."""

    def __init__(self, width: int | None) -> None:
        self.width = width

    def widths(self, known: Widths) -> Widths:
        return super().widths(known if self.width is None else {"u": self.width})

    def equations(self, widths: Widths, dt: TimeBase) -> Linear:
        return Linear.static(np.eye(widths["u"]))


class Subsystem(Block):
    """A diagram inside another, as it was when it was added."""

    def __init__(self, sketch: Sketch) -> None:
        self.sketch = sketch
        self.inputs, self.outputs = sketch.inputs, tuple(sketch.outputs)
        inner = [block for block in sketch.blocks.values() if isinstance(block, Subsystem)]
        self.depth: int = 1 + max((block.depth for block in inner), default=0)
        self.size: int = len(sketch.blocks) + sum(block.size for block in inner)
        advice = "Merge linear parts with compile()."
        limits.check_size(
            self.depth,
            limits.DEPTH_OF_NESTING,
            sketch.name,
            "levels of nesting",
            advice,
            WiringError,
        )
        limits.check_size(
            self.size, limits.BLOCKS_OF_A_DIAGRAM, sketch.name, "blocks", advice, WiringError
        )

    def equations(self, widths: Widths, dt: TimeBase) -> Equations:
        raise WiringError("A subsystem has no equations of its own; its blocks have.")

    def symbol(self, dt: TimeBase) -> Symbol:
        return Symbol()
