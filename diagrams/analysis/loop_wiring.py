"""The parts of a loop that the wiring alone decides: the plant, r, y, u and the limiters."""

import math
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np

from stateloop.blocks.block import Role
from stateloop.blocks.equations import Nonlinear
from stateloop.blocks.switching import Band
from stateloop.diagrams.graph.checking import Checked
from stateloop.diagrams.graph.netlist import Netlist
from stateloop.diagrams.graph.sketch import Inlet, Port
from stateloop.matrices import Array


@dataclass(frozen=True, eq=False)
class LoopWiring:
    """What needs no gain, and so can be read off a `Response` too. Blocks are given by name."""

    checked: Checked

    @property
    def netlist(self) -> Netlist:
        return self.checked.netlist

    @property
    def plants(self) -> list[str]:
        return self.checked.roles.plants

    @property
    def plant_inputs(self) -> list[Port]:
        """The u of each plant that has an input."""
        return [self.input_port(name) for name in self.plants if self.netlist.blocks[name].inputs]

    @property
    def declared_plants(self) -> list[str]:
        """The plants, unless they were only inferred because no block has that role."""
        return [name for name in self.plants if self.netlist.blocks[name].role == "plant"]

    @property
    def integrators(self) -> list[str]:
        return self._with_role("integrator")

    @property
    def holds(self) -> list[str]:
        return self._with_role("hold")

    @cached_property
    def limiters(self) -> dict[str, tuple[Array, Array]]:
        """The lower and upper bounds of each saturation. A user's function has ±inf: none known.

        Dead zones, quantizers and rate limits share the role, but do not bound their signal.
        """
        found = {}
        for name in filter(self._keeps_width, self._with_role("limiter")):
            widths, dt = self.checked.widths[name], self.checked.clocks.get(name, 0)
            equations = self.netlist.blocks[name].equations(widths, dt)
            ones = np.ones(widths[self.output_port(name).name])
            if isinstance(equations, Band) and not equations.outside:
                found[name] = (equations.lower * ones, equations.upper * ones)
            elif isinstance(equations, Nonlinear) and equations.x0 is None:
                found[name] = (-math.inf * ones, math.inf * ones)
        return found

    @property
    def input(self) -> str | None:
        """r: the diagram's input of that name, or else its first."""
        inputs = self.netlist.inputs
        return "r" if "r" in inputs else next(iter(inputs), None)

    @property
    def output(self) -> str | None:
        """y: the diagram's output of that name, or else its first, or else its last plant's."""
        measured = [name for name in self.plants if self.netlist.blocks[name].outputs]
        outputs = [*self.netlist.outputs] or [str(self.output_port(p)) for p in measured[-1:]]
        return "y" if "y" in outputs else next(iter(outputs), None)

    @cached_property
    def efforts(self) -> dict[str, Port]:
        """u: by label, what drives each plant, and any other limiter upstream of one."""
        netlist, named = self.netlist, self.netlist.outputs.get("u")
        ports = {str(port): netlist.wires[port] for port in self.plant_inputs}
        if named is not None and (not self.declared_plants or list(ports.values()) == [named]):
            ports = {"u": named}
        shown = {self.limiter_of(port) for port in ports.values()}
        upstream = {name for plant in self.plants for name in nx.ancestors(netlist.flow, plant)}
        return ports | {n: self.output_port(n) for n in self.limiters if n in upstream - shown}

    def input_port(self, name: str) -> Port:
        """A block's u, whatever it calls its first input."""
        return Port(name, self.netlist.blocks[name].inputs[0])

    def output_port(self, name: str) -> Port:
        """A block's y, whatever it calls its first output."""
        return Port(name, self.netlist.blocks[name].outputs[0])

    def limiter_of(self, port: Port) -> str | None:
        """The limiter whose output reaches a port unchanged, apart from holds and delays."""
        seen, passing = set(), {*self.holds, *self._with_role("delay")}
        while (name := port.block) not in seen and name not in self.limiters:
            seen.add(name)
            passes = name in passing or isinstance(self.netlist.blocks[name], Inlet)
            if passes and self._keeps_width(name):
                port = self.netlist.wires[self.input_port(name)]
        return name if name in self.limiters else None

    def _with_role(self, role: Role) -> list[str]:
        return [name for name, block in self.netlist.blocks.items() if block.role == role]

    def _keeps_width(self, name: str) -> bool:
        """Whether a block has one output, as wide as its first input."""
        block, widths = self.netlist.blocks[name], self.checked.widths[name]
        inputs, outputs = ([widths[p] for p in ports] for ports in (block.inputs, block.outputs))
        return len(outputs) == 1 and outputs == inputs[:1]
