"""Blocks that are given by their matrices or by a transfer function."""

from collections.abc import Sequence
from typing import Any

import control
import numpy as np

from stateloop import matrices
from stateloop.blocks.block import Block, Widths
from stateloop.blocks.equations import Linear
from stateloop.blocks.operating_point import OperatingPoint
from stateloop.blocks.symbol import LONGEST_VALUE, Symbol, polynomial_text, update_text, value_text
from stateloop.designers.models.systems import (
    control_system,
    is_system,
    realise,
    realise_coefficients,
)
from stateloop.designers.problem import default_states
from stateloop.errors import StateloopError
from stateloop.exponential import zero_order_hold
from stateloop.matrices import Array
from stateloop.timebase import TimeBase, given_time_base, plane, time_base
from stateloop.values import overrides
from stateloop.wording import count


class StateSpace(Block):
    """ẋ = Ax + Bu and y = Cx + Du, with the state on port ``x``.

    Parameters
    ----------
    A, B, C, D : matrices
        Or a python-control or SciPy model, or another such block, in the place of A. It brings
        its names and its initial state.
    dt : float or True
        0 for continuous time, else the sample time. Beside a model it fills in an open time base
        or an unknown period, and must otherwise agree with the model's own.
    x0 : list, optional
        The initial state; zero by default.
    states, input_names, output_names : list of str, optional
        The names of the entries of x, u and y.
    """

    outputs: tuple[str, ...] = ("y", "x")

    def __init__(
        self,
        A: Any,
        B: Any = None,
        C: Any = None,
        D: Any = 0,
        *,
        dt: TimeBase | None = 0,
        x0: Any = None,
        states: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
    ) -> None:
        inputs, outputs = _signal_names(A)
        if B is None and C is None and is_system(A):
            model = realise(A)
            given = matrices.finite_array(0 if D is None else D, "D")
            if given.any() and not np.array_equal(given.ravel(), np.ravel(model.D)):
                raise StateloopError(
                    "The model has its own D. Leave D out, or give A, B, C and D as matrices."
                )
            x0 = A.x0 if x0 is None and isinstance(A, StateSpace) and A.A.size else x0
            A, B, C, D = model.A, model.B, model.C, model.D
            dt = given_time_base(model.dt, dt)
            states = model.states if states is None else states
        elif B is None or C is None:
            raise StateloopError(
                f"{type(self).__name__} takes A, B and C, or one python-control or SciPy model."
            )
        self.A: Array = matrices.square(A, "A")
        n = len(self.A)
        if n == 0:
            p, m = matrices.matrix(D, "D").shape
            B, C = np.zeros((0, m)), np.zeros((p, 0))
        self.B = matrices.input_matrix(B, n)
        self.C = matrices.output_matrix(C, n)
        self.D = _feedthrough(D, len(self.C), self.B.shape[1])
        self.dt = self._time_base(dt)
        self.follows_loop = n > 0
        self.x0: Array = (
            matrices.read_only(np.zeros(n)) if x0 is None else matrices.vector(x0, "x0", n)
        )
        self.states = check_names(states, n, "state")
        if not n:
            self.outputs = ("y",)
        self.input_names = check_names(input_names or inputs, self.B.shape[1], "input")
        self.output_names = check_names(output_names or outputs, len(self.C), "output")

    def widths(self, known: Widths) -> Widths:
        widths = {"u": self.B.shape[1], "y": len(self.C), "x": len(self.A)}
        return {port: widths[port[0]] for port in ("u", *self.outputs)}

    def equations(self, widths: Widths, dt: TimeBase) -> Linear:
        return self._equations(self.B, self.D)

    def symbol(self, dt: TimeBase) -> Symbol:
        if not self.A.size:
            return Symbol(value_text(self.D))
        disturbance = " + Ed" if "d" in self.inputs else ""
        output = "y = Cx + Du" if self.D.any() else "y = Cx"
        return Symbol((f"{update_text(dt)} = Ax + Bu{disturbance}", output))

    def _equations(self, B: Array, D: Array) -> Linear:
        C = self.C
        if "x" in self.outputs:
            C = np.concatenate([C, np.eye(len(self.A))])
            D = np.concatenate([D, np.zeros(B.shape)])
        return Linear(self.A, B, C, D, self.x0, self.states)

    def _time_base(self, dt: TimeBase | None) -> TimeBase | None:
        return None if dt is None or not (dt or self.A.size) else time_base(dt)


