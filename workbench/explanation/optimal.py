"""LQR and the Kalman filter: the Riccati equation, and the gain from its solution."""

import numpy as np

from stateloop.designers.kalman import Kalman
from stateloop.designers.lqr import LQR
from stateloop.designers.matrix_equations.riccati import expand_weight
from stateloop.designers.problem import Problem
from stateloop.matrices import EPS, Array, matrix
from stateloop.workbench.explanation import exact as ex
from stateloop.workbench.explanation.modes import fits
from stateloop.workbench.explanation.pair import Pair
from stateloop.workbench.explanation.steps import Section, math


def riccati(section: Section, pair: Pair, designer: LQR | Kalman, P: Array) -> Array:
    """Returns the gain that the formula gives from the designer's P."""
    problem, dt = pair.problem, pair.problem.dt
    A, B, b = problem.A, problem.B, pair.b
    current = False
    if isinstance(designer, Kalman) and problem.estimation is not None:
        current = bool(problem.estimation.current)
        B, b = problem.estimation.C.T, b.removesuffix(pair.a) if current else b
    Q, R, N = _weights(problem, designer)
    crossed = bool(N.any())
    letters = {
        "a": pair.a,
        "b": f"({b})" if pair.current and not current else b,
        "N": " + N" * crossed,
    }
    if isinstance(designer, Kalman):
        section.say(
            "The Kalman filter has the least error variance under noise of @ $Q$ on the state and "
            "$R$ on the measurement@.",
            "covariance" if dt else "intensity",
            ", with the cross term N" * crossed,
        )
    elif pair.dual:
        section.say("LQR solves the dual problem, with the weights $Q$ and $R$.")
    else:
        section.say("LQR minimises the cost")
        cost = "x^TQx + u^TRu" + " + 2x^TNu" * crossed
        section.show("J = ∑(@)" if dt else "J = ∫(@)dt", cost)
    if fits(Q, R):
        cross = math(",~N = @", ex.matrix(N)) if crossed else ()
        section.show("Q = @,~R = @@", ex.matrix(Q), ex.matrix(R), cross)

    coupling, weight = (A.T @ P @ B + N, R + B.T @ P @ B) if dt else (P @ B + N, R)
    G = np.linalg.solve(weight, coupling.T)
    terms = [A.T @ P @ A, -P] if dt else [A.T @ P, P @ A]
    terms += [-coupling @ G, Q]
    equation, formula = (text.format(**letters) for text in _formulas(pair, crossed))
    section.say("The Riccati equation is")
    section.show(equation)
    size = max(np.abs(term).max() for term in terms) or 1.0
    section.say(
        "Its stabilising solution is found numerically. Put back in, it leaves at most $@$ of the "
        "largest term.",
        math("10^@", _exponent(np.abs(sum(terms)).max() / size)),
    )
    if fits(P):
        section.show("P = @", ex.matrix(P))
    if current:
        G = np.linalg.solve(weight, B.T @ P)
        formula = "L = P{b}^T({b}P{b}^T + R)^{{−1}}".format(**letters)
    section.say("The gain follows from $P$:")
    section.show("@@", formula, math(" = @", ex.matrix(pair.upright(G))) if fits(G) else ())
    return np.asarray(G)


def _formulas(pair: Pair, crossed: bool) -> tuple[str, str]:
    def grouped(term: str) -> str:
        return f"({term}{{N}})" if crossed else term

    if pair.dual:
        coupling = grouped("{a}P{b}^T" if pair.problem.dt else "P{b}^T")
        inverse = "({b}P{b}^T + R)^{{−1}}" if pair.problem.dt else "R^{{−1}}"
        linear = "{a}P{a}^T − P" if pair.problem.dt else "{a}P + P{a}^T"
        plain = "{b}P{a}^T" if pair.problem.dt else "{b}P"
    else:
        coupling = grouped("{a}^TP{b}" if pair.problem.dt else "P{b}")
        inverse = "({b}^TP{b} + R)^{{−1}}" if pair.problem.dt else "R^{{−1}}"
        linear = "{a}^TP{a} − P" if pair.problem.dt else "{a}^TP + P{a}"
        plain = "{b}^TP{a}" if pair.problem.dt else "{b}^TP"
    transposed = f"{coupling}^T" if crossed else plain
    gain = f"L = {coupling}{inverse}" if pair.dual else f"K = {inverse}{transposed}"
    return f"{linear} − {coupling}{inverse}{transposed} + Q = 0", gain


def _weights(problem: Problem, designer: LQR | Kalman) -> tuple[Array, Array, Array]:
    """Q, R and N on the problem's own states."""
    n, m = problem.B.shape
    if isinstance(designer, Kalman):
        Q, R = designer.process, designer.measurement
        G = np.eye(n) if designer.G is None else matrix(designer.G, "G", n)
    else:
        Q, R = designer.Q, designer.R
        G = np.eye(n) if problem.reading is None else problem.reading.T
    k = G.shape[1]
    crossed = designer.N is not None and designer.N.any()
    N = matrix(designer.N, "N", k, m) if crossed else np.zeros((k, m))
    return G @ expand_weight(Q, k, "Q", "") @ G.T, expand_weight(R, m, "R", ""), G @ N


def _exponent(residual: float) -> str:
    """That of the next power of ten."""
    return str(int(np.ceil(np.log10(max(residual, EPS))))).replace("-", "−")
