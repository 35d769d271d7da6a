"""The step response of a continuous model with delays, as polynomial pieces.

Each piece comes from Radau collocation. Pieces end where a jump or a kink comes back through a
delay, and are halved until their highest coefficients vanish. One may be longer than a delay.
"""

import heapq
import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg, special

from stateloop.diagrams.analysis.delay_model import DelayModel
from stateloop.errors import DesignError
from stateloop.matrices import Array
from stateloop.schur import loops, schur

DEGREE = 12
# On [−1, 1]: the start of a piece, and then Radau's points, of which the last is its end.
NODES = np.concatenate([[-1.0], special.roots_jacobi(DEGREE - 1, 1, 0)[0], [1.0]])
TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(NODES, DEGREE))
# The error of a piece, relative to the largest value that its signal has had.
_TOLERANCE = 1e-10
# Where rounding keeps the error above the tolerance at any step size, this much is accepted.
_LOOSEST = 1e-7
# Integration smooths a discontinuity by one order, which counts as shrinking it by this factor.
_SMOOTHING = 0.03
# Times that differ by this share are one instant.
_INSTANT = 1e-12
# A signal counts as no smaller than this share of the terms that it is the sum of.
_CANCELLED = 1e-3
# A trial step takes about 0.2 ms, so this limits a run to some 20 s.
_MOST_TRIALS = 100_000
# The cache of step matrices, by step size, is cleared when it holds this many entries.
_MOST_KEPT = 10_000_000


def step_pieces(model: DelayModel) -> Iterator[tuple[float, Array]]:
    """The end of each piece, and y at its nodes. It stops when the work passes its limit."""
    run, m = _Run(model), len(model.delays)
    propagation = _propagation(model)
    # The propagated discontinuities: for each, its time and its size in each input.
    breaks = [(0.0, (*[0.0] * m, 1.0))]
    step, trials = float(model.delays.min()), 0
    while True:
        rough = np.zeros(m + 1)
        while breaks and breaks[0][0] <= run.now * (1 + _INSTANT):
            rough = np.maximum(rough, heapq.heappop(breaks)[1])
        passed = (propagation * rough).max(axis=1)
        for i in np.flatnonzero(passed > _TOLERANCE):
            heapq.heappush(breaks, (run.now + model.delays[i], (*np.eye(m + 1)[i] * passed[i],)))
        room = breaks[0][0] - run.now if breaks else math.inf
        tolerance, errors = _TOLERANCE, [math.inf]
        while (trials := trials + 1) < _MOST_TRIALS:
            length = room if room <= step * (1 + 1e-6) else min(step, room / 2)
            error, x, signals = run.trial(length)
            if len(errors) > 3 and errors[-3] / 2 < error <= _LOOSEST:
                tolerance = run.tolerance = 4 * error
            if error <= max(tolerance, run.tolerance):
                break
            if length <= 1e3 * _INSTANT * run.now:
                raise DesignError(
                    f"The step response cannot be followed beyond {run.now:.4g} s: the loop is "
                    "too stiff, or too sensitive to rounding."
                )
            step = length / 2
            errors.append(error)
        else:
            return
        run.accept(length, x, signals)
        yield run.now, signals[:, -1]
        if error < run.tolerance / 100:
            step = max(step, 2 * length)


def _propagation(model: DelayModel) -> Array:
    """How much of a kink in each input is left in the input of each delay."""
    m = len(model.delays)
    direct = model.D[:m] != 0
    reached = model.B != 0
    while (more := reached | ((model.A != 0) @ reached)).sum() > reached.sum():
        reached = more
    propagation = np.where(direct, 1.0, _SMOOTHING * ((model.C[:m] != 0) @ reached))
    direct_gain = np.abs(np.linalg.eigvals(model.D[:m, :m])).max()
    for group in (*loops(model.D[:m, :m]), *np.flatnonzero(np.diag(model.D[:m, :m]))[:, None]):
        inside = np.ix_(group, group)
        propagation[inside] = np.where(
            direct[inside], max(direct_gain, _SMOOTHING), propagation[inside]
        )
    return propagation


def _basis(places: Array) -> Array:
    """The Chebyshev polynomials at places in [−1, 1], along a new last axis."""
    angle = np.arccos(np.minimum(np.maximum(places, -1), 1))
    return np.asarray(np.cos(angle[..., None] * np.arange(DEGREE + 1)))


