"""Splitting a pair (A, B) into its controllable and uncontrollable parts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import slycot
from scipy import linalg

from stateloop import limits
from stateloop.designers.structure.close_call import has_robust_rank
from stateloop.errors import DesignError
from stateloop.matrices import EPS, Array
from stateloop.schur import balancing

# An entry below this fraction of its matrix's scale is rounding noise, and counts as zero.
_NOISE = 100 * EPS
# A pair within this relative distance of an uncontrollable one is called uncontrollable. The
# rotation of a plant leaves errors of a few EPS, and its reduction adds some for each state.
_UNCONTROLLABLE = 1e-14
# Modes whose coupling to the inputs is weaker than this get a PBH test each.
_SUSPECT = 1e-7
# A state in units this much smaller than the others' would underflow in products.
_SMALLEST_SCALE = 2.0**-400


@dataclass(frozen=True, eq=False)
class Split:
    """The controllable subspace, in the balanced coordinates x / scale.

    Attributes
    ----------
    reached, unreached
        Orthonormal bases of that subspace and of its complement.
    A, B
        The balanced pair, for every state.
    dropped
        The strongest coupling that was taken for zero, relative to the size of A.
    connected_pair
        (A, B) on the states that have a path from an input, with rounding noise set to zero.
    """

    scale: Array
    reached: Array
    unreached: Array
    A: Array
    B: Array
    dropped: float
    connected_pair: tuple[Array, Array]

    @property
    def rank(self) -> int:
        return int(self.reached.shape[1])

    @cached_property
    def rank_uncertain(self) -> bool:
        """Whether a coupling that was taken for zero exceeds the rounding error of the entries."""
        return bool(has_robust_rank(*self.connected_pair, self.rank + 1))

    @property
    def cut_by_noise(self) -> bool:
        """Whether some state has a path from an input only through entries taken for zeros."""
        paths = _path_gains(1.0 * (self.A != 0), 1.0 * (self.B != 0))
        return bool(np.count_nonzero(paths) > len(self.connected_pair[0]))

    def margin(self) -> float:
        """The largest relative tolerance at which the staircase still finds this rank."""
        A = self.reached.T @ self.A @ self.reached / _scale_free_norm(self.A)
        B = self.reached.T @ _unit_columns(self.B)
        holds, fails = np.log(EPS), 0.0
        while self.rank and fails - holds > 0.1:
            middle = (holds + fails) / 2
            full = _staircase(A, B, np.exp(middle))[0] == self.rank
            holds, fails = (middle, fails) if full else (holds, middle)
        return float(np.exp(holds)) if self.rank else 1.0

    def fixed(self) -> tuple[Array, Array]:
        """The modes that no gain moves, and as columns their left eigenvectors (balanced)."""
        modes, vectors = np.linalg.eig((self.unreached.T @ self.A @ self.unreached).T)
        # Rounding would otherwise decide whether an integrator counts as stable.
        modes = np.where(np.abs(modes) <= _UNCONTROLLABLE * np.abs(self.A).sum(), 0, modes)
        order = np.argsort(modes.astype(complex))
        return modes[order], self.unreached @ vectors[:, order]


def split(A: Array, B: Array) -> Split:
    """Find the controllable subspace by the zero pattern, SLICOT's staircase, and then PBH tests.

    The staircase alone depends on the units of the states, and its rounding errors can grow along a
    long chain until an uncontrollable mode looks controllable.
    """
    size = max(B.shape)
    limits.check_size(
        size,
        limits.STATES_OF_A_DESIGN,
        "The model",
        "states or channels",
        "Reduce it first, as with control.balred.",
        DesignError,
    )
    n, scale = len(A), pair_balancing(A, B)
    A_balanced, B_balanced = A * scale / scale[:, None], B / scale[:, None]
    rate = _scale_free_norm(A)
    A_noise = (np.abs(A) <= _NOISE * rate) & (np.abs(A_balanced) <= _NOISE**0.5 * rate)
    B_noise = (np.abs(_unit_columns(B)) <= _NOISE) & (np.abs(_unit_columns(B_balanced)) <= _NOISE)
    A_clean = np.where(A_noise, 0, A_balanced)
    B_clean = np.where(B_noise, 0, _unit_columns(B_balanced))

    reach = _path_gains(A_clean / rate, B_clean)
    connected = np.flatnonzero(reach)
    units = 2.0 ** np.round(np.log2(reach[connected]))
    A_connected = A_clean[np.ix_(connected, connected)] * units / units[:, None] / rate
    pair = A_connected, B_clean[connected] / units[:, None]
    kept, dropped = _controllable_subspace(*pair)

    reached, unreached = np.eye(n)[:, connected], np.delete(np.eye(n), connected, axis=1)
    if (rank := kept.shape[1]) < len(connected):
        basis = reached @ _graded_basis(units[:, None] * kept)
        reached, unreached = basis[:, :rank], np.hstack([basis[:, rank:], unreached])
    return Split(scale, reached, unreached, A_balanced, B_balanced, dropped, pair)


def pair_balancing(A: Array, B: Array) -> Array:
    """Units for the states in which A's rows and columns, with B beside them, are of like size."""
    n, m = B.shape
    joined = np.zeros((n + m, n + m))
    joined[:n, :n] = A
    joined[:n, n:] = (
        _unit_columns(B / balancing(A)[:, None]) * balancing(A)[:, None] * _scale_free_norm(A)
    )
    return balancing(joined)[:n]


