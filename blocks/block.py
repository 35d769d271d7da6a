"""The interface of every block, built in or a user's own."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from stateloop.blocks.equations import Equations
from stateloop.blocks.operating_point import OperatingPoint
from stateloop.timebase import TimeBase
from stateloop.wording import call_text

if TYPE_CHECKING:
    from stateloop.blocks.state_space import Plant

Widths: TypeAlias = Mapping[str, int]
Role: TypeAlias = Literal[
    "plant", "observer", "gain", "integrator", "limiter", "antiwindup", "source", "hold", "delay"
]


class Block(ABC):
    """An immutable value with named vector ports.

    A subclass gives its `equations`, and overrides the rest where the defaults do not fit.

    Attributes
    ----------
    inputs, outputs : tuple of str
        The names of the ports.
    dt : float, True or None
        0 for a continuous block, the period for a discrete one, None for one without a time base.
    follows_loop : bool
        Whether a block whose `dt` is None takes the time base of its loop, as an integrator does.
    """

    inputs: tuple[str, ...] = ("u",)
    outputs: tuple[str, ...] = ("y",)
    dt: TimeBase | None = None
    follows_loop: bool = False
    role: Role | None = None
    # Whether it turns discrete in a diagram that is discrete throughout.
    _follows_diagram = False
    # What the ports are deviations from, for a nonlinear plant and for its linear form.
    _operating_point: OperatingPoint | None = None

    def widths(self, known: Widths) -> Widths:
        """The widths of ports that follow from those known so far. By default all are equal."""
        ports = (*self.inputs, *self.outputs)
        return next((dict.fromkeys(ports, known[port]) for port in ports if port in known), {})

    @abstractmethod
    def equations(self, widths: Widths, dt: TimeBase) -> Equations:
        """What the block does, given every port's width and the time base that it runs in."""

    def _as_plant(self) -> "Plant | None":
        """The model that an observer of this block would use."""
        return None

    def _small_signal(self, widths: Widths) -> "Block | None":
        """The linear block that stands for this one, where that is not found by differentiating."""
        return None

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__:
            raise AttributeError(
                f"A {type(self).__name__} cannot be changed. "
                "Make a new one, and swap it in with Diagram.replace."
            )
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return call_text(self, hidden=("inputs", "outputs", "follows_loop"))
