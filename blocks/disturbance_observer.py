"""The observer that also estimates a disturbance."""

from typing import Any

import numpy as np

from stateloop import matrices
from stateloop.blocks.equations import Linear
from stateloop.blocks.observer import LuenbergerObserver
from stateloop.blocks.state_space import Plant
from stateloop.designers.problem import default_states
from stateloop.errors import DesignError, StateloopError, WiringError
from stateloop.exponential import Exponential
from stateloop.matrices import Array
from stateloop.timebase import TimeBase
from stateloop.wording import count


class DisturbanceObserver(LuenbergerObserver):
    """A Luenberger observer for the plant and its disturbance together: ẋ = Ax + B(u + d), ḋ = 0.

    It needs one more pole for each state of the disturbance. Subtract ``dhat`` from u to cancel a
    disturbance at the input. The other parameters are those of `LuenbergerObserver`.

    Parameters
    ----------
    at : {"u", "d"}
        Where the disturbance enters: with the input, or through the plant's own port ``d``.
    dynamics : matrix, optional
        S of ẇ = Sw in continuous time, where each channel of d is the first entry of its w.
        ``[[0, 1], [0, 0]]`` is a ramp, and ``[[0, ω], [−ω, 0]]`` a sine. Constant by default.
    """

    outputs = ("xhat", "dhat")

    def __init__(
        self,
        gain: Any,
        *,
        model: Any = None,
        x0: Any = None,
        form: str = "predictor",
        dt: TimeBase | None = None,
        at: str = "u",
        dynamics: Any = None,
    ) -> None:
        if at not in ("u", "d"):
            raise StateloopError(f'at must be "u" or "d", not {at!r}.')
        super().__init__(gain, model=model, x0=x0, form=form, dt=dt)
        self.at, self.dynamics = (
            at,
            matrices.square(0 if dynamics is None else dynamics, "dynamics"),
        )

    def widths_for(self, model: Plant) -> dict[str, int]:
        return {**super().widths_for(model), "dhat": self._entry(model).shape[1]}

    def error_model(self, model: Plant) -> tuple[Array, Array, tuple[str, ...]]:
        if (channels := self._entry(model).shape[1]) > len(model.C):
            raise DesignError(
                f"cannot tell {channels} disturbances apart with {count(len(model.C), 'output')}. "
                'Measure more, or give the plant a narrower disturbance= and the observer at="d".'
            )
        return super().error_model(self._augmented(model))

    def equations_for(self, model: Plant, L: Array) -> Linear:
        augmented = self._augmented(model)
        full, n = super().equations_for(augmented, L), len(model.A)
        rows = [*range(n), *range(n, len(augmented.A), len(self.dynamics))]
        return Linear(full.A, full.B, full.C[rows], full.D[rows], full.x0, full.states)

    def _initial_state(self, n: int) -> Array | None:
        # An estimate of the plant's state alone starts with no disturbance.
        if self.x0 is not None and self.model is not None and len(self.x0) == len(self.model.A):
            return np.concatenate([self.x0, np.zeros(n - len(self.x0))])
        return super()._initial_state(n)

    def state_map(self, model: Plant, L: Array) -> Array:
        return np.eye(len(L), len(model.A))

    def _entry(self, model: Plant) -> Array:
        if self.at == "u":
            return model.B
        if model.disturbance is None:
            raise WiringError('A DisturbanceObserver with at="d" needs a plant with disturbance=.')
        return model.disturbance

    def _augmented(self, model: Plant) -> Plant:
        E = self._entry(model)
        (n, m), channels = model.B.shape, np.eye(E.shape[1])
        S = np.kron(
            channels, Exponential(self.dynamics)(float(model.dt)) if model.dt else self.dynamics
        )
        d = np.kron(channels, np.eye(1, len(self.dynamics)))
        direct = model.D if self.at == "u" else np.zeros((len(model.C), len(channels)))
        names = [
            name if name not in model.states else f"{name}'" for name in default_states(len(S), "d")
        ]
        return Plant(
            np.block([[model.A, E @ d], [np.zeros((len(S), n)), S]]),
            np.vstack([model.B, np.zeros((len(S), m))]),
            np.hstack([model.C, direct @ d]),
            model.D,
            dt=model.dt,
            states=[*model.states, *names],
        )
