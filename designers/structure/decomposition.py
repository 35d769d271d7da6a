"""The Kalman decomposition."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from stateloop.designers.models.comparison import check_response
from stateloop.designers.models.systems import as_triple
from stateloop.designers.structure.staircase import split
from stateloop.matrices import EPS, Array
from stateloop.schur import balancing

# Two separately computed subspaces share a direction if the sine of their angle is below this.
_SHARED = EPS**0.5


@dataclass(frozen=True, eq=False)
class KalmanDecomposition:
    """A model in the coordinates z = T·x, which come in four groups.

    ::

            ⎡A₁₁  0  A₁₃  0 ⎤      ⎡B₁⎤
        A = ⎢A₂₁ A₂₂ A₂₃ A₂₄⎥  B = ⎢B₂⎥  C = [C₁ 0 C₃ 0]
            ⎢ 0   0  A₃₃  0 ⎥      ⎢0 ⎥
            ⎣ 0   0  A₄₃ A₄₄⎦      ⎣0 ⎦

    Attributes
    ----------
    A, B, C, T : ndarray
        The matrices above, and the change of coordinates.
    sizes : tuple of int
        The numbers of states that are controllable and observable, controllable only, observable
        only, and neither.
    """

    A: Array
    B: Array
    C: Array
    T: Array
    sizes: tuple[int, ...]


def kalman_decomposition(A: Any, B: Any = None, C: Any = None) -> KalmanDecomposition:
    """Sort the states of (A, B, C), or of a plant or system, by controllability and observability."""
    A, B, C = as_triple(A, B, C)
    form = decompose(A, B, C)
    if (order := form.sizes[0]) < len(A):
        check_part((A, B, C), (form.A, form.B, form.C), slice(order), "controllable and observable")
    return form


def check_part(
    source: tuple[Array, Array, Array], form: tuple[Array, Array, Array], states: slice, kind: str
) -> None:
    """Warn unless these states of a form, on their own, have the response of its source."""
    A, B, C = form
    D, poles = np.zeros((len(C), len(B.T))), np.linalg.eigvals(source[0])
    if not D.size:
        return
    # Bare matrices have no time base. If the poles look like a sampled model's, compare near z = 1.
    origin = int(np.abs(poles).max() < 2 and poles.real.max() > 0.5)
    check_response(
        (*source, D),
        (A[states, states], B[states], C[:, states], D),
        origin,
        f"The {kind} part is not the model that was given",
        "Rounding has spoilt it, or a weak link was taken for zero. Scale the states to like sizes, "
        "or keep the model as it is.",
    )


def decompose(A: Array, B: Array, C: Array) -> KalmanDecomposition:
    """The decomposition of validated matrices, without the check of its frequency response."""
    scale = balancing(A)[:, None]
    inputs, outputs = split(A, B), split(A.T, C.T)
    reached = np.linalg.qr(inputs.scale[:, None] * inputs.reached / scale)[0]
    hidden = np.linalg.qr(outputs.unreached / outputs.scale[:, None] / scale)[0]

    _, sines, directions = np.linalg.svd(hidden - reached @ (reached.T @ hidden))
    apart = int(np.sum(sines > _SHARED))
    neither, controllable_only = hidden @ directions[:apart].T, hidden @ directions[apart:].T
    minimal = reached @ _complement(reached.T @ controllable_only)
    observable_only = _complement(np.hstack([reached, neither]))

    groups = (minimal, controllable_only, observable_only, neither)
    basis = scale * np.hstack(groups)
    T = np.linalg.inv(np.hstack(groups)) / scale.T
    sizes = tuple(group.shape[1] for group in groups)
    is_controllable, is_observable = np.repeat([[1, 1, 0, 0], [1, 0, 1, 0]], sizes, axis=1).astype(
        bool
    )
    coupled = ~(
        (~is_controllable[:, None] & is_controllable) | (is_observable[:, None] & ~is_observable)
    )
    return KalmanDecomposition(
        T @ A @ basis * coupled,
        T @ B * is_controllable[:, None],
        C @ basis * is_observable,
        T,
        sizes,
    )


def _complement(columns: Array) -> Array:
    if not columns.size:
        return np.eye(len(columns))
    return np.asarray(linalg.qr(columns)[0][:, columns.shape[1] :])