class _Run:
    """The state, and the past of the delays' inputs."""

    def __init__(self, model: DelayModel) -> None:
        self.delays, m, n = model.delays, len(model.delays), len(model.A)
        # In the Schur basis, rounding is not blown up by an A that is far from normal.
        model = model.balanced()
        S, T, inverse = schur(model.A, loops(model.A)) if n else (model.A,) * 3
        self.A, self.B, self.C, self.D = S, inverse @ model.B, model.C @ T, model.D
        integrals = chebyshev.chebint(np.linalg.inv(_basis(NODES[1:])[:, :-1]), lbnd=-1)
        self.radau = linalg.schur(_basis(NODES[1:]) @ integrals / 2, output="complex")
        self.now, self.x, self.tolerance = 0.0, np.zeros(n), _TOLERANCE
        self.sizes, self.state_size = np.zeros(m + 1), 0.0
        self.maps: dict[float, tuple[Array, Array]] = {}
        # The first piece is the past before the step, which is zero.
        self.count, self.edges = 1, np.zeros(_MOST_TRIALS + 2)
        self.edges[0] = -2 * self.delays.max()
        self.past = np.zeros((_MOST_TRIALS + 1, m, DEGREE + 1))

    def trial(self, length: float) -> tuple[float, Array, Array]:
        """The relative error of a piece, and x and [z; y] at its nodes."""
        m, n, edges = len(self.delays), len(self.x), self.edges[: self.count + 1]
        to_states, to_signals = self._maps(length)
        ago = length * (NODES[:, None] + 1) / 2 - self.delays
        # An end of the piece reads the past on its own side of a jump.
        nudge = _INSTANT * 4 * (self.now + self.delays) * -np.trunc(NODES)[:, None]
        k = np.minimum(edges.searchsorted(self.now + ago + nudge) - 1, self.count - 1)
        places = 2 * (self.now + ago - edges[k]) / (edges[k + 1] - edges[k]) - 1
        w = (_basis(places) * self.past[k, np.arange(m)]).sum(axis=2)
        if (within := ago + nudge > 0).any():
            w[within] = 0
            weights = _basis(2 * ago / length - 1) @ TO_CHEBYSHEV * within[:, :, None]
            z = np.einsum("imk,kmj->imj", weights, to_signals[:, :m]).reshape(w.size, -1)
            given = w.ravel() + z[:, :n] @ self.x + z[:, -1]
            w = np.linalg.solve(np.eye(w.size) - z[:, n:-1], given).reshape(w.shape)
        known = np.concatenate([self.x, w.ravel(), [1.0]])
        x, signals = to_states @ known, to_signals @ known

        sizes, state_size = self._sizes(x, signals)
        error = (np.abs(TO_CHEBYSHEV[-2:] @ signals) / sizes).max()
        error = max(error, np.abs(TO_CHEBYSHEV[-2:] @ x).max(initial=0) / state_size)
        # Short pieces of the past may hold a pulse that falls between the nodes.
        for i in np.flatnonzero(k[-1] > k[0] + 1):
            inner = slice(k[0, i] + 1, k[-1, i])
            middles = (edges[inner] + edges[1:][inner]) / 2 + self.delays[i] - self.now
            fitted = _basis(2 * middles / length - 1) @ (TO_CHEBYSHEV @ w[:, i])
            missed = np.abs(fitted - self.past[inner, i] @ _basis(np.zeros(1))[0]).max()
            error = max(error, missed / sizes[i] / 10)
        return float(error), x, signals

    def accept(self, length: float, x: Array, signals: Array) -> None:
        self.sizes, self.state_size = self._sizes(x, signals)
        self.now, self.x = self.now + length, x[-1]
        self.past[self.count] = (TO_CHEBYSHEV @ signals[:, :-1]).T
        self.count += 1
        self.edges[self.count] = self.now

    def _sizes(self, x: Array, signals: Array) -> tuple[Array, float]:
        peaks, tiny = np.abs(x).max(axis=0), np.finfo(float).tiny
        terms = np.abs(self.C) @ peaks + np.abs(self.D) @ np.append(self.sizes[:-1], 1)
        sizes = np.maximum(np.abs(signals).max(axis=0), _CANCELLED * terms + tiny)
        return np.maximum(sizes, self.sizes), max(self.state_size, peaks.max(initial=tiny))

    def _maps(self, length: float) -> tuple[Array, Array]:
        """x and [z; y] at the nodes, as linear maps of the first x, of w at the nodes, and of u."""
        key = float(f"{length:.12g}")
        if key not in self.maps:
            A, B, (U, Z), m, n = self.A, self.B, self.radau, len(self.delays), len(self.x)
            columns = np.eye(n + m * len(NODES) + 1)
            inputs = np.empty((len(NODES), m + 1, len(columns)))
            inputs[:, :m], inputs[:, m] = columns[n:-1].reshape(len(NODES), m, -1), columns[-1]
            # Solve for the slopes at the nodes, one at a time in the Schur basis of Radau's matrix.
            slopes = np.tensordot(Z.conj().T, A @ columns[:n] + B @ inputs[1:], 1)
            for k in reversed(range(DEGREE)):
                later = length * A @ np.tensordot(U[k, k + 1 :], slopes[k + 1 :], 1)
                slopes[k] = np.linalg.solve(np.eye(n) - length * U[k, k] * A, slopes[k] + later)
            moves = length * np.tensordot(Z @ U, slopes, 1).real
            states = columns[:n] + np.concatenate([np.zeros((1, n, len(columns))), moves])
            if len(self.maps) * states.size > _MOST_KEPT:
                self.maps.clear()
            self.maps[key] = states, self.C @ states + self.D @ inputs
        return self.maps[key]
