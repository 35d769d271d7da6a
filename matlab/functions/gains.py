"""State-feedback gains for u = −Kx, and the gain on the reference."""

from dataclasses import replace
from typing import Any

import numpy as np

from stateloop import matrices
from stateloop.blocks.state_space import Plant
from stateloop.designers.design import Design
from stateloop.designers.lqr import LQR
from stateloop.designers.matrix_equations import riccati
from stateloop.designers.matrix_equations.stabilising import (
    MAX_DECIMAL_ORDER,
    Riccati,
    solve_in_decimals,
)
from stateloop.designers.models.systems import is_system
from stateloop.designers.poles import Poles
from stateloop.designers.problem import Problem, feedback_problem
from stateloop.designers.structure.controllability import controllability
from stateloop.diagrams.analysis.integral_action import with_integrators
from stateloop.diagrams.standard_loop import feedback_loop
from stateloop.errors import DesignError, warn
from stateloop.limits import check_size
from stateloop.matlab.functions.algebra import descriptor
from stateloop.matlab.functions.arguments import (
    call_forms,
    choice,
    is_empty,
    number_or_matrix,
    real_if_possible,
    result_count,
    state_space,
)
from stateloop.matlab.functions.models import ss
from stateloop.matrices import EPS, Array
from stateloop.timebase import decays
from stateloop.wording import count


@call_forms
def place(A: Any, B: Any, p: Any, *, nargout: int = 1) -> Any:
    """The K for which A − BK has the eigenvalues p. For an observer, L = place(Aᵀ, Cᵀ, p)ᵀ.

    Poles may repeat. With several inputs K is not unique, and need not be MATLAB's. With
    ``nargout=3`` the results are K, the number of correct digits in the poles, and the warning.
    """
    result_count(nargout, "place", 3)
    poles = Poles(p)
    # Matrices carry no time base. Poles inside the unit circle are taken for a discrete design,
    # lest it be called unstable; the gain is the same either way.
    discrete = bool(decays(poles.poles, True).all() and not decays(poles.poles, 0).all())
    if not discrete and decays(poles.poles, True).all():
        discrete = _only_discrete_is_stabilizable(A, B)
    design = poles.state_feedback(A, B, dt=discrete)
    K, digits = np.array(design.gain), int(-np.log10(np.clip(design.error, EPS, 1)))
    return K if nargout == 1 else (K, digits, " ".join(design.warnings))[:nargout]


@call_forms
def acker(A: Any, b: Any, p: Any) -> Array:
    """The 1×n K for which A − bK has the eigenvalues p, to full precision."""
    b = matrices.input_matrix(b, len(matrices.square(A, "A", error=DesignError)), error=DesignError)
    if b.shape[1] != 1:
        raise DesignError(f"acker is for one input, but B has {b.shape[1]} columns. Use place.")
    return np.asarray(place(A, b, p))


def lqr(*arguments: Any) -> tuple[Array, Array, Array]:
    """K, S and the poles for the least ∫ (xᵀQx + uᵀRu + 2xᵀNu) dt.

    ``lqr(A, B, Q, R, N)`` or ``lqr(sys, Q, R, N)``, where N may be left out. A discrete system
    gets the discrete design.
    """
    if len(arguments) in (3, 4) and is_system(arguments[0]):
        model = state_space(arguments[0], "lqr")
        return riccati_results(
            _regulator(*arguments[1:]).state_feedback(model.A, model.B, model.dt)
        )
    if len(arguments) not in (4, 5):
        raise DesignError("lqr takes (A, B, Q, R) or (sys, Q, R), and perhaps N after them.")
    return riccati_results(_regulator(*arguments[2:]).state_feedback(*arguments[:2]))


@call_forms
def dlqr(A: Any, B: Any, Q: Any, R: Any, N: Any = None) -> tuple[Array, Array, Array]:
    """K, S and the poles for the least Σ (xᵀQx + uᵀRu + 2xᵀNu), with x⁺ = Ax + Bu."""
    return riccati_results(_regulator(Q, R, N).state_feedback(A, B, dt=True))


