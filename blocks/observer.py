"""What all observers share, and the Luenberger observer."""

from abc import abstractmethod
from typing import Any

import numpy as np

from stateloop import matrices
from stateloop.blocks.block import Block, Widths
from stateloop.blocks.equations import Linear
from stateloop.blocks.gains import check_factor
from stateloop.blocks.linear_model import plant_model
from stateloop.blocks.state_space import Plant
from stateloop.blocks.symbol import Symbol, value_text
from stateloop.designers.designer import is_designer
from stateloop.designers.models.systems import is_system, realise
from stateloop.designers.problem import (
    ControllerPoles,
    Estimation,
    Problem,
    check_form,
    default_states,
    dual_problem,
)
from stateloop.errors import DesignError, WiringError
from stateloop.matrices import Array
from stateloop.timebase import TimeBase, given_time_base, time_base

# What a subclass overrides to be another kind of observer.
OBSERVER_METHODS = ("error_model", "equations_for", "state_map")


class Observer(Block):
    """A block that estimates a model's state from its input u and its output y, with a gain L.

    Its diagram finds the model and designs L. A subclass says what follows from them, in
    `error_model`, `equations_for` and `state_map`. The parameters are those of `LuenbergerObserver`.
    """

    role = "observer"
    inputs = ("u", "y")
    outputs: tuple[str, ...] = ("xhat",)
    follows_loop = True

    def __init__(
        self, gain: Any, *, model: Any = None, x0: Any = None, dt: TimeBase | None = None
    ) -> None:
        self.designer = gain if is_designer(gain) else None
        self.gain = gain if self.designer is not None else _given_gain(gain)
        if is_system(model) and realise(model).dt is None:
            model = Plant(model, dt=dt or 0)
        self.model = None if model is None else plant_model(model, "model")
        self.x0 = None if x0 is None else matrices.vector(x0, "x0")
        # A continuous model serves every period, since it is sampled once the diagram is known.
        if self.model is not None and self.model.dt and (dt is None or time_base(dt)):
            dt = given_time_base(self.model.dt, dt)
        self.dt = None if dt is None else time_base(dt)

    @property
    def matrix(self) -> Array | None:
        """L as numbers. None until it is designed."""
        return self.gain if self.designer is None else None

    def widths(self, known: Widths) -> Widths:
        widths = {} if self.model is None else self.widths_for(self.model)
        if self.model is not None:
            widths["y"] = len(self.model.C)
        if "yhat" in self.outputs and "y" in (found := {**known, **widths}):
            widths["yhat"] = found["y"]
        return widths

    def equations(self, widths: Widths, dt: TimeBase) -> Linear:
        if self.model is None or self.matrix is None:
            raise DesignError("This observer has no model or no gain until a diagram designs it.")
        return self.equations_for(self.model, self.matrix)

    def symbol(self, dt: TimeBase) -> Symbol:
        if (L := self.matrix) is None:
            return Symbol("L = ?")
        value = value_text(L.reshape(-1, 1) if L.ndim == 1 else L)
        return Symbol(f"L: {value}" if "×" in value else f"L = {value}")

    def widths_for(self, model: Plant) -> dict[str, int]:
        """The widths that the model fixes, whichever of its outputs are measured."""
        return {"u": model.B.shape[1], "xhat": len(model.A)}

    @abstractmethod
    def error_model(self, model: Plant) -> tuple[Array, Array, tuple[str, ...]]:
        """A and C, such that the error follows A − LC, and the names of the estimated states."""

    @abstractmethod
    def equations_for(self, model: Plant, L: Array) -> Linear:
        """Its equations with this gain, in the time base of the model."""

    @abstractmethod
    def state_map(self, model: Plant, L: Array) -> Array:
        """T, such that its own state tends to T·x."""

    def _initial_state(self, n: int) -> Array | None:
        return None if self.x0 is None else matrices.vector(self.x0, "x0", n, error=WiringError)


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
        super().__init__(gain, model=model, x0=x0, dt=dt)
        self.form = check_form(form)

    def error_model(self, model: Plant) -> tuple[Array, Array, tuple[str, ...]]:
        return model.A, model.C, model.states

    def equations_for(self, model: Plant, L: Array) -> Linear:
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

    def state_map(self, model: Plant, L: Array) -> Array:
        return np.eye(len(model.A))


def observer_problem(
    observer: Observer, model: Plant, name: str, controller_poles: ControllerPoles = lambda: None
) -> Problem:
    """The dual problem whose answer is L."""
    current = isinstance(observer, LuenbergerObserver) and observer.form == "current"
    if current and not model.dt:
        raise DesignError(
            f'{name} has form="current", which is for discrete time, but its loop is '
            "continuous. Leave form out, or sample the loop."
        )
    try:
        A, C, states = observer.error_model(model)
    except DesignError as fault:
        raise DesignError(f"{name} {fault}") from None
    return dual_problem(A, Estimation(C, current, controller_poles), model.dt, name, states)


def perfect_outputs(observer: Observer, model: Plant) -> Array:
    """The outputs of an observer without error, as a matrix on [u; x]."""
    n, m = model.B.shape
    known = {"xhat": np.eye(n, m + n, m), "yhat": np.hstack([model.D, model.C])}
    widths = observer.widths_for(model)
    return np.vstack(
        [known[p] if p in known else np.zeros((widths[p], m + n)) for p in observer.outputs]
    )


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
    return check_factor(gain, "L").reshape(np.shape(gain))
