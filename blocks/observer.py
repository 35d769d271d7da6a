"""What all observers share, and the Luenberger observer."""

import copy
from abc import abstractmethod
from typing import Any, Self

import numpy as np

from stateloop import matrices
from stateloop.blocks.block import Block, Widths
from stateloop.blocks.equations import Linear
from stateloop.blocks.gains import checked_factor
from stateloop.blocks.state_space import Plant
from stateloop.designers.designer import is_designer
from stateloop.designers.models.systems import is_system, realise
from stateloop.designers.problem import (
    ControllerPoles,
    Estimation,
    Problem,
    checked_form,
    default_states,
    dual_problem,
)
from stateloop.errors import DesignError, StateloopError, WiringError
from stateloop.matrices import Array
from stateloop.timebase import TimeBase, given_time_base, time_base


class Observer(Block):
    """A block that estimates a model's state from its input u and its output y."""

    role = "observer"

    inputs = ("u", "y")
    follows_loop = True

    def __init__(self, gain: Any, model: Any, x0: Any, dt: TimeBase | None) -> None:
        self.designer = gain if is_designer(gain) else None
        self.gain = None if self.designer is not None else _given_gain(gain)
        if is_system(model) and realise(model).dt is None:
            model = Plant(model, dt=dt or 0)
        self.model = None if model is None else plant_model(model, "model")
        self.x0 = None if x0 is None else matrices.vector(x0, "x0")
        # A continuous model serves every period, since it is sampled once the diagram is known.
        if self.model is not None and self.model.dt and (dt is None or time_base(dt)):
            dt = given_time_base(self.model.dt, dt)
        self.dt = None if dt is None else time_base(dt)

    def widths(self, known: Widths) -> Widths:
        widths = {} if self.model is None else self._widths_for(self.model)
        if self.model is not None:
            widths["y"] = len(self.model.C)
        if "yhat" in self.outputs and "y" in (found := {**known, **widths}):
            widths["yhat"] = found["y"]
        return widths

    def equations(self, widths: Widths, dt: TimeBase) -> Linear:
        if self.model is None or self.gain is None:
            raise DesignError("This observer has no model or no gain until a diagram designs it.")
        return self._equations(self.model, self.gain)

    def _widths_for(self, model: Plant) -> dict[str, int]:
        """The widths that the model fixes, whichever of its outputs are measured."""
        return {"u": model.B.shape[1], "xhat": len(model.A)}

    def _completed(self, model: Plant, gain: Array) -> Self:
        """A copy that holds its model and its gain as numbers."""
        completed = copy.copy(self)
        vars(completed).update(model=model, gain=gain, designer=None, dt=model.dt)
        return completed

    def _perfect(self, model: Plant) -> Array:
        """The outputs of a perfect observer, as a matrix on [u; x]."""
        n, m = model.B.shape
        known = {"xhat": np.eye(n, m + n, m), "yhat": np.hstack([model.D, model.C])}
        widths = self._widths_for(model)
        return np.vstack(
            [known[p] if p in known else np.zeros((widths[p], m + n)) for p in self.outputs]
        )

    def _initial_state(self, n: int) -> Array | None:
        return None if self.x0 is None else matrices.vector(self.x0, "x0", n, error=WiringError)

    @abstractmethod
    def _problem(self, model: Plant, name: str, controller_poles: ControllerPoles) -> Problem:
        """The dual problem whose answer is L."""

    @abstractmethod
    def _equations(self, model: Plant, L: Array) -> Linear:
        """The observer's own equations, in the time base of the model."""

    @abstractmethod
    def _state_map(self, model: Plant, L: Array) -> Array:
        """T, such that the observer's state tends to T·x."""


class LuenbergerObserver(Observer):
    """dx̂/dt = Ax̂ + Bu + L(y − ŷ) with ŷ = Cx̂ + Du. The error follows A − LC.

    Parameters
    ----------
    gain : matrix or designer
        L, or what designs it.
    model : Plant or system, optional
        By default the plant that feeds ``y``, with the outputs that reach ``y``.
    x0 : list, optional
        The initial estimate; zero by default.
    form : {"predictor", "current"}
        For discrete time. The predictor uses y up to the previous sample. The current form
        corrects its prediction x̄ with the newest: x̂ = x̄ + L(y − Cx̄ − Du), x̄⁺ = Ax̂ + Bu. Its
        error follows A − LCA.
    dt : float, optional
        Fixes the time base. By default it is that of the loop. A continuous model is sampled at
        this period, and a discrete one must agree with it.
    """

    outputs: tuple[str, ...] = ("xhat", "yhat")

    def __init__(
        self,
        gain: Any,
        *,
        model: Any = None,
        x0: Any = None,
        form: str = "predictor",
        dt: TimeBase | None = None,
    ) -> None:
        super().__init__(gain, model, x0, dt)
        self.form = checked_form(form)

    def _problem(self, model: Plant, name: str, controller_poles: ControllerPoles) -> Problem:
        current = self.form == "current"
        if current and not model.dt:
            raise DesignError(
                f'{name} has form="current", which is for discrete time, but its loop is '
                "continuous. Leave form out, or sample the loop."
            )
        estimation = Estimation(model.C, current, controller_poles)
        return dual_problem(model.A, estimation, model.dt, name, model.states)

    def _equations(self, model: Plant, L: Array) -> Linear:
        n, m = model.B.shape
        p = len(model.C)
        # Every signal is a matrix on [state; u; y].
        state, u, y = np.split(np.eye(n + m + p), [n, n + m])
        correction = L @ (y - model.C @ state - model.D @ u)
        if self.form == "current":
            xhat = state + correction
            update = model.A @ xhat + model.B @ u
        else:
            xhat = state
            update = model.A @ state + model.B @ u + correction
        output = np.vstack([xhat, model.C @ xhat + model.D @ u])
        # The state of the current form is the prediction x̄, which must not pass for the estimate.
        names = own_states(model, "xbar") if self.form == "current" else estimate_names(model)
        return Linear(
            update[:, :n],
            update[:, n:],
            output[:, :n],
            output[:, n:],
            self._initial_state(n),
            names,
        )

    def _state_map(self, model: Plant, L: Array) -> Array:
        return np.eye(len(model.A))


def estimate_names(model: Plant) -> tuple[str, ...]:
    """The names of the entries of ``xhat``: those of the model's states, if it has any."""
    n = len(model.A)
    return default_states(n, "xhat") if model.states == default_states(n) else model.states


def own_states(model: Plant, letter: str) -> tuple[str, ...]:
    """Names such as ``z_speed`` or ``z[1]``, for a state that is not the estimate itself."""
    plain = default_states(len(model.A))
    return tuple(
        f"{letter}[{i}]" if state == plain[i] else f"{letter}_{state}"
        for i, state in enumerate(model.states)
    )


def _given_gain(gain: Any) -> Array:
    # A flat list stays flat until the model says whether it is a column or a row.
    return checked_factor(gain, "L").reshape(np.shape(gain))


def plant_model(value: Any, name: str) -> Plant:
    """The linear model of a plant, or of a python-control or SciPy system."""
    model = (
        value._as_plant()
        if isinstance(value, Block)
        else Plant(value)
        if is_system(value)
        else None
    )
    if model is None:
        raise StateloopError(
            f"{name} must be a Plant, or a python-control or SciPy model, "
            f"not a {type(value).__name__}."
        )
    return model
