"""Requested poles, put to MATLAB's own place and acker."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from stateloop.designers.poles import Poles, self_conjugate
from stateloop.designers.problem import Problem
from stateloop.designers.structure.controllability import stabilizable_split
from stateloop.diagrams.analysis.loop_structure import LoopGain
from stateloop.matlab.exporting.syntax import Page
from stateloop.matrices import Array
from stateloop.schur import balancing
from stateloop.wording import count, numbers

# MATLAB's place inverts the eigenvectors, which poles this close together make singular.
_CLUSTER = 1e-3
# Relative to the fastest mode, two that are this close are copies up to rounding.
_TWINS = 1e-7
_MIXTURES = 20


@dataclass(frozen=True)
class Pair:
    """The script's expressions for the A and B of a problem; for an observer, the dual ones."""

    A: str
    B: str


@dataclass(frozen=True)
class Answer:
    """An expression for the G of A − B·G, the poles it should give, and whether no other G does."""

    G: str
    poles: str | None = None
    unique: bool = True


def write_placement(page: Page, gain: LoopGain, pair: Pair) -> Answer:
    """Place the requested poles on the part of the pair that can be moved."""
    problem, designer = gain.problem, gain.designer
    assert gain.design is not None and gain.design.requested is not None
    parts, poles = stabilizable_split(problem), gain.design.requested
    (n, m), fixed = problem.B.shape, parts.fixed()[0]
    if fixed.size:
        taken = linear_sum_assignment(np.abs(fixed[:, None] - poles))[1]
        poles = self_conjugate(np.delete(poles, taken))
    letter = "p_obs" if problem.estimation else "p"
    if not isinstance(designer, Poles):
        page.comment(f"stateloop's {type(designer).__name__} chose these poles.")
    if isinstance(designer, Poles) and designer.plane == "s" and problem.dt and not fixed.size:
        p = page.define(letter, f"exp({page.define(f'{letter}_s', designer.poles)}*Ts)")
    else:
        p = page.define(letter, poles if poles.size else "[]")
    if not fixed.size:
        return Answer(_call(page, pair, p, problem.A, problem.B, poles, problem), p, m == 1)

    page.comment(
        f"No gain moves {count(len(fixed), 'mode')}, at {_ascii(numbers(fixed))}. "
        "The columns of T span the rest."
    )
    every = f"[{p}, {page.define('p_fixed', fixed)}]"
    if not parts.rank:
        return Answer(f"zeros({m}, {n})", every, False)
    page.code(
        f"W = {pair.A} - eye({n})*trace({pair.A})/{n};",
        f"[T, ~, ~] = svd(ctrb(W/(norm(W) + realmin), {pair.B}));",
        f"T = T(:, 1:{parts.rank});",
    )
    T = np.linalg.qr(parts.scale[:, None] * parts.reached)[0]
    inner = Pair(f"T'*{pair.A}*T", f"T'*{pair.B}")
    call = _call(page, inner, p, T.T @ problem.A @ T, T.T @ problem.B, poles, problem)
    return Answer(f"{call}*T'", every, False)


def _call(
    page: Page, pair: Pair, p: str, A: Array, B: Array, poles: Array, problem: Problem
) -> str:
    (n, m), origin = B.shape, bool(problem.dt)
    near = np.abs(poles[:, None] - poles) <= _CLUSTER * np.abs(poles - origin)
    if near.sum(axis=1).max() <= np.linalg.matrix_rank(B):
        if m == 1 or n == 1 or not _has_twins(A - origin * np.eye(n)):
            return f"place({pair.A}, {pair.B}, {p})"
        page.comment(
            "With several inputs, Octave's place can fail on a repeated mode. "
            "A first feedback K0 parts the copies."
        )
        K0 = page.define("K0", _separating_gain(A - origin * np.eye(n), B, poles - origin))
        return f"({K0} + place({pair.A} - {pair.B}*{K0}, {pair.B}, {p}))"
    page.comment("MATLAB's place refuses poles that repeat this often, so acker places them.")
    shifted = pair.A
    if origin:
        page.comment("Shifting by 1 keeps its digits where the poles crowd around z = 1.")
        shifted, p = f"{pair.A} - eye({n})", f"{p} - 1"
    if m == 1:
        return f"acker({shifted}, {pair.B}, {p})"
    page.comment("It takes one input: after the feedback K0, the mixture v reaches every mode.")
    first, mixture = _one_input(A - origin * np.eye(n), B, poles - origin)
    K0, v = page.define("K0", first), page.define("v", mixture)
    return f"({K0} + {v}*acker({shifted} - {pair.B}*{K0}, {pair.B}*{v}, {p}))"


def _has_twins(A: Array) -> bool:
    modes = np.linalg.eigvals(A)
    return bool((np.abs(modes[:, None] - modes) <= _TWINS * np.abs(modes).max()).sum() > len(A))


def _separating_gain(A: Array, B: Array, poles: Array) -> Array:
    """A gain that moves the modes by a share of the slowest pole, in the units of balanced states."""
    scale = balancing(A)
    rate = np.abs(poles[poles != 0]).min() if poles.any() else 1.0
    size = 2.0 ** np.floor(np.log2(rate / np.linalg.norm(B / scale[:, None], 2)))
    return np.asarray(size * np.random.default_rng(0).integers(-9, 10, B.T.shape) / 16 / scale)


def _one_input(A: Array, B: Array, poles: Array) -> tuple[Array, Array]:
    """K₀ and v that make (A − BK₀, Bv) well controllable. Almost any do (Heymann's lemma)."""
    (n, m), random = B.shape, np.random.default_rng(0)
    rate = max(np.abs(poles).max(), np.abs(np.linalg.eigvals(A)).max()) or 1.0
    size = 2.0 ** np.round(np.log2(rate / np.linalg.norm(B, 2)))

    def condition(choice: tuple[Array, Array]) -> float:
        closed, columns = (A - B @ choice[0]) / rate, [B @ choice[1]]
        for _ in range(n - 1):
            columns.append(closed @ columns[-1])
        return float(np.nan_to_num(np.linalg.cond(np.hstack(columns)), nan=np.inf))

    choices = [
        (
            size * bool(i % 4) * random.integers(-4, 5, (m, n)) / 4,
            random.integers(1, 5, (m, 1)) * 1.0,
        )
        for i in range(_MIXTURES)
    ]
    return min(choices, key=condition)


def _ascii(text: str) -> str:
    return text.replace("−", "-").replace("±", "+/-")
