"""The linear relations on z that hold while no limiter switches and no sample is taken."""

from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np

from stateloop.diagrams.model.elimination import dense, eliminate
from stateloop.diagrams.model.exosystem import Exosystem
from stateloop.diagrams.model.state_vector import StateVector, groups_in_order
from stateloop.errors import SimulationError
from stateloop.exponential import Exponential
from stateloop.matrices import Array
from stateloop.rounding import Perturbation, perturbations, uncertainty_text
from stateloop.schur import eigenvalues
from stateloop.stepping import Basis, stepping_basis
from stateloop.wording import listing

# If a change in the last digits moves the fastest pole by this share, rounding has made that pole.
_UNKNOWN_SPEED = 0.1


@dataclass(frozen=True, eq=False)
class Mode:
    """The linear relations that hold between two events.

    Attributes
    ----------
    M
        ż = M·z, apart from the states of nonlinear parts.
    free
        The assembly's free signals, as rows on z.
    inputs
        By part, its stacked inputs as rows on z.
    u, y
        The input and output of each limiter channel, as rows on z.
    order
        The nonlinear outputs to compute, in groups. A group marked True is an algebraic loop.
    horizon
        The longest that the relations may hold.
    """

    M: Array
    free: Array
    inputs: dict[str, Array]
    u: Array
    y: Array
    order: list[tuple[list[str], bool]]
    horizon: float

    @cached_property
    def basis(self) -> Basis:
        return checked_basis(self.M, self.horizon)

    @cached_property
    def exponential(self) -> Exponential:
        """That of M in `basis`."""
        return Exponential(self.basis.A)

    @cached_property
    def poles(self) -> Array:
        return np.linalg.eigvals(self.basis.A)


def checked_basis(A: Array, horizon: float) -> Basis:
    """The basis for a run whose step is set by A's fastest pole, unless rounding made that pole.

    Such a run could take hours, for a result without one right digit.
    """
    basis = stepping_basis(A, horizon)
    if basis.exposure > 1 and (own := np.abs(eigenvalues(A)).max()) * horizon > 1:
        moved = [np.abs(eigenvalues(perturb(A))).max() for perturb in perturbations()]
        if (change := np.abs(np.subtract(moved, own)).max() / own) > _UNKNOWN_SPEED:
            raise SimulationError(uncertainty_text("the loop's fastest pole", change))
    return basis


def close_loops(
    vector: StateVector,
    exosystem: Exosystem,
    slopes: tuple[float, ...],
    due: tuple[str, ...],
    horizon: float,
    perturb: Perturbation,
) -> Mode:
    """Solve for the assembly's free signals, v = G·[x; v] + P·z."""
    flow, n, count, z = vector.flow, vector.flow.order, len(vector.owners), np.eye(vector.size)
    G, P = np.zeros((count, n + count)), np.zeros((count, vector.size))
    P[flow.columns(exosystem.ports) - n, vector.generator] = exosystem.H
    limited = [vector.columns[name][channel] for name, _, channel in vector.channels]
    guarded = np.array([vector.inputs[name][channel] for name, _, channel in vector.channels])
    guarded = guarded.reshape(-1, n + count)
    G[limited], P[limited] = np.array(slopes)[:, None] * guarded, z[vector.level]
    active = []
    for name, outputs in vector.outputs.items():
        P[outputs.computed] = z[vector.computed[name]]
        if name in vector.held and name not in due:
            P[outputs.affine] = z[vector.held[name]]
            continue
        G[outputs.affine] = outputs.D @ vector.inputs[name]
        P[outputs.affine, vector.states.get(name, slice(0))] = outputs.C
        P[outputs.affine, vector.one] = outputs.offset
        if outputs.graph is not None:
            active.append(name)
    P[:, :n] += G[:, :n]

    def refusal(rows: Array) -> SimulationError:
        names = listing(dict.fromkeys(vector.owners[row] for row in rows))
        return SimulationError(f"the algebraic loop through {names} has no single solution.")

    whole = np.vstack([z[:n], dense(eliminate(G[:, n:], P, refusal))])
    _refuse_several_solutions(G[:, n:], limited, vector.owners)

    M = np.zeros((vector.size, vector.size))
    M[:n], M[vector.level] = perturb(dense(flow.F) @ whole), z[vector.ramp]
    M[vector.generator, vector.generator] = exosystem.S
    inputs = {name: rows @ whole for name, rows in vector.inputs.items()}
    order = _order(vector, active, inputs)
    return Mode(M, whole[n:], inputs, guarded @ whole, whole[n:][limited], order, horizon)


def _refuse_several_solutions(G: Array, limited: list[int], owners: list[str]) -> None:
    """A loop has one solution only if its determinant keeps its sign as the limiters switch."""
    if not G[limited].any():
        return
    stuck, identity = G.copy(), np.eye(len(G))
    stuck[limited] = 0
    if np.linalg.slogdet(identity - G)[0] * np.linalg.slogdet(identity - stuck)[0] < 0:
        names = listing(dict.fromkeys(owners[row] for row in limited if G[row].any()))
        raise SimulationError(
            f"the algebraic loop through {names} has several solutions, since its gain is above "
            "1. Change its sign, or put a block with a state, such as a fast lag, into the loop."
        )


def _order(
    vector: StateVector, active: list[str], inputs: dict[str, Array]
) -> list[tuple[list[str], bool]]:
    graph = nx.DiGraph()
    graph.add_nodes_from(active)
    for name in active:
        outputs = vector.outputs[name]
        if outputs.graph is not None and outputs.feedthrough:
            read = inputs[name][outputs.graph.reads("u")]
            graph.add_edges_from((n, name) for n in active if read[:, vector.computed[n]].any())
    return list(groups_in_order(graph))
