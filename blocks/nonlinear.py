"""Blocks that are given by a user's functions."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import control
import numpy as np

from stateloop import matrices
from stateloop.blocks.block import Block, Widths
from stateloop.blocks.equations import Linear, Nonlinear, PartlyAffine
from stateloop.blocks.equilibrium import trim
from stateloop.blocks.operating_point import OperatingPoint
from stateloop.blocks.state_space import Plant, state_names
from stateloop.designers.problem import default_states
from stateloop.errors import DesignError, StateloopError, warn
from stateloop.expressions.differences import jacobian
from stateloop.matrices import Array
from stateloop.timebase import TimeBase, given_time_base, time_base
from stateloop.wording import count, listing, matrix_text, suggestion

# An equilibrium that was typed to four digits is not worth a warning when it is refined.
_REFINED = 1e-3


class Function(Block):
    """y = f(u), where u is a 1-D array. For a scalar wire it also serves as a number.

    `linearize` and the designers use its slope where the diagram is at rest.
    """

    def __init__(self, f: Callable[[Any], Any]) -> None:
        if not callable(f):
            raise StateloopError(f"Function takes a function of u, not {f!r}.")
        self.f = f

    def widths(self, known: Widths) -> Widths:
        if "u" not in known:
            return {}
        for trial in (0.0, 1.0):
            try:
                with np.errstate(all="ignore"):
                    return {
                        "y": int(np.size(self._output(0, np.zeros(0), np.full(known["u"], trial))))
                    }
            except Exception:
                # The simulator reports what f raises, with the time at which it does.
                continue
        return {"y": known.get("y", known["u"])}

    def equations(self, widths: Widths, dt: TimeBase) -> Nonlinear:
        return Nonlinear(self._output)

    def _output(self, t: float, x: Array, u: Array) -> Any:
        return self.f(u.view(_Entry) if len(u) == 1 else u)


class _Entry(np.ndarray[Any, Any]):
    """An array of one entry that `math`'s functions take too."""

    def __float__(self) -> float:
        return float(self.item())


