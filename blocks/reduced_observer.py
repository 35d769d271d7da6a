"""The observer that estimates only what is not measured."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from stateloop.blocks.equations import Linear
from stateloop.blocks.observer import Observer, own_states
from stateloop.blocks.state_space import Plant
from stateloop.errors import DesignError
from stateloop.matrices import Array

# Rows of C, scaled to length 1, that are this near to dependent measure the same thing.
_DEPENDENT = 1e-12


class ReducedOrderObserver(Observer):
    """Estimates the n − rank C states w that y does not give, and rebuilds x̂ = M(y − Du) + Nŵ.

    With w = Ex, the error follows EAN − L·CAN. The block's own state is z = ŵ − L(y − Du), which
    spares it the derivative of y. Its entries have names like ``z_speed``. The parameters
    are those of `LuenbergerObserver`; `x0` is z(0).
    """

    def error_model(self, model: Plant) -> tuple[Array, Array, tuple[str, ...]]:
        E, _, N, states = _partition(model)
        if not states:
            raise DesignError(
                "has nothing to estimate: y determines every state. Feed K from y or from the plant's x."
            )
        return E @ model.A @ N, model.C @ model.A @ N, states

    def equations_for(self, model: Plant, L: Array) -> Linear:
        _, M, N, states = _partition(model)
        k, (p, m) = len(states), model.D.shape
        # Every signal is a matrix on [z; u; y].
        z, u, y = np.split(np.eye(k + m + p), [k, k + m])
        xhat = N @ z + (M + N @ L) @ (y - model.D @ u)
        update = self.state_map(model, L) @ (model.A @ xhat + model.B @ u)
        own = dict(zip(model.states, own_states(model, "z"), strict=True))
        names = tuple(own[state] for state in states)
        return Linear(update[:, :k], update[:, k:], N, xhat[:, k:], self._initial_state(k), names)

    def state_map(self, model: Plant, L: Array) -> Array:
        return np.asarray(_partition(model).E - L @ model.C)


class _Partition(NamedTuple):
    """x = M·Cx + N·Ex, where E picks the named states."""

    E: Array
    M: Array
    N: Array
    states: tuple[str, ...]


def _partition(model: Plant) -> _Partition:
    """Solve y = Cx for the states that it shows best, and estimate the others."""
    length = np.linalg.norm(model.C, axis=1, keepdims=True)
    length = np.where(length > 0, length, 1)
    R, order = linalg.qr(model.C / length, mode="r", pivoting=True)
    rank = int(np.sum(np.abs(np.diag(R)) > _DEPENDENT))
    shown, hidden = order[:rank], np.sort(order[rank:])
    identity = np.eye(len(model.A))
    M = identity[:, shown] @ np.linalg.pinv(model.C[:, shown] / length, 0) / length.T
    N = (identity - M @ model.C)[:, hidden]
    return _Partition(identity[hidden], M, N, tuple(model.states[i] for i in hidden))
