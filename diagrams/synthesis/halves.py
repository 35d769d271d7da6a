"""The poles of the two diagonal blocks in the coordinates [x; e], such as A − BK and A − LC.

The change of coordinates gives A − LC as (A − BK − LC) + BK, in which large gains cancel the
digits of A. So where it matters each block is formed anew from its own gain.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.optimize import linear_sum_assignment

from stateloop.blocks.block import Block
from stateloop.blocks.equations import Linear
from stateloop.blocks.observer import Observer, observer_problem
from stateloop.compensated import double_double
from stateloop.designers.models.bases import solve_accurately
from stateloop.designers.models.characteristic import MOST_STATES, exact_eigenvalues
from stateloop.designers.verification import POLE_TOLERANCE
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.assembly import single_rate
from stateloop.diagrams.model.network import Network
from stateloop.diagrams.synthesis.error_dynamics import ErrorDynamics
from stateloop.diagrams.synthesis.estimates import Estimate, with_perfect_observers
from stateloop.matrices import EPS, Array
from stateloop.rounding import UNCERTAIN, perturbations
from stateloop.schur import eigenvalues
from stateloop.timebase import TimeBase

# Beside the fastest pole, one this slow was asked to lie at the origin.
_AT_REST = 1e-12
# Polynomials are compared well inside the unstable side, and near its edge, where a response is.
_DIRECTIONS = np.exp([0.7j, 1.45j])
# A trial may move a pole a few times less than the true rounding does.
_VISIBLE = POLE_TOLERANCE / 4
# Polynomials this close have simple roots that agree to several digits.
_SAME_POLYNOMIAL = 1e-8


class Half(NamedTuple):
    """A matrix with the eigenvalues of a diagonal block, and what its rounding left out."""

    A: Array
    remainder: Array

    def poles(self, dt: TimeBase) -> Array | None:
        """In twice the precision if the transpose confirms them, or else in decimals.

        None if the matrix is too large for that.
        """
        poles, again = eigenvalues(*self), eigenvalues(self.A.T, self.remainder.T)
        if (change := polynomial_change(poles, again, dt)) <= _SAME_POLYNOMIAL:
            return poles
        if len(self.A) <= MOST_STATES:
            return exact_eigenvalues(*self)
        return poles if change <= UNCERTAIN else None


def controller_half(
    network: Network, estimates: Mapping[str, Estimate], dynamics: ErrorDynamics
) -> Half | None:
    """The loop under perfect observers, closed through its gains in twice the precision.

    None if that is not the upper block, as where a gain acts between the samples.
    """
    ideal = with_perfect_observers(network, dict(estimates))
    gains = {
        name: part.equations.D
        for name, part in network.parts.items()
        if isinstance(part.equations, Linear)
        and not (part.order or name in estimates)
        and not np.isin(part.equations.D, (-1, 0, 1)).all()
    }
    assembly = single_rate(ideal.opened(gains))
    A, B, C, D, _ = assembly.model(
        [port for name in gains for port in ideal.outputs_of(name)],
        [Port(name, port) for name in gains for port in ideal.parts[name].inputs],
    )
    K = linalg.block_diag(np.zeros((0, 0)), *gains.values())
    try:
        closed = double_double((A,), (B, solve_accurately(np.eye(len(K)) - K @ D, K, C)))
    except np.linalg.LinAlgError:
        return None
    x = assembly.state_indices(dynamics.blocks)
    half = Half(*(M[np.ix_(x, x)] for M in closed))
    return half if dynamics.has_block(half.A, slice(dynamics.split)) else None


def observer_half(
    network: Network,
    estimates: Mapping[str, Estimate],
    completed: Mapping[str, Block],
    dynamics: ErrorDynamics,
) -> Half | None:
    """Each observer's A − LC in twice the precision. None if the errors drive each other."""
    own, closed = [np.zeros((0, 0))], [(np.zeros((0, 0)), np.zeros((0, 0)))]
    for name, estimate in estimates.items():
        block, equations = completed[name], network.parts[name].equations
        assert isinstance(block, Observer)
        assert isinstance(equations, Linear)
        problem = observer_problem(block, estimate.model, name)
        own.append(equations.A)
        closed.append(double_double((problem.A.T,), (-block.gain, problem.B.T)))
    if not dynamics.has_block(linalg.block_diag(*own), slice(dynamics.split, None)):
        return None
    return Half(*(linalg.block_diag(*parts) for parts in zip(*closed, strict=True)))


def polynomial_change(poles: Array, others: Array, dt: TimeBase) -> float:
    """The largest relative difference between the polynomials that have these roots.

    Repeated poles scatter under rounding, but their polynomial does not. It is compared on the
    unstable side of the plane, as far out as each pole.
    """
    poles, others = poles - bool(dt), others - bool(dt)
    sizes = np.abs(poles)
    points = np.outer(sizes[sizes > _AT_REST * sizes.max(initial=0)], _DIRECTIONS).reshape(-1, 1)
    with np.errstate(all="ignore"):
        ratio = np.exp(np.log(points - others).sum(axis=1) - np.log(points - poles).sum(axis=1))
    return float(np.abs(ratio - 1).max(initial=0))


def moved_by_rounding(A: Array, terms: Array, poles: Array, dt: TimeBase) -> bool:
    """Whether the last digits of the terms that add up to A move its poles visibly."""
    sizes = np.abs(poles - bool(dt))
    scale = np.where(sizes > EPS**0.5 * sizes.max(), sizes, np.inf)
    for move in perturbations():
        others = eigenvalues(A, move(terms) - terms)
        misses = np.abs(others[:, None] - poles)
        change = polynomial_change(poles, others, dt)
        miss = (misses / scale)[linear_sum_assignment(misses)].max()
        if change > _VISIBLE or (change > UNCERTAIN and miss > _VISIBLE):
            return True
    return False
