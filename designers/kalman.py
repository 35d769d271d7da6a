"""The steady-state Kalman filter."""

from dataclasses import replace
from typing import Any

import numpy as np

from stateloop import matrices
from stateloop.designers import decimals
from stateloop.designers.design import Design
from stateloop.designers.designer import Designer
from stateloop.designers.matrix_equations import riccati
from stateloop.designers.problem import Problem, check_form, dual_problem
from stateloop.designers.verification import verify_gain
from stateloop.errors import DesignError
from stateloop.matrices import Array
from stateloop.wording import listing


class Kalman(Designer):
    """The L of least error variance for ẋ = Ax + Bu + Gw and y = Cx + Du + v.

    Parameters
    ----------
    process, measurement : matrix, diagonal or number
        The intensities of w and of v. In a discrete loop, their covariances at each sample.
    G : matrix, optional
        Through which w enters the observer's model; the identity by default.
    N : matrix, optional
        The cross term E[w·vᵀ].
    form : {"predictor", "current"}, optional
        For a call outside a diagram. In a diagram the observer block says which.

    Notes
    -----
    ``Design.details["P"]`` is the error covariance; in discrete time, that of the prediction.
    Discrete time adds "M", the gain of the current form, "Z", the covariance after its correction,
    and "S", the covariance of the innovation.
    """

    def __init__(
        self,
        process: Any,
        measurement: Any,
        *,
        G: Any = None,
        N: Any = None,
        form: str | None = None,
    ) -> None:
        self.process = riccati.weight(process, "process")
        self.measurement = riccati.weight(measurement, "measurement", definite=True)
        self.G = None if G is None else matrices.finite_array(G, "G", error=DesignError)
        self.N = None if N is None else matrices.finite_array(N, "N", error=DesignError)
        self.form = None if form is None else check_form(form)

    def _solve(self, problem: Problem) -> Design:
        estimation, name = problem.estimation, problem.name
        if estimation is None:
            raise DesignError(f"Kalman designs observers, not {name}. For state feedback use LQR.")
        if estimation.current is not None and self.form not in (
            None,
            "current" if estimation.current else "predictor",
        ):
            raise DesignError(
                f"{name} and its Kalman differ in their form. Give form= to the block alone."
            )
        current = estimation.current or self.form == "current"
        if current and not problem.dt:
            raise DesignError(f'form="current" is for discrete time, but {name} is continuous.')

        A, C = problem.A.T, estimation.C
        states = f"one for each of {listing(problem.states)}"
        if self.G is None:
            G, why = np.eye(len(A)), f"{states}, unless G= says where the noise enters"
        else:
            G = matrices.matrix(self.G, f"{name}'s G", len(A), why=states, error=DesignError)
            why = "one for each column of G"
        Q = riccati.expand_weight(self.process, G.shape[1], f"{name}'s process noise", why)
        R = riccati.expand_weight(
            self.measurement, len(C), f"{name}'s measurement noise", "one for each output"
        )
        N = np.zeros((len(Q), len(R)))
        if self.N is not None and self.N.any():
            N = matrices.matrix(self.N, f"{name}'s N", *N.shape, error=DesignError)
        riccati.check_cross_term(Q, R, N, "the process and measurement noise")

        predictor, corrected = (
            dual_problem(A, replace(estimation, current=form), problem.dt, name, problem.states)
            for form in (False, True)
        )
        weighted = None if self.G is None else riccati.weighted_signals(G.T, len(C))
        design, remainder = riccati.optimal_design(
            predictor, riccati.joint_weight(Q, R, N), "Kalman", "the process noise", weighted
        )
        if problem.dt:
            M, Z, S = measurement_update(design.details["P"], remainder, C, R)
            design = replace(design, details={**design.details, "M": M, "Z": Z, "S": S})
        if not current:
            return design
        result = verify_gain(corrected, design.details["M"].T, None, "Kalman", design.details)
        not_optimal = (
            f"{name} is not optimal: the current form has no place for the part of the cross term N "
            'that acts on the prediction. Use form="predictor".',
        )
        warnings = design.warnings + result.warnings + (not_optimal if N.any() else ())
        return replace(result, error=design.error, warnings=warnings)


def measurement_update(
    P: Array, remainder: Array, C: Array, R: Array
) -> tuple[Array, Array, Array]:
    """M = PCᵀS⁻¹, Z = P − MCP and S = CPCᵀ + R, for the covariance P + remainder.

    Z is a small difference where the sensors are good, so all are computed in decimals.
    """
    with decimals.precision():
        P, C, R = decimals.exact(P) + decimals.exact(remainder), *map(decimals.exact, (C, R))
        CP = C @ P
        S = CP @ C.T + R
        M = decimals.solve(S, CP).T
        Z = P - M @ CP
        return M.astype(float), ((Z + Z.T) / 2).astype(float), S.astype(float)
