"""Several inputs: among all gains that give the poles, the one whose poles are least sensitive.

The eigenvector for a pole λ may be any x with (A − λI)x = Bg for some g. Within those subspaces,
L-BFGS minimises ‖X⁻¹‖ over unit eigenvectors X, and then K = G·X⁻¹. This is the objective of Byers
and Nash. `control.place` sweeps over pairs of vectors instead, which takes seconds at 50 states.
"""

from collections.abc import Iterator

import control
import numpy as np
from scipy import linalg, optimize

from stateloop.errors import filter_warnings
from stateloop.matrices import Array

# Problems of up to this many states have poor local minima and are cheap, so get several starts.
_SMALL = 12
_STARTS = 3
_ITERATIONS = 300


def place_robust(A: Array, B: Array, poles: Array, units: Array) -> Array:
    """The gain for a balanced pair, with the eigenvectors conditioned in the coordinates units·x.

    No pole may be repeated more often than B has columns, and those must be independent.
    """
    choice = _Eigenvectors(A, B, poles, units)
    results = [
        optimize.minimize(
            choice.cost,
            start,
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "ftol": 1e-7, "gtol": 1e-6},
        )
        for start in choice.starts()
    ]
    return choice.gain(min(results, key=lambda result: result.fun).x)


def eigenvector_space(A: Array, B: Array, pole: complex) -> tuple[Array, Array]:
    """X and G, whose stacked columns are an orthonormal basis of the (x, g) with (A − λI)x = Bg."""
    n = len(A)
    shifted = A - (pole if pole.imag else pole.real) * np.eye(n)
    weight = (np.abs(shifted).max() or 1) / np.abs(B).max(axis=0)
    basis = linalg.qr(np.hstack([shifted, -B * weight]).conj().T, check_finite=False)[0][:, n:]
    return basis[:n], weight[:, None] * basis[n:]


class _Eigenvectors:
    """The free parameters: m numbers for each real pole, and m complex ones for each pair."""

    def __init__(self, A: Array, B: Array, poles: Array, units: Array) -> None:
        self.problem, self.units = (A, B, poles), units
        self.poles = np.concatenate([poles[poles.imag == 0], poles[poles.imag > 0]])
        self.reals = int(np.sum(poles.imag == 0))
        spaces = [eigenvector_space(A, B, pole) for pole in self.poles]
        self.X, self.G = (np.array(part, dtype=complex) for part in zip(*spaces, strict=True))
        self.S, self.R = np.linalg.qr(units[:, None] * self.X)
        self.S_adjoint = self.S.conj().transpose(0, 2, 1).copy()

    def starts(self) -> Iterator[Array]:
        n, m = self.problem[1].shape
        generator = np.random.default_rng(0)
        for _ in range(_STARTS if n <= _SMALL else 1):
            yield generator.standard_normal(n * m)
        if n <= _SMALL:
            yield from self._start_from_place()

    def cost(self, parameters: Array) -> tuple[float, Array]:
        """log ‖X⁻¹‖² and its gradient."""
        alpha = self._unpack(parameters)
        length = np.linalg.norm(alpha, axis=1, keepdims=True)
        alpha = alpha / length
        inverse = np.linalg.inv(self._real_columns(self.S, alpha))
        size = np.sum(inverse**2)
        gradient = self._complex_rows(-2 / size * inverse @ (inverse.T @ inverse))
        gradient = (self.S_adjoint @ gradient[:, :, None])[:, :, 0]
        gradient -= alpha * np.sum(alpha.conj() * gradient, axis=1, keepdims=True).real
        return float(np.log(size)), self._pack(gradient / length)

    def gain(self, parameters: Array) -> Array:
        beta = np.linalg.solve(self.R, self._unpack(parameters)[:, :, None])[:, :, 0]
        X, G = self._real_columns(self.X, beta), self._real_columns(self.G, beta)
        gain = np.linalg.solve(X.T, G.T).T
        return np.asarray(gain + np.linalg.solve(X.T, (G - gain @ X).T).T)

    def _start_from_place(self) -> Iterator[Array]:
        """Starting from `control.place`'s answer makes sure that ours is no worse."""
        A, B, poles = self.problem
        A, B = self.units[:, None] * A / self.units, self.units[:, None] * B
        try:
            with filter_warnings():
                found, vectors = np.linalg.eig(A - B @ control.place(A, B, poles))
        except ValueError:
            return
        nearest = optimize.linear_sum_assignment(np.abs(self.poles[:, None] - found))[1]
        start = self._pack((self.S_adjoint @ vectors.T[nearest, :, None])[:, :, 0])
        if np.isfinite(start).all() and np.linalg.matrix_rank(
            self._real_columns(self.S, self._unpack(start))
        ) == len(A):
            yield start

    def _real_columns(self, spaces: Array, alpha: Array) -> Array:
        """[x, x̄] is a unitary mix of √2·[Re x, Im x], so both have the same conditioning."""
        x = (spaces @ alpha[:, :, None])[:, :, 0]
        pairs = 2**0.5 * x[self.reals :]
        return np.concatenate([x[: self.reals].real, pairs.real, pairs.imag]).T

    def _complex_rows(self, rows: Array) -> Array:
        real, imaginary = np.split(2**0.5 * rows[self.reals :], 2)
        return np.concatenate([rows[: self.reals], real + 1j * imaginary])

    def _pack(self, alpha: Array) -> Array:
        return np.concatenate([alpha.real, alpha[self.reals :].imag]).ravel()

    def _unpack(self, parameters: Array) -> Array:
        rows = parameters.reshape(len(self.units), -1)
        alpha = rows[: len(self.poles)].astype(complex)
        alpha[self.reals :] += 1j * rows[len(self.poles) :]
        return alpha
