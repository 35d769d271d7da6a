"""The linear-quadratic regulator."""

from typing import Any

import numpy as np

from stateloop import matrices
from stateloop.designers.design import Design
from stateloop.designers.designer import Designer
from stateloop.designers.matrix_equations import riccati
from stateloop.designers.problem import Problem
from stateloop.errors import DesignError
from stateloop.wording import listing


class LQR(Designer):
    """The K of u = −Kx that minimises ∫ (xᵀQx + uᵀRu + 2xᵀNu) dt, or its sum over the samples.

    Q and R are matrices, diagonals, or numbers that multiply the identity. In a diagram x is K's
    input, in its order, and u is K's output. For an observer it solves the dual problem.
    ``Design.details["P"]`` is the solution of the Riccati equation.
    """

    def __init__(self, Q: Any, R: Any, N: Any = None) -> None:
        self.Q, self.R = riccati.weight(Q, "Q"), riccati.weight(R, "R", definite=True)
        self.N = None if N is None else matrices.finite_array(N, "N", error=DesignError)

    def _solve(self, problem: Problem) -> Design:
        n, m = problem.B.shape
        name = problem.name
        reading = np.eye(n) if problem.reading is None else problem.reading
        states = (
            listing(problem.states) if problem.reading is None else f"the entries of {name}'s input"
        )
        Q = riccati.expand_weight(self.Q, len(reading), f"{name}'s Q", f"one for each of {states}")
        R = riccati.expand_weight(
            self.R,
            m,
            f"{name}'s R",
            f"one for each {'measurement' if problem.estimation else 'input'}",
        )
        N = np.zeros((len(reading), m))
        if self.N is not None and self.N.any():
            N = matrices.matrix(self.N, f"{name}'s N", *N.shape, error=DesignError)
        riccati.check_cross_term(Q, R, N, "Q and R")
        weighted = None if problem.reading is None else riccati.weighted_signals(reading, m)
        return riccati.optimal_design(problem, riccati.joint_weight(Q, R, N), "LQR", "Q", weighted)[
            0
        ]
