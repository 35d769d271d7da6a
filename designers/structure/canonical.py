"""The canonical forms of the lectures, and pole placement through them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stateloop.designers.models.systems import as_triple, companion, is_system
from stateloop.designers.placement import extended
from stateloop.designers.structure.staircase import split
from stateloop.errors import DesignError
from stateloop.matrices import Array, square
from stateloop.wording import numbers


@dataclass(frozen=True, eq=False)
class CanonicalForm:
    """A model in the coordinates z = T·x.

    Attributes
    ----------
    A, B, C, T : ndarray
        The matrices of this form, and the change of coordinates.
    coefficients : ndarray
        a₁ … aₙ of det(sI − A) = sⁿ + a₁sⁿ⁻¹ + … + aₙ.
    W, W_tilde : ndarray
        The controllability matrices of the model and of this form; for the observable form, their
        observability matrices.
    """

    A: Array
    B: Array
    C: Array
    T: Array
    coefficients: Array
    W: Array
    W_tilde: Array


def reachable_form(A: Any, B: Any = None, C: Any = None) -> CanonicalForm:
    """−a₁ … −aₙ in the first row of A, and B = e₁, through T = W̃W⁻¹.

    Takes matrices, or a plant or system, with one input. C is the identity if it is left out.
    """
    if C is None and not is_system(A):
        C = np.eye(len(square(A, "A")))
    A, B, C = as_triple(A, B, C)
    a, W, W_tilde, T, _, C_tilde = _form(A, B, C, "reachable", "input")
    return CanonicalForm(companion(a), np.eye(len(A), 1), C_tilde, T, a, W, W_tilde)


def observable_form(A: Any, C: Any = None, B: Any = None) -> CanonicalForm:
    """−a₁ … −aₙ in the first column of A, and C = e₁ᵀ: the dual of `reachable_form`."""
    if B is None and not is_system(A):
        B = np.eye(len(square(A, "A")))
    A, B, C = as_triple(A, B, C)
    a, W, W_tilde, _, inverse, B_tilde = _form(A.T, C.T, B.T, "observable", "output")
    return CanonicalForm(companion(a).T, B_tilde.T, np.eye(1, len(A)), inverse.T, a, W.T, W_tilde.T)


def place_canonical(A: Array, b: Array, poles: Array) -> tuple[Array, dict[str, Array]]:
    """K = K̃T with k̃ᵢ = pᵢ − aᵢ, and every intermediate."""

    def steps(A: Array, b: Array, real: Array, imaginary: Array) -> list[Array]:
        a, W, W_tilde, T = _transformation(A, b)
        p = extended.polynomial(real, imaginary)[1:]
        K_tilde = (p - a)[None]
        return [K_tilde @ T, a, p, K_tilde, W, W_tilde, T]

    K, *values = extended.compute_accurately(steps, A, b, poles.real, poles.imag)
    details = dict(zip(("a", "p", "K_tilde", "W", "W_tilde", "T"), values, strict=True))
    return K, details | {"A_tilde": companion(details["a"]), "B_tilde": np.eye(len(A), 1)}


def _form(A: Array, B: Array, C: Array, kind: str, channel: str) -> list[Array]:
    if B.shape[1] != 1:
        raise DesignError(
            f"The {kind} canonical form needs one {channel}, not {B.shape[1]}. Pick one."
        )
    if (fixed := split(A, B).fixed()[0]).size:
        raise DesignError(
            f"There is no {kind} canonical form: the mode at {numbers(fixed)} is not {kind}."
        )

    def steps(A: Array, b: Array, C: Array) -> list[Array]:
        a, W, W_tilde, T = _transformation(A, b)
        inverse = extended.solve(W_tilde.T, W.T).T
        return [a, W, W_tilde, T, inverse, C @ inverse]

    return extended.compute_accurately(steps, A, B, C)


def _transformation(A: Array, b: Array) -> tuple[Array, Array, Array, Array]:
    n = len(A)
    powers = extended.krylov(A, b, n + 1)
    W = powers[:, :n]
    # By Cayley and Hamilton, Aⁿb = −a₁Aⁿ⁻¹b − … − aₙb.
    a = -extended.solve(W, powers[:, n])[::-1]
    W_tilde = extended.krylov(companion(a), extended.unit_vector(n, 0), n)
    return a, W, W_tilde, extended.solve(W.T, W_tilde.T).T
