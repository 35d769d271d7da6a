"""LQR and Kalman gains, put to MATLAB's own lqr and dlqr."""

import numpy as np

from stateloop.designers.kalman import Kalman
from stateloop.designers.lqr import LQR
from stateloop.designers.matrix_equations import riccati
from stateloop.diagrams.analysis.loop_structure import LoopGain
from stateloop.matlab.exporting.comparing import relative_gap
from stateloop.matlab.exporting.syntax import Page, number
from stateloop.matlab.exporting.synthesis import Answer, Pair
from stateloop.matrices import EPS, Array

# Where a plain Riccati solver is further than this from our gain, the script's may come near the
# tolerance, and its answer is refined.
_PLAIN_SUFFICES = 1e-10
_NEWTON_STEPS = 3
_LONGEST_DIAGONAL = 80


def write_lqr(page: Page, designer: LQR, gain: LoopGain, pair: Pair, reading: str | None) -> Answer:
    """The LQR gain. The weights act on `reading`·x where K's input is more than the states."""
    problem = gain.problem
    n, m = problem.B.shape
    entry = np.eye(n) if problem.reading is None else problem.reading.T
    weights = _weights(designer.Q, designer.R, designer.N, entry.shape[1], m)
    Q, R, N = _state_weight(page, ("Q", "R"), weights, reading and f"{reading}'")
    call = f"{'dlqr' if problem.dt else 'lqr'}({pair.A}, {pair.B}, {Q}, {R}{f', {N}' if N else ''})"
    if _is_plain(gain, problem.B, entry, weights):
        return Answer(call)
    _refine(page, gain, pair, (Q, R, N))
    return Answer("G")


def write_kalman(page: Page, designer: Kalman, gain: LoopGain, A: str, C: str) -> Answer:
    """The Kalman gain, as the LQR gain of the dual pair."""
    problem = gain.problem
    assert problem.estimation is not None
    n, p = problem.B.shape
    entry = np.eye(n) if designer.G is None else designer.G.reshape(n, -1)
    page.comment("The Kalman filter is the regulator of the dual pair.")
    weights = _weights(designer.process, designer.measurement, designer.N, entry.shape[1], p)
    G = None if designer.G is None else page.define("Gn", entry)
    Q, R, N = _state_weight(page, ("Qn", "Rn"), weights, G)
    call = f"{'dlqr' if problem.dt else 'lqr'}({A}', {C}', {Q}, {R}{f', {N}' if N else ''})"
    if not _is_plain(gain, problem.estimation.C.T, entry, weights):
        _refine(page, gain, Pair(f"{A}'", f"{C}'"), (Q, R, N))
        call = "G"
    elif problem.estimation.current:
        page.code(f"[~, P] = {call};")
    return Answer(f"(({C}*P*{C}' + {R})\\({C}*P))" if problem.estimation.current else call)


def _weights(Q: Array, R: Array, N: Array | None, n: int, m: int) -> tuple[Array, Array, Array]:
    cross = N.reshape(n, m) if N is not None and N.any() else np.zeros((n, m))
    return riccati.expand_weight(Q, n, "Q", ""), riccati.expand_weight(R, m, "R", ""), cross


def _state_weight(
    page: Page, letters: tuple[str, str], weights: tuple[Array, Array, Array], entry: str | None
) -> tuple[str, str, str | None]:
    """Write the weights. Returns them as they act on the states, through `entry`."""
    Q, R = (page.define(x, _short(value)) for x, value in zip(letters, weights, strict=False))
    N = page.define("N", weights[2]) if weights[2].any() else None
    if entry:
        page.code(f"W = {entry}*{Q}*{_transpose(entry)};")
        Q, N = page.define(f"{letters[0]}x", "(W + W')/2"), N and f"{entry}*{N}"
    return Q, R, N


def _short(weight: Array) -> Array | str:
    diagonal = np.diag(weight)
    if len(weight) == 1 or (weight != np.diag(diagonal)).any():
        return weight
    if (diagonal == diagonal[0]).all():
        return f"{number(diagonal[0])}*eye({len(weight)})".removeprefix("1*")
    entries = ", ".join(map(number, diagonal))
    return f"diag([{entries}])" if len(entries) <= _LONGEST_DIAGONAL else weight


def _is_plain(gain: LoopGain, B: Array, entry: Array, weights: tuple[Array, Array, Array]) -> bool:
    """Whether SLICOT's SB02OD, which Octave calls, solves this Riccati equation well enough."""
    from slycot import sb02od
    from slycot.exceptions import SlycotError

    assert gain.design is not None
    A, dt = gain.problem.A, gain.problem.dt
    Q, R, N = entry @ weights[0] @ entry.T, weights[1], entry @ weights[2]

    def gain_of(P: Array) -> Array:
        left, right = (R + B.T @ P @ B, B.T @ P @ A) if dt else (R, B.T @ P)
        return np.linalg.solve(left, right + N.T)

    copies = [np.array(matrix, order="F") for matrix in (A, B, Q, R, N)]
    try:
        P = sb02od(*B.shape, *copies[:4], "D" if dt else "C", L=copies[4])[0]
        return relative_gap(gain_of(P), gain_of(gain.design.details["P"])) <= _PLAIN_SUFFICES
    except (SlycotError, np.linalg.LinAlgError):
        return False


def _refine(page: Page, gain: LoopGain, pair: Pair, weights: tuple[str, str, str | None]) -> None:
    """Write a scaled solution and Newton's method, which leave the gain in G and Riccati's in P."""
    assert gain.design is not None
    (Q, R, N), discrete = weights, bool(gain.problem.dt)
    costs = np.abs(np.diag(gain.design.details["P"]))
    costs = np.maximum(costs, EPS * costs.max() or 1.0)
    page.comment(
        "Riccati solvers lose digits on this problem. So it is solved in units that give the "
        "states like costs, and Newton's method refines the answer. The units do not change it."
    )
    exponents = page.define("exponents", np.round(-np.log2(costs) / 2))
    page.code(
        f"T = diag(2.^{exponents});  Ti = diag(2.^-{exponents});",
        f"As = Ti*{pair.A}*T;  Bs = Ti*{pair.B};  Qs = T*{Q}*T;",
        f"Ns = T*{N};" if N else "Ns = zeros(size(Bs));",
        f"G = {'dlqr' if discrete else 'lqr'}(As, Bs, Qs, {R}, Ns);",
        f"for newton = 1:{_NEWTON_STEPS}",
        f"    W = Qs + G'*{R}*G - 2*Ns*G;",
        f"    P = {'dlyap' if discrete else 'lyap'}((As - Bs*G)', (W + W')/2);",
        f"    G = ({R} + Bs'*P*Bs)\\(Bs'*P*As + Ns');"
        if discrete
        else f"    G = {R}\\(Bs'*P + Ns');",
        "end",
        "G = G*Ti;  P = Ti*P*Ti;",
    )


def _transpose(factor: str) -> str:
    return factor[:-1] if factor.endswith("'") else f"{factor}'"
