"""A linear system whose delays are pulled out into channels, and its form with finitely many states."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from stateloop.diagrams.model.assembly import Model
from stateloop.diagrams.model.elimination import eliminate
from stateloop.errors import DesignError, WiringError
from stateloop.matrices import EPS, Array
from stateloop.schur import balancing
from stateloop.timebase import TimeBase


class Undecided(DesignError):
    """The loop may be stable or not: it is beyond what the analysis can settle."""


@dataclass(frozen=True)
class DelayModel:
    """ẋ = Ax + B·[w; u] and [z; y] = Cx + D·[w; u], closed by wᵢ(t) = zᵢ(t − delays[i]).

    There may be no delay at all. In discrete time each is a whole number of samples, in seconds.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    dt: TimeBase
    delays: Array

    @property
    def matrix(self) -> Array:
        return np.block([[self.A, self.B], [self.C, self.D]])

    def with_matrix(self, S: Array, n: int) -> "DelayModel":
        """The model of n states whose [A, B; C, D] is S."""
        return replace(self, A=S[:n, :n], B=S[:n, n:], C=S[n:, :n], D=S[n:, n:])

    def balanced(self) -> "DelayModel":
        """The same map from u to y, in units that even out the entries. It needs as many y as u."""
        S, n = self.matrix, len(self.A)
        scale = balancing(S)
        return self.with_matrix(S * scale / scale[:, None], n)

    def orders(self, reach: float) -> list[int]:
        """How many states `rational` spends on each delay."""
        if self.dt:
            return [round(delay / self.dt) for delay in self.delays]
        return [_pade_order(reach * delay) for delay in self.delays]

    def rational(self, reach: float) -> Model:
        """A model that differs by rounding alone for |s| ≤ reach, and nowhere in discrete time."""
        model = Model(self.A, self.B, self.C, self.D, self.dt)
        lines = [
            _shift_register(order) if self.dt else _pade(order, delay)
            for order, delay in zip(self.orders(reach), self.delays, strict=True)
        ]
        return close_around(model, lines)


def close_around(model: Model, systems: list[Model]) -> Model:
    """Feed the first outputs of a model to its first inputs, through systems side by side."""
    if not systems:
        return model
    A, B, C, D, dt = model
    a, b, c, d = (linalg.block_diag(*(system[i] for system in systems)) for i in range(4))
    (j, k), n, own = d.shape, len(A), len(a)
    # Each row is a signal or a derivative, on the states of both and the inputs that are left.
    rows = np.block([[A, np.zeros((n, own)), B[:, j:]], [C, np.zeros((len(C), own)), D[:, j:]]])
    others = np.zeros((own + j, rows.shape[1]))
    others[:, n : n + own] = np.vstack([a, c])
    fed = eliminate(d @ D[:k, :j], others[own:] + d @ rows[n : n + k], lambda _: singular_loop())
    rows = rows + np.vstack([B[:, :j], D[:, :j]]) @ fed
    F, Y = np.vstack([rows[:n], others[:own] + b @ rows[n : n + k]]), rows[n + k :]
    return Model(F[:, : n + own], F[:, n + own :], Y[:, : n + own], Y[:, n + own :], dt)


def singular_loop() -> WiringError:
    return WiringError(
        "An algebraic loop is singular: its gain is 1, so it has no single solution. Change a "
        "gain or a sign, or put a block with a state in the loop."
    )


def _pade_order(angle: float) -> int:
    """The least n for which Padé's [n − 1, n] approximant is exp(−s) to rounding, for |s| ≤ angle."""

    def log_error(n: int) -> float:
        factorials = (
            math.lgamma(n + 1) + math.lgamma(n) - math.lgamma(2 * n + 1) - math.lgamma(2 * n)
        )
        return 2 * n * math.log(angle) + factorials

    n = max(1, int(angle * math.e / 4))
    while log_error(n) > math.log(EPS):
        n += 1
    return n


def _pade(order: int, delay: float) -> Model:
    """Its states are the Legendre coefficients of the past, so any order is well conditioned.

    Like the delay, it is stable and its gain is at most 1.
    """
    i, j = np.indices((order, order))
    weights = np.sqrt(2 * np.arange(order) + 1.0)[:, None]
    A = -weights * weights.T * np.where(j <= i, 1, (-1.0) ** (i + j))
    return Model(A / delay, weights / delay, weights.T * (-1.0) ** j[:1], np.zeros((1, 1)), 0)


def _shift_register(length: int) -> Model:
    identity = np.eye(length)
    return Model(np.eye(length, k=-1), identity[:, :1], identity[-1:], np.zeros((1, 1)), True)
