"""Linear algebra and polynomials, called as the functions of `library` are."""

import functools
from typing import Any

import numpy as np
import scipy.linalg

from stateloop.matlab.scripts.library import Function
from stateloop.matlab.scripts.limits import MAX_DEGREE, OPERATION_WORK, Budget, UnknownValue
from stateloop.matlab.scripts.operators import exponential, solve
from stateloop.matlab.scripts.values import (
    numeric,
    scalar,
    square,
    vector,
)
from stateloop.matrices import EPS, Array


def _with_factorisation_cost(
    function: Function, check: Function = square, passes: int = 10
) -> Function:
    def apply(budget: Budget, x: Any) -> Any:
        budget.factorise(*check(x).shape, passes=passes)
        if not np.isfinite(x).all():
            raise UnknownValue("the matrix holds Inf or NaN")
        return function(check(x))

    return apply


def _norm(budget: Budget, x: Any, kind: Any = None) -> Any:
    x = numeric(x)
    named: dict[str, Any] = {"fro": "fro", "inf": np.inf}
    order = 2 if kind is None else named[kind.lower()] if isinstance(kind, str) else scalar(kind)
    if 1 in x.shape or order == "fro":
        budget.allocate(*x.shape)
        return scipy.linalg.norm(x.ravel(), 2 if order == "fro" else order)
    if order not in (1, 2, np.inf):
        raise UnknownValue("the norm of a matrix is 1, 2, Inf or 'fro'")
    return _with_factorisation_cost(lambda a: np.linalg.norm(a, order), numeric)(budget, x)


def polynomial(x: Any) -> Array:
    """The coefficients of a polynomial, highest power first."""
    if vector(x).size > MAX_DEGREE + 1:
        raise UnknownValue(f"a polynomial is past the limit of degree {MAX_DEGREE}")
    return vector(x)


def _poly(budget: Budget, x: Any) -> Any:
    roots = (
        x
        if 1 in numeric(x).shape
        else _with_factorisation_cost(np.linalg.eigvals, passes=30)(budget, x)[:, None]
    )
    budget.spend(OPERATION_WORK * roots.size)
    return np.atleast_2d(np.poly(polynomial(roots)))


def _roots(budget: Budget, x: Any) -> Any:
    budget.factorise(polynomial(x).size, passes=30)
    return np.roots(polynomial(x))


def _conv(budget: Budget, a: Any, b: Any) -> Any:
    budget.spend(vector(a).size * vector(b).size)
    budget.allocate(a.size + b.size)
    if a.size > 1 and b.size > 1 and (a.shape[0] == 1) != (b.shape[0] == 1):
        raise UnknownValue("conv of a row and a column has a shape that differs between versions")
    product = np.convolve(vector(a), vector(b))
    return product[None, :] if a.shape[0] == b.shape[0] == 1 else product


def _polyval(budget: Budget, p: Any, x: Any) -> Any:
    budget.spend(10 * polynomial(p).size * (numeric(x).size + 100))
    return np.polyval(polynomial(p), numeric(x))


def _polyvalm(budget: Budget, p: Any, x: Any) -> Any:
    budget.factorise(*square(x).shape, passes=polynomial(p).size)
    identity = np.eye(len(x))
    return functools.reduce(lambda y, c: y @ x + c * identity, polynomial(p), 0 * identity)


def _dot(budget: Budget, a: Any, b: Any) -> Any:
    budget.allocate(*numeric(a).shape)
    return np.vdot(vector(a), vector(b))


FUNCTIONS: dict[str, Function] = {
    "inv": lambda budget, x: solve(budget, square(x), np.eye(len(x))),
    "pinv": _with_factorisation_cost(lambda x: np.linalg.pinv(x, rtol=max(x.shape) * EPS), numeric),
    "det": _with_factorisation_cost(np.linalg.det),
    "cond": _with_factorisation_cost(np.linalg.cond, numeric),
    "svd": _with_factorisation_cost(lambda x: np.linalg.svd(x, compute_uv=False), numeric),
    "chol": _with_factorisation_cost(scipy.linalg.cholesky),
    "sqrtm": _with_factorisation_cost(scipy.linalg.sqrtm, passes=100),
    "expm": lambda budget, x: exponential(budget, square(x)),
    "norm": _norm,
    "dot": _dot,
    "poly": _poly,
    "roots": _roots,
    "conv": _conv,
    "polyval": _polyval,
    "polyvalm": _polyvalm,
}