@call_forms
def care(
    A: Any,
    B: Any,
    Q: Any,
    R: Any = None,
    S: Any = None,
    E: Any = None,
    *options: str,
    nargout: int = 3,
) -> tuple[Any, ...]:
    """X, the poles and the gain for AᵀXE + EᵀXA − (EᵀXB + S)R⁻¹(BᵀXE + Sᵀ) + Q = 0, with Q ≥ 0.

    ``nargout=4`` or "report" adds the relative residual. Where there is no solution the others are
    then empty, and it is −1 for a mode on the boundary that Q leaves out, or else −2.
    """
    return _riccati("care", (A, B, Q, R, S, E, *options), nargout)


@call_forms
def dare(
    A: Any,
    B: Any,
    Q: Any,
    R: Any = None,
    S: Any = None,
    E: Any = None,
    *options: str,
    nargout: int = 3,
) -> tuple[Any, ...]:
    """As `care`, for AᵀXA − EᵀXE − (AᵀXB + S)(BᵀXB + R)⁻¹(BᵀXA + Sᵀ) + Q = 0."""
    return _riccati("dare", (A, B, Q, R, S, E, *options), nargout)


def _riccati(name: str, arguments: tuple[Any, ...], nargout: int) -> tuple[Any, ...]:
    result_count(nargout, name, 4)
    for option in (value for value in arguments if isinstance(value, str)):
        choice(option, f"{name}'s option", ("report",))
        nargout = 4
    A, B, Q, R, S, E, *others = (None if isinstance(value, str) else value for value in arguments)
    if not is_empty(others):
        raise DesignError(f'{name} takes (A, B, Q, R, S, E), and perhaps "report" after them.')
    problem = feedback_problem(A, B, name == "dare")
    W = cost(Q, 1 if is_empty(R) else R, S, *problem.B.shape)
    A, B, E = problem.A, problem.B, descriptor(E, len(problem.A))
    if E is not None:
        advice = "Multiply A and B by E⁻¹; the solution is then EᵀXE."
        check_size(len(A), MAX_DECIMAL_ORDER, f"{name} with E", "states", advice, DesignError)
        problem = replace(problem, A=np.linalg.solve(E, A), B=np.linalg.solve(E, B))
    try:
        K, X, poles = solve_lqr(problem, W)
    except DesignError as fault:
        if nargout < 4:
            raise
        report = -1.0 if isinstance(fault, riccati.BoundaryMode) else -2.0
        return np.zeros((0, 0)), np.zeros(0), np.zeros((0, 0)), report
    if E is not None:
        # E⁻¹A and E⁻¹B were rounded, and X = E⁻ᵀPE⁻¹ may cancel, so the equation is solved as given.
        found = solve_in_decimals(Riccati(A, B, W, 0 * W, bool(problem.dt)), E)
        if found is None:
            raise DesignError(f"{name} is too ill-conditioned with this E.")
        X, K = found.P, found.K
    if nargout < 4:
        return (X, poles, K)[:nargout]
    E, n = np.eye(len(A)) if E is None else E, len(A)
    AXE = A.T @ X @ (A if problem.dt else E)
    coupling = (A if problem.dt else E).T @ X @ B + W[:n, n:]
    terms = [AXE, -E.T @ X @ E if problem.dt else AXE.T, -coupling @ K, W[:n, :n]]
    size = sum(np.linalg.norm(term) for term in terms)
    return X, poles, K, float(np.linalg.norm(sum(terms)) / (size or 1))


@call_forms
def lqi(sys: Any, Q: Any, R: Any, N: Any = None) -> tuple[Array, Array, Array]:
    """K, S and the poles for u = −K·[x; xᵢ], with ẋᵢ = r − y or xᵢ⁺ = xᵢ + Ts·(r − y).

    `stateloop.feedback_loop` integrates y − r, so its last gains have the other sign.
    """
    model = state_space(sys, "lqi")
    A, B = with_integrators(model.A, model.B, -model.C, -model.D, model.dt)
    problem, units = with_scaled_integrators(feedback_problem(A, B, model.dt), model.nstates)
    K, S, poles = riccati_results(_regulator(Q, R, N)._announced(problem))
    return K / units, S / np.outer(units, units), poles


