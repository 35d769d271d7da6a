"""The linear form of each block that is not linear: what designers and `linearize` use."""

from dataclasses import dataclass, field

from stateloop.blocks.block import Block, Widths
from stateloop.blocks.equations import Linear, Nonlinear, Switched
from stateloop.blocks.nonlinear import NonlinearPlant
from stateloop.diagrams.graph.checking import Checked
from stateloop.diagrams.linearization.balance import Balance, Smooth
from stateloop.diagrams.model.network import Network, Part
from stateloop.errors import DesignError, StateloopError
from stateloop.matrices import Array
from stateloop.timebase import TimeBase


@dataclass(frozen=True)
class SmallSignal:
    """By name, the linear stand-ins of blocks, and for those that have none, why.

    Attributes
    ----------
    points
        For each stand-in that holds only near a point, the block's [x; u] there.
    """

    blocks: dict[str, Block]
    nonlinear_blocks: dict[str, str]
    points: dict[str, Array] = field(default_factory=dict)


class Linearized(Block):
    """Fixed linear equations behind the ports of another block."""

    def __init__(self, part: Part, equations: Linear) -> None:
        self.inputs, self.outputs, self.dt = tuple(part.inputs), tuple(part.outputs), part.dt
        self._widths, self._equations = {**part.inputs, **part.outputs}, equations

    def widths(self, known: Widths) -> Widths:
        return self._widths

    def equations(self, widths: Widths, dt: TimeBase) -> Linear:
        return self._equations


def small_signal(checked: Checked, network: Network) -> SmallSignal:
    """The forms that designers use, which cannot depend on the gains.

    A nonlinear plant is taken at its own equilibrium. Any other function is differentiated where
    all states are zero, and of the sources only constants are on.
    """
    found, functions = SmallSignal({}, {}), []
    for name, block in checked.netlist.blocks.items():
        equations = network.parts[name].equations
        try:
            stand_in = block._small_signal(checked.widths[name])
        except StateloopError as fault:
            found.nonlinear_blocks[name] = f"{name}: {fault}"
            continue
        if stand_in is not None:
            found.blocks[name] = stand_in
            if isinstance(block, NonlinearPlant):
                found.points[name] = block._slopes_at - Smooth(network.parts[name]).origin
        elif isinstance(equations, Switched):
            found.nonlinear_blocks[name] = f"{name} has no linear form: it only switches."
        elif isinstance(equations, Nonlinear):
            functions.append(name)
    if not functions:
        return found
    try:
        balance = Balance(with_wires(checked, network, found))
    except StateloopError as fault:
        found.nonlinear_blocks.update((name, no_form(name, fault)) for name in functions)
        return found
    values, unsettled = balance.with_outputs(balance.zero())
    for name in functions:
        function, point = balance.smooth[name], balance.point(name, values)
        try:
            if name in unsettled:
                raise DesignError("it lies in an algebraic loop, or behind one")
            if not function.rests_at(point):
                raise DesignError("its state does not rest at zero")
            found.blocks[name] = Linearized(network.parts[name], function.linear_form(point))
            found.points[name] = point
        except Exception as fault:
            found.nonlinear_blocks[name] = no_form(name, fault)
    return found


def with_wires(checked: Checked, network: Network, forms: SmallSignal) -> Network:
    """The network with the stand-ins that hold at every point, such as a wire for a limiter."""
    return network.with_parts(
        {
            name: checked.part(name, block)
            for name, block in forms.blocks.items()
            if name not in forms.points
        }
    )


def no_form(name: str, cause: object) -> str:
    """The sentence for a block that cannot be differentiated."""
    return f"{name} has no linear form where the diagram is at rest: {str(cause).rstrip('.')}."
