"""The discrete equivalent of a continuous quadratic cost, or of white noise, over one sample."""

import math

import numpy as np
from scipy import linalg

from stateloop.compensated import sum_of_products
from stateloop.errors import DesignError
from stateloop.exponential import Exponential
from stateloop.matrices import Array
from stateloop.schur import balancing
from stateloop.stepping import stepping_basis


@np.errstate(all="ignore")
def sampled_cost(A: Array, B: Array, W: Array, dt: float) -> Array:
    """∫ exp(Fᵀt)·W·exp(Ft) dt over one sample, where F = [A B; 0 0] moves [x; u] under a held u.

    Van Loan's formula has exp(−Fᵀt), which swamps the rest for a fast stable mode. So it is used
    on a short step only, and that step is doubled.
    """
    (n, m), basis = B.shape, stepping_basis(A, dt)
    F = np.zeros((n + m, n + m))
    F[:n, :n], F[:n, n:] = basis.A, basis.into(B)
    T, inverse = (
        linalg.block_diag(transform(np.eye(n)), np.eye(m)) for transform in (basis.back, basis.into)
    )
    scale = balancing(basis.A)
    doublings = max(
        math.frexp(dt * np.abs(basis.A * scale / scale[:, None]).sum(axis=1).max())[1], 0
    )
    step, transition = math.ldexp(dt, -doublings), Exponential(F)
    van_loan = Exponential(np.block([[-F.T, sum_of_products((T.T, W, T))], [0 * F, F]]))(step)
    total = transition(step).T @ van_loan[: n + m, n + m :]
    for k in range(doublings):
        Phi = transition(math.ldexp(step, k))
        total = total + Phi.T @ total @ Phi
    total = inverse.T @ total @ inverse
    if not np.isfinite(total).all():
        raise DesignError(
            f"An unstable mode overflows within one sample of {dt:g} s. Sample faster."
        )
    return np.asarray((total + total.T) / 2)