def _scale_free_norm(A: Array) -> float:
    """The spectral radius of |A|, which no scaling of the states changes; if 0, the largest entry."""
    size = np.abs(A)
    return float(np.abs(np.linalg.eigvals(size)).max() or size.max() or 1)


def _unit_columns(B: Array) -> Array:
    size = np.abs(B).max(axis=0)
    return np.asarray(B / np.where(size > 0, size, 1))


def _path_gains(A: Array, B: Array) -> Array:
    """For each state, the largest product of entries along a path from an input; 0 for no path."""
    reach = np.abs(B).max(axis=1)
    for _ in A:
        paths = np.where((A != 0) & (reach > 0), np.maximum(np.abs(A) * reach, _SMALLEST_SCALE), 0)
        if np.array_equal(further := np.maximum(reach, paths.max(axis=1)), reach):
            break
        reach = further
    return np.asarray(reach)


def _graded_basis(columns: Array) -> Array:
    """A full orthonormal basis that starts with these columns, accurate in their small rows too."""
    order = np.argsort(-np.abs(columns).max(axis=1, initial=0), kind="stable")
    return np.asarray(linalg.qr(columns[order], pivoting=True)[0][np.argsort(order)])


def _staircase(A: Array, B: Array, tolerance: float) -> tuple[int, Array]:
    n, m = B.shape
    # slycot overwrites arrays that are in Fortran order.
    _, _, rank, _, _, Z, _ = slycot.ab01nd(n, m, A.copy(), B.copy(), jobz="I", tol=tolerance)
    return rank, Z


def _controllable_subspace(A: Array, B: Array) -> tuple[Array, float]:
    basis, dropped, tolerance = np.eye(len(A)), 0.0, _UNCONTROLLABLE * len(A)
    while basis.shape[1]:
        rank, Z = _staircase(A, B, tolerance)
        kept = Z[:, :rank] if rank < len(A) else _without_hidden_mode(A, B, tolerance)
        if kept is None:
            break
        outside = np.hstack([A @ kept, B])
        dropped = max(dropped, np.abs(outside - kept @ (kept.T @ outside)).max())
        A, B, basis = kept.T @ A @ kept, kept.T @ B, basis @ kept
    return basis, dropped


def _without_hidden_mode(A: Array, B: Array, tolerance: float) -> Array | None:
    """The complement of one mode at which [A − λI, B] loses rank (PBH test), or None."""
    n = len(A)
    modes, left = np.linalg.eig(A.T)
    gaps = np.abs(modes[:, None] - modes) + np.diag(np.full(n, np.inf))
    # An eigenvector is as uncertain as its eigenvalue is close to another.
    strength = np.abs(left.T @ B).max(axis=1) * np.minimum(gaps.min(axis=1), 1)
    for index in np.argsort(strength)[: max(4, 200_000 // n**2)]:
        if strength[index] > _SUSPECT:
            break
        mode = modes[index] if modes[index].imag else modes[index].real
        # Newton's method on the smallest singular value mends an ill-conditioned eigenvalue.
        for _ in range(4):
            U, sigma, Vh = np.linalg.svd(np.hstack([A - mode * np.eye(n), B]), full_matrices=False)
            slope = np.vdot(U[:, -1], Vh[-1, :n].conj())
            if sigma[-1] <= tolerance:
                w = U[:, -1]
                parts = np.linalg.svd(np.column_stack([w.real, w.imag]))
                return np.asarray(parts[0][:, 1 + (parts[1][-1] > _SUSPECT**0.5 and n > 1) :])
            if sigma[-1] > _SUSPECT**0.5 * abs(slope):
                break
            mode = mode + sigma[-1] / slope
    return None
