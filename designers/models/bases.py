"""Changes of the state's coordinates that add no more than one rounding to each entry."""

import numpy as np

from stateloop.compensated import double_double, sum_of_products
from stateloop.designers.models.characteristic import Matrices
from stateloop.matrices import Array
from stateloop.schur import loops, schur

# Each refinement gains as many digits as the first solve had; two exhaust the residual's accuracy.
_REFINEMENTS = 2


def solve_accurately(M: Array, *right: Array) -> Array:
    """M⁻¹ times the product of the other matrices, refined in twice the precision."""
    high, low = double_double(right)
    if not high.size:
        return high
    # Scale the rows, so that the choice of pivots does not depend on the units of the equations.
    rows = np.ldexp(1.0, np.frexp(np.abs(M).max(axis=1, keepdims=True))[1])
    X = np.linalg.solve(M / rows, high / rows)
    for _ in range(_REFINEMENTS):
        X = X + np.linalg.solve(M / rows, sum_of_products((high,), (low,), (-M, X)) / rows)
    return np.asarray(X)


def in_basis(model: Matrices, V: Array) -> Matrices:
    """The model in the states z of x = V·z."""
    A, B, C, D = model
    return solve_accurately(V, A, V), solve_accurately(V, B), sum_of_products((C, V)), D


def in_schur_basis(model: Matrices) -> Matrices:
    """The same model with a triangular A, whose poles rounding cannot move far."""
    groups = loops(model[0])
    return in_basis(model, schur(model[0], groups).T) if groups else model