class Plant(StateSpace):
    """ẋ = Ax + Bu + Ed and y = Cx + Du: the thing to be controlled.

    Observers take their model from it, and Nbar tracks its outputs. The parameters are those of
    `StateSpace`, and two more.

    Parameters
    ----------
    disturbance : matrix, optional
        E, through which the port ``d`` enters. Without it there is no such port. A `Plant` in
        the place of A brings its own.
    operating_point : optional
        Where it was linearized, as `NonlinearPlant.linearize` sets it. A frozen design keeps it.
    """

    dt: TimeBase
    role = "plant"

    def __init__(
        self,
        A: Any,
        B: Any = None,
        C: Any = None,
        D: Any = 0,
        *,
        dt: TimeBase = 0,
        x0: Any = None,
        states: Sequence[str] | None = None,
        disturbance: Any = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        operating_point: OperatingPoint | None = None,
    ) -> None:
        super().__init__(
            A,
            B,
            C,
            D,
            dt=dt,
            x0=x0,
            states=states,
            input_names=input_names,
            output_names=output_names,
        )
        if not self.A.size:
            raise StateloopError("A Plant needs at least one state. Use a Gain for a constant.")
        if isinstance(A, Plant):
            disturbance = A.disturbance if disturbance is None else disturbance
            operating_point = operating_point or A.operating_point
        if not isinstance(operating_point, OperatingPoint | None):
            raise StateloopError(
                "operating_point takes the attribute of that name of another plant."
            )
        self.operating_point = operating_point
        self.disturbance: Array | None = (
            None
            if disturbance is None
            else matrices.input_matrix(disturbance, len(self.A), "disturbance")
        )
        self.inputs = ("u",) if disturbance is None else ("u", "d")

    def widths(self, known: Widths) -> Widths:
        extra = {} if self.disturbance is None else {"d": self.disturbance.shape[1]}
        return {**super().widths(known), **extra}

    def equations(self, widths: Widths, dt: TimeBase) -> Linear:
        if self.disturbance is None:
            return self._equations(self.B, self.D)
        silent = np.zeros((len(self.C), self.disturbance.shape[1]))
        return self._equations(np.hstack([self.B, self.disturbance]), np.hstack([self.D, silent]))

    def sampled(self, dt: float) -> "Plant":
        """The discrete plant that a sampler sees when the inputs are held for dt seconds."""
        if self.dt:
            raise StateloopError("This plant is discrete already.")
        inputs, m = self.equations({}, 0).B, self.B.shape[1]
        A, B = zero_order_hold(self.A, inputs, matrices.positive(dt, "The sample time"))
        E = None if self.disturbance is None else B[:, m:]
        return Plant(
            A,
            B[:, :m],
            self.C,
            self.D,
            dt=dt,
            x0=self.x0,
            states=self.states,
            disturbance=E,
            input_names=self.input_names,
            output_names=self.output_names,
            operating_point=self.operating_point,
        )

    def to_ss(self) -> control.StateSpace:
        """The model from u to y for python-control, with the plant's names and its time base.

        The port ``d`` is left out, since python-control's designers would take it for an actuator.
        To have it as an input, compile a diagram that holds the plant.
        """
        A, B, C, D = (np.array(matrix) for matrix in (self.A, self.B, self.C, self.D))
        return control_system(
            A,
            B,
            C,
            D,
            self.dt,
            states=list(self.states),
            inputs=list(self.input_names),
            outputs=list(self.output_names),
        )

    def _time_base(self, dt: TimeBase | None) -> TimeBase:
        return time_base(dt)

    def __repr__(self) -> str:
        if overrides(self, "__init__"):
            return super().__repr__()
        sizes = zip((len(self.A), *self.D.T.shape), ("state", "input", "output"), strict=True)
        time = f"dt = {self.dt}" if self.dt else "continuous"
        return f"<Plant: {', '.join(count(*size) for size in sizes)}, {time}>"


class TransferFunction(StateSpace):
    """y = num(s)/den(s)·u, realised in controller form. Coefficients start at the highest power."""

    outputs = ("y",)

    def __init__(self, num: Any, den: Any, *, dt: TimeBase | None = 0) -> None:
        self.num, self.den = matrices.vector(num, "num"), matrices.vector(den, "den")
        super().__init__(*realise_coefficients(self.num, self.den, int(bool(dt))), dt=dt)

    def symbol(self, dt: TimeBase) -> Symbol:
        lines = [polynomial_text(coefficients, plane(dt)) for coefficients in (self.num, self.den)]
        if max(map(len, lines)) > LONGEST_VALUE:
            lines = [f"num({plane(dt)})", f"den({plane(dt)})"]
        return Symbol(lines, fraction=True)


def check_names(given: Sequence[str] | None, n: int, kind: str) -> tuple[str, ...]:
    """Check the names of n entries of the kind "state", "input" or "output"."""
    if given is None:
        return default_states(n, {"state": "x", "input": "u", "output": "y"}[kind])
    argument = "states" if kind == "state" else f"{kind}_names"
    names = (given,) if isinstance(given, str) or not np.iterable(given) else tuple(given)
    if not all(isinstance(name, str) and name for name in names):
        raise StateloopError(f"{argument} must be a list of names, not {given!r}.")
    if len(names) != n:
        raise StateloopError(
            f"{argument} has {count(len(names), 'name')}, but there are {n} {kind}s."
        )
    if len(set(names)) != n:
        twice = next(name for name in names if names.count(name) > 1)
        raise StateloopError(f"The {kind} name {twice!r} is used twice. Give each its own.")
    return names


def _feedthrough(D: Any, outputs: int, inputs: int) -> Array:
    if not outputs or not inputs:
        raise StateloopError("B and C must give at least one input and one output.")
    array = matrices.finite_array(0 if D is None else D, "D")
    if array.size <= 1 and not array.any():
        return matrices.read_only(np.zeros((outputs, inputs)))
    return matrices.matrix(array, "D", outputs, inputs, why="the rows of C and the columns of B")


def _signal_names(system: Any) -> tuple[tuple[str, ...] | None, tuple[str, ...] | None]:
    """The names of a model's inputs and of its outputs, where it has any."""
    if isinstance(system, StateSpace):
        return system.input_names, system.output_names
    if isinstance(system, control.InputOutputSystem):
        inputs, outputs = tuple(system.input_labels), tuple(system.output_labels)
        # Of a name that is used twice, python-control keeps one.
        return (
            inputs if len(inputs) == system.ninputs else None,
            outputs if len(outputs) == system.noutputs else None,
        )
    return None, None