class NonlinearPlant(Block):
    """ẋ = f(t, x, u) and y = h(t, x, u), held near an equilibrium.

    f and h take and give absolute values. The ports ``u``, ``y`` and ``x``, and `x0`, are
    deviations from the equilibrium, so that a linear design fits them as it is. The ports
    ``u_abs``, ``y_abs`` and ``x_abs`` give the absolute values. In a `Diagram.frozen` copy the
    deviations are from the equilibrium of the plant that the design was made for.

    Parameters
    ----------
    f, h : functions of (t, x, u)
        h may be the matrix C of y = Cx, which is quicker. Without h, y is x.
        A `control.NonlinearIOSystem` in the place of f gives both.
    x_eq, u_eq : list
        The equilibrium, or a guess. The attributes of these names hold the one that was found.
    hold : list of names or of state indices, optional
        The states and inputs that keep their guess in that search. "u" keeps every input, and "u[1]"
        or the name of an input of a `control.NonlinearIOSystem` keeps one. By default the outputs
        are kept where that is possible, and a move of more than 0.1% is warned about.
    x0, states, dt
        As for `Plant`. With dt, f gives the next state.
    """

    outputs = ("y", "x", "y_abs", "x_abs", "u_abs")
    dt: TimeBase
    role = "plant"
    _operating_point: OperatingPoint
    # The held inputs that only constants reach in its diagram. They need no slope.
    _constant_inputs: tuple[int, ...] = ()

    def __init__(
        self,
        f: Any,
        h: Any = None,
        *,
        x_eq: Any,
        u_eq: Any,
        x0: Any = None,
        states: Sequence[str] | None = None,
        hold: Any = None,
        dt: TimeBase = 0,
    ) -> None:
        x, u = matrices.vector(x_eq, "x_eq"), matrices.vector(u_eq, "u_eq")
        inputs, outputs = None, None
        if isinstance(f, control.NonlinearIOSystem):
            x, u = matrices.vector(x, "x_eq", f.nstates), matrices.vector(u, "u_eq", f.ninputs)
            states, dt = states or f.state_labels or None, given_time_base(f.dt, dt) or 0
            inputs, outputs = f.input_labels, f.output_labels if h is None else None
            f, h = f.dynamics, f.output if h is None else h
        if not (callable(f) and x.size and u.size):
            raise StateloopError(
                "NonlinearPlant takes f(t, x, u) and h(t, x, u), with x_eq and u_eq."
            )
        if not callable(h):
            h = _Sensors(np.eye(len(x)) if h is None else matrices.output_matrix(h, len(x), "h"))
        self.f, self.h = f, h
        self.dt, self.states = time_base(dt), state_names(states, len(x))
        self.x0 = matrices.vector(np.zeros(len(x)) if x0 is None else x0, "x0", len(x))
        self._input_names = tuple(inputs or default_states(len(u), "u"))
        free, self._held_inputs = self._free(hold, len(x) + len(u))
        point = self._equilibrium(np.concatenate([x, u]), hold, free)
        self.x_eq, self.u_eq = point[: len(x)], point[len(x) :]
        self.y_eq, self._f_eq = self._call("h", point), self._call("f", point)
        self._output_names = tuple(outputs or default_states(len(self.y_eq), "y"))
        self._operating_point = OperatingPoint(self.x_eq, self.u_eq, self.y_eq, self.states)
        # What is taken off f. It holds what rounding leaves at the equilibrium, so that an unstable
        # plant stays at rest there.
        self._f_offset = self._f_eq
        self._feedthrough = self._reads_input()
        # The absolute [x; u] at which the linear form is taken, and that form once it is known.
        self._slopes_at = point
        self._slopes: list[Plant] = []
        # The held inputs along which that form has found no slope.
        self._slopeless: set[int] = set()

    def linearize(self) -> Plant:
        """The linear plant for the deviations from the equilibrium.

        An input that is held singly and has no slope, such as a gear, gets zeros in B and D, with
        a warning.
        """
        plant = self._as_plant()
        if names := self._lacking_slopes():
            warn([f"The plant has no slope along {names}, so B and D hold zeros there."])
        return plant

    def _as_plant(self) -> Plant:
        if not self._slopes:
            n = len(self.x_eq)
            F, H = self._jacobian("f"), self._jacobian("h")
            plant = Plant(
                F[:, :n], F[:, n:], H[:, :n], H[:, n:], dt=self.dt, x0=self.x0, states=self.states
            )
            vars(plant).update(
                _input_names=self._input_names,
                _output_names=self._output_names,
                _operating_point=self._operating_point,
            )
            self._slopes.append(plant)
        return self._slopes[0]

    def _jacobian(self, which: str) -> Array:
        n, function = len(self.states), partial(self._call, which)
        J = jacobian(function, self._slopes_at, ())
        for index, name in enumerate((*self.states, *self._input_names)):
            try:
                J += jacobian(function, self._slopes_at, [index])
            except DesignError as fault:
                if index - n not in self._held_inputs:
                    raise DesignError(
                        f"The plant has no linear form at its equilibrium: along {name}, {fault}."
                    ) from None
                self._slopeless.add(index - n)
        return J

    def _lacking_slopes(self) -> str:
        """The names of the inputs that have no slope, and may move."""
        lacking = sorted(self._slopeless.difference(self._constant_inputs))
        return listing(self._input_names[index] for index in lacking) if lacking else ""

    def widths(self, known: Widths) -> Widths:
        sizes = {"u": len(self.u_eq), "y": len(self.y_eq), "x": len(self.x_eq)}
        return {port: sizes[port[0]] for port in (*self.inputs, *self.outputs)}

    def equations(self, widths: Widths, dt: TimeBase) -> PartlyAffine:
        n, m, p = len(self.x_eq), len(self.u_eq), len(self.y_eq)
        # The ports after y, as a matrix on [y; x; u].
        y, x, u = np.split(np.eye(p + n + m), [p, p + n])
        copies = np.vstack([x, y, x, u])
        point = self._operating_point
        if isinstance(self.h, _Sensors):
            copies = np.vstack([y, copies]) @ np.vstack([self.h.C @ x, x, u])[:, p:]
            y_abs = self.h.C @ point.x
            offset = np.concatenate([y_abs - point.y, np.zeros(n), y_abs, point.x, point.u])
        else:
            offset = np.concatenate([np.zeros(n), point.y, point.x, point.u])
        return PartlyAffine(
            self._output,
            self._derivative,
            self.x0,
            self.states,
            self._feedthrough,
            copies=copies,
            offset=offset,
            origin=point.x,
            input_origin=point.u,
        )

    def _measured_from(self, point: OperatingPoint) -> Self:
        """A copy whose ports and x0 are deviations from a point at which it need not rest."""
        # A discrete f gives the next state, which is measured from the point as well.
        offset = self._f_eq + (point.x - self.x_eq if self.dt else 0)
        return self._changed(_operating_point=point, _f_offset=offset)

    def _linearized_at(self, deviation: Array) -> Self:
        """A copy whose linear form is taken at this [x; u], as its ports would carry it."""
        point = self._operating_point
        absolute = np.concatenate([point.x, point.u]) + deviation
        return self._changed(_slopes_at=absolute, _slopes=[], _slopeless=set())

    def _changed(self, **attributes: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(attributes)
        return changed

    def _small_signal(self, widths: Widths) -> Block:
        plant = self._as_plant()
        if names := self._lacking_slopes():
            raise DesignError(
                f"The plant has no linear form at its equilibrium: it has no slope along {names}. "
                "Wire only a constant there, as in connect([u, 0], plant.u)."
            )
        return _LinearTwin(plant)

    def _derivative(self, t: float, x: Array, u: Array) -> Any:
        point = self._operating_point
        return flat(self.f(t, point.x + x, point.u + u)) - self._f_offset

    def _output(self, t: float, x: Array, u: Array) -> Any:
        point = self._operating_point
        return flat(self.h(t, point.x + x, point.u + u)) - point.y

    def _call(self, which: str, point: Array) -> Array:
        n = len(self.states)
        try:
            value = getattr(self, which)(0.0, point[:n].copy(), point[n:].copy())
        except Exception as fault:
            raise StateloopError(
                f"{which}(t, x, u) fails at x = {matrix_text(point[:n])} and u = "
                f"{matrix_text(point[n:])}: {type(fault).__name__}: {fault}"
            ) from fault
        return matrices.vector(flat(value), f"What {which} returns", n if which == "f" else None)

    def _reads_input(self) -> bool:
        """Whether h depends on u. One that does not is given NaN for u, so an error here shows."""
        try:
            with np.errstate(all="ignore"):
                return any(
                    not np.array_equal(
                        self._output(0, x, np.full(len(self.u_eq), u)),
                        self._output(0, x, 0 * self.u_eq),
                    )
                    for x in (0 * self.x0, self.x0)
                    for u in (np.nan, 1.0, -1e3)
                )
        except Exception:
            return True

    def _equilibrium(self, guess: Array, hold: Any, free: Array) -> Array:
        n, outputs = len(self.states), self._call("h", guess)

        def motion(point: Array) -> Array:
            return self._call("f", point) - (point[:n] if self.dt else 0)

        def with_outputs(point: Array) -> Array:
            return np.concatenate([motion(point), self._call("h", point) - outputs])

        point = trim(with_outputs, guess, free) if hold is None else None
        point = trim(motion, guess, free) if point is None else point
        if point is None:
            raise DesignError(
                f"There is no equilibrium near x_eq = {matrix_text(guess[:n])} and u_eq = "
                f"{matrix_text(guess[n:])}, where f is {matrix_text(self._call('f', guess))}. "
                "Give a better guess, or hold less."
            )
        if hold is None and np.any(np.abs(point - guess) > _REFINED * np.abs(guess)):
            warn(
                [
                    f"x_eq and u_eq are no equilibrium, so the plant is held at x = {matrix_text(point[:n])} "
                    f"and u = {matrix_text(point[n:])}, and its ports are deviations from there. "
                    "If they are meant as a guess, say with hold= which states to keep."
                ]
            )
        return matrices.read_only(point)

    def _free(self, hold: Any, size: int) -> tuple[Array, tuple[int, ...]]:
        """Which entries of [x; u] the search may move, and the inputs that are held singly."""
        free, n, held = np.ones(size), len(self.states), set()
        items = [] if hold is None else list(np.array(hold, dtype=object).ravel())
        inputs = {
            name: n + index
            for names in (default_states(size - n, "u"), self._input_names)
            for index, name in enumerate(names)
        }
        # One of several inputs may itself be called u. It is meant where another is named beside it.
        singly = "u" in inputs and any(name in items for name in inputs if name != "u")
        for item in items:
            if item in self.states:
                free[self.states.index(item)] = 0
            elif item == "u" and not singly:
                free[n:] = 0
            elif isinstance(item, str) and item in inputs:
                free[inputs[item]] = 0
                held.add(inputs[item] - n)
            elif isinstance(item, int | np.integer) and 0 <= item < n:
                free[item] = 0
            else:
                raise StateloopError(
                    f"hold names {item!r}, which is no state and no input. "
                    + suggestion(item, [*self.states, "u", *self._input_names])
                )
        return free, tuple(sorted(held))

    def __repr__(self) -> str:
        return f"<NonlinearPlant: {count(len(self.states), 'state')}, {listing(self.states)}>"


class _LinearTwin(Plant):
    """A linearized plant with the ports of the nonlinear one. All of them carry deviations."""

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)

    def equations(self, widths: Widths, dt: TimeBase) -> Linear:
        own, (n, m) = super().equations(widths, dt), self.B.shape
        C, D = np.vstack([own.C, own.C, np.zeros((m, n))]), np.vstack([own.D, own.D, np.eye(m)])
        return Linear(own.A, own.B, C, D, own.x0, own.states)

    def _outputs(self) -> tuple[str, ...]:
        return NonlinearPlant.outputs


class _Sensors:
    def __init__(self, C: Array) -> None:
        self.C = C

    def __call__(self, t: float, x: Array, u: Array) -> Array:
        return np.asarray(self.C @ x)


def flat(value: Any) -> Any:
    """A list such as [x[1], -u] mixes numbers with arrays of one entry."""
    try:
        return np.asarray(value).ravel()
    except ValueError:
        return np.concatenate([np.ravel(entry) for entry in value])
