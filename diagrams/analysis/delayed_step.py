"""The step figures of a channel with true delays."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from stateloop.designers.step_response.curve import checked_levels, read_figures
from stateloop.designers.step_response.pieces import Pieces
from stateloop.diagrams.analysis.delay_model import DelayModel
from stateloop.diagrams.analysis.frequency import Transfer
from stateloop.diagrams.analysis.lifting import Lifting
from stateloop.diagrams.analysis.method_of_steps import NODES, TO_CHEBYSHEV, step_pieces
from stateloop.diagrams.analysis.modes import NotStable, are_hidden, find_modes
from stateloop.errors import DesignError, warn
from stateloop.matrices import Array
from stateloop.timebase import s_plane

# A response has settled once it stays this near its final value, relative to its largest error.
_SETTLED = 1e-8
# A bound on rounding above this share of the response may reach the digits that are read.
_INACCURATE = 1e-4
# A piece spans at most 2 rad of the fastest continuous mode, so its polynomial is exact to rounding.
_TURN = 2.0
_MOST_PIECES = 1_000_000
_SAMPLES_AT_ONCE = 64


@np.errstate(under="ignore")
def delayed_step_figures(
    channel: DelayModel | Lifting, threshold: float, rise: Any
) -> dict[str, float]:
    """Those of the response as polynomial pieces, followed until it has settled."""
    band = checked_levels(threshold, rise)[0]
    if isinstance(channel, Lifting):
        instants, ends = _instants(channel)
        model = _drop_unconnected(channel.output_at(instants))
        pieces = _sampled_pieces(model, ends)
    else:
        model = _drop_unconnected(channel)
        if not model.delays.size:
            # The method of steps sizes its first step by a delay, so add one that is unconnected.
            n = len(model.A)
            S = np.insert(np.insert(model.matrix, n, 0, axis=0), n, 0, axis=1)
            model = replace(model.with_matrix(S, n), delays=channel.delays[:1])
        pieces = ((np.array([end]), y[None]) for end, y in step_pieces(model))
    final, noise = _final_value(model)

    edges, errors, largest, since = [np.zeros(1)], [], abs(final), 0.0
    memory = model.delays.sum() + model.dt * (len(model.A) + 1)
    for times, y in pieces:
        edges.append(times)
        errors.append(y - final)
        size, now = np.abs(errors[-1]).max(), times[-1]
        largest = max(largest, size)
        if size > max(min(_SETTLED * largest, band / 100 * (abs(final) or largest)), noise):
            since = now
        elif now - since > max(memory, since / 8):
            if noise > _INACCURATE * largest:
                warn(
                    [
                        f"The step figures may be off by {100 * noise / largest:.2g}%: the system "
                        "is so sensitive that the rounding of its own entries moves them."
                    ]
                )
            coefficients = np.concatenate(errors) @ TO_CHEBYSHEV.T * (-1 if final < 0 else 1)
            negligible = max(_SETTLED, noise / largest if largest else 0)
            curve = Pieces(np.concatenate(edges), coefficients, negligible)
            return read_figures(curve, final, threshold, rise)
    raise DesignError(
        f"The step response rings too long to follow: it has not settled after {edges[-1][-1]:.4g} "
        "s, or rounding keeps it moving. Look at the part that matters with simulate."
    )


def _final_value(model: DelayModel) -> tuple[float, float]:
    """It comes with a bound on its rounding. A response that has none is refused."""
    rows = [*range(len(model.delays)), -1]
    model = replace(model, C=model.C[rows], D=model.D[rows])
    modes = find_modes(model)
    if modes.stable is False or (modes.stable is None and not are_hidden(modes)):
        how = "unstable" if modes.stable is False else "not stable"
        raise NotStable(f"The step response never settles: the system is {how}, with {modes}.")
    T = Transfer(model)
    if modes.stable:
        value, noise = (found.item() for found in T(np.zeros(1, dtype=complex)))
    else:
        value, noise = T.limit(0, s_plane(modes.decaying, model.dt))
    return (value.real if abs(value) > noise else 0.0), noise


def _drop_unconnected(model: DelayModel) -> DelayModel:
    """Without the states and delays that lie on no path from the input to an output."""
    S, n, inner = model.matrix, len(model.A), len(model.A) + len(model.delays)
    drives = np.vstack([S[:inner] != 0, S[inner:].any(axis=0)])
    seen, reached = (
        breadth_first_order(sparse.csr_array(graph), inner, return_predecessors=False)
        for graph in (drives, drives.T)
    )
    kept = np.intersect1d(seen, reached)[:-1]
    S = S[np.ix_([*kept, *range(inner, len(S))], [*kept, inner])]
    return replace(
        model.with_matrix(S, int((kept < n).sum())), delays=model.delays[kept[kept >= n] - n]
    )


def _instants(lifting: Lifting) -> tuple[list[tuple[float, float]], Array]:
    """The nodes of the pieces of one period, and where each piece ends, in samples."""
    instants, ends = [], []
    for edge, following in itertools.pairwise(lifting.edges):
        for start, end in itertools.pairwise(lifting.smooth_steps(following - edge, _TURN)):
            instants += [(edge, float(since)) for since in start + (end - start) * (NODES + 1) / 2]
            ends.append(edge + end)
    return instants, np.array(ends)


def _sampled_pieces(model: DelayModel, ends: Array) -> Iterator[tuple[Array, Array]]:
    A, B, C, D, dt = model.rational(0)
    transition = sparse.csr_array(A) if len(A) > _SAMPLES_AT_ONCE else A
    states = np.zeros((_SAMPLES_AT_ONCE + 1, len(A)))
    for first in range(0, _MOST_PIECES // len(ends), _SAMPLES_AT_ONCE):
        states[0] = states[-1]
        for k in range(_SAMPLES_AT_ONCE):
            states[k + 1] = transition @ states[k] + B[:, 0]
        times = (first + np.arange(_SAMPLES_AT_ONCE)[:, None] + ends) * dt
        yield times.ravel(), (states[:-1] @ C.T + D[:, 0]).reshape(-1, len(NODES))