def with_scaled_integrators(problem: Problem, n: int) -> tuple[Problem, Array]:
    """The problem on the states x / units, where those after the first n integrate the outputs.

    In y's own units an integrator's row can be so small that it passes for rounding errors.
    """
    A, B = problem.A, problem.B
    links = np.abs(A[n:, :n]).max(axis=1, initial=0) / (np.abs(A[:n]).max(initial=0) or 1)
    units = np.r_[np.ones(n), np.where(links < EPS**0.5, np.ldexp(1.0, np.frexp(links)[1]), 1)]
    if (units == 1).all():
        return problem, units
    A, B = A * units / units[:, None], B / units[:, None]
    return replace(problem, A=A, B=B, reading=np.diag(units)), units


def rscale(*arguments: Any) -> float | Array:
    """The N̄ for which u = N̄r − Kx brings y to r: ``rscale(sys, K)`` or ``rscale(A, B, C, D, K)``.

    A discrete system gets the discrete formula. Bare matrices are continuous, unless Ts follows K.
    """
    if len(arguments) == 2:
        plant, K = Plant(state_space(arguments[0], "rscale")), arguments[1]
    elif len(arguments) in (5, 6):
        plant, K = Plant(ss(*arguments[:4], *arguments[5:])), arguments[4]
    else:
        raise DesignError("rscale takes (sys, K), or (A, B, C, D, K) and perhaps Ts.")
    outputs, inputs = plant.D.shape
    if outputs > inputs:
        raise DesignError(
            f"rscale cannot make {count(outputs, 'output')} follow a reference with "
            f"{count(inputs, 'input')}. Give it only the rows of C that are to follow."
        )
    K = matrices.matrix(K, "K", *plant.B.T.shape, why="the shape of Bᵀ", error=DesignError)
    return number_or_matrix(feedback_loop(plant, K).design()["Nbar"].gain)


def riccati_results(design: Design) -> tuple[Array, Array, Array]:
    """The gain, the solution of the Riccati equation, and the poles."""
    return np.array(design.gain), np.array(design.details["P"]), real_if_possible(design.poles)


def cost(
    Q: Any, R: Any, N: Any, rows: int, inputs: int, noun: str = "state", *, definite: bool = True
) -> Array:
    """[Q N; Nᵀ R], checked. Q has a row for each state, or for each of what `noun` says."""
    Q = riccati.expand_weight(
        riccati.weight(weight(Q, "Q"), "Q"), rows, "Q", f"one for each {noun}"
    )
    R = riccati.expand_weight(
        riccati.weight(weight(R, "R"), "R", definite=definite), inputs, "R", "one for each input"
    )
    N = cross_term(N, Q, R)
    riccati.check_cross_term(Q, R, N, "Q and R")
    return riccati.joint_weight(Q, R, N)


def cross_term(N: Any, Q: Array, R: Array) -> Array:
    """N at the size that Q and R give it, where [] and 0 stand for zeros."""
    if is_empty(N) or not matrices.finite_array(N, "N", error=DesignError).any():
        return np.zeros((len(Q), len(R)))
    return matrices.matrix(N, "N", len(Q), len(R), why="those of Q and R", error=DesignError)


def solve_lqr(
    problem: Problem, W: Array, weighted: Array | None = None
) -> tuple[Array, Array, Array]:
    """K, S and the poles for the cost zᵀWz, where z is [x; u] or `weighted` times that."""
    design = riccati.optimal_design(problem, W, "LQR", "Q", weighted)[0]
    warn(design.warnings)
    return riccati_results(design)


def weight(value: Any, name: str) -> Array:
    """A weight as the designers take it: MATLAB does not tell a 1×1 matrix from a number."""
    array = matrices.finite_array(value, name, error=DesignError)
    return array.reshape(()) if array.size == 1 else array


def _regulator(Q: Any, R: Any, N: Any = None) -> LQR:
    return LQR(weight(Q, "Q"), weight(R, "R"), None if is_empty(N) else N)


def _only_discrete_is_stabilizable(A: Any, B: Any) -> bool:
    return not controllability(A, B).stabilizable and controllability(A, B, dt=True).stabilizable
