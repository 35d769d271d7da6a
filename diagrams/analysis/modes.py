"""Which modes of a model grow, which neither grow nor decay, and which a channel hides.

A delay has infinitely many modes. Above some frequency, though, the gain around the delays is
below 1, and no phase can make the loop encircle −1. Below it, a Padé approximant of high order is
the delay to rounding. By the argument principle, both loops have the same modes that do not decay.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import matrix_balance
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from stateloop.diagrams.analysis.delay_model import DelayModel, Undecided
from stateloop.diagrams.analysis.frequency import (
    Transfer,
    frequency_grid,
    open_response,
    with_headroom,
)
from stateloop.diagrams.model.assembly import Model
from stateloop.errors import DesignError
from stateloop.matrices import EPS, Array
from stateloop.schur import eigenvalues
from stateloop.timebase import TimeBase, decays, grows, growth, s_plane
from stateloop.wording import numbers

# Entries are moved by this share of themselves, to see what their rounding does to the poles.
_ROUNDINGS = 16 * EPS
# A pole is off the boundary if it is this many times as far away as such a change moves it.
_CLEAR = 4
# LAPACK's `eig` needs this wider factor, since one perturbed trial may not show its own error.
_PLAINLY_CLEAR = 1000
# Rounding in a designed gain moves a pole by up to this share of its size.
_INHERITED = 1e-12
# A mode that feedback moves by less than this share of its size is hidden.
_FIXED = 1e-9
# A pole can be tracked only if its error is below this share of its distance to a decaying one.
_SHARP = 1e-3
# A message lists this many poles at most.
_MOST_LISTED = 6
# The eigenvalues of more states than these take minutes.
_MOST_STATES_OF_DELAYS = 2500
# Growing modes are first sought for |s|·delay up to this, where most unstable loops have one.
_FIRST_TRY = 60.0
# Rounding moves a simple pole by less than this share of the largest entry of the balanced A.
_SIMPLE_POLE = 100 * EPS
# Rounding splits an m-fold pole by the m-th root of its size, but changes the coefficients of
# their polynomial by this little at most.
_SAME_POLYNOMIAL = 1e-11
# Neighbouring poles are tested for being one repeated pole at each of these relative distances.
_REACHES = (1e-1, 1e-2, 1e-3, 1e-5, 1e-8)
# A pole at the origin has no size of its own, so it borrows this share of the largest.
_LEAST_SIZE = 1e-6


class NotStable(DesignError):
    """A figure is refused because a mode does not decay."""


@dataclass(frozen=True)
class Modes:
    """The poles of a model, sorted by their growth.

    Attributes
    ----------
    decaying
        With continuous delays, those beyond the loop's bandwidth are the approximant's.
    marginal
        On the boundary, as far as the rounding of the model lets one tell.
    model
        The model that has these poles. None if they were given, or more may grow than are listed.
    chain
        The real part that infinitely many poles approach, if it is not negative.
    """

    decaying: Array
    marginal: Array
    growing: Array
    model: Model | None
    chain: float | None = None

    @property
    def non_decaying(self) -> Array:
        return np.concatenate([self.growing, self.marginal])

    @property
    def stable(self) -> bool | None:
        """None on the boundary."""
        if self.growing.size or self.chain:
            return False
        return None if self.marginal.size or self.chain is not None else True

    def __str__(self) -> str:
        if self.chain is not None:
            return (
                f"infinitely many poles near Re s = {self.chain:.4g}, since the direct gain "
                "around a delay is not below 1"
            )
        marginal = self.marginal
        if self.model is not None and not self.model.dt:
            marginal = marginal.imag * 1j + 0
        poles = np.concatenate([self.growing[::-1], marginal])
        more = len(poles) > _MOST_LISTED
        return f"poles at {numbers(np.sort_complex(poles[:_MOST_LISTED]))}{' and more' * more}"


def find_modes(model: DelayModel, radius: float = 0.0) -> Modes:
    """Decaying poles are true ones for |s| ≤ radius too. Raises `Undecided` beyond its reach."""
    if not model.delays.size:
        return _sorted_poles(model.rational(0))
    if model.dt:
        if (length := sum(model.orders(0))) > _MOST_STATES_OF_DELAYS:
            raise Undecided(
                f"The delays last {length:,} samples, and stability can be decided for "
                f"{_MOST_STATES_OF_DELAYS:,}. Analyse the loop in continuous time, with half a "
                "sample more of delay."
            )
        return _sorted_poles(model.rational(0))
    m, none = len(model.delays), np.zeros(0, dtype=complex)
    direct = _loop_gain(model.D[None, :m, :m], model.delays).item()
    if direct >= 1 - _INHERITED and (_are_equal(model.delays) or model.D[:m, :m].min() >= 0):
        rate = math.log(direct) / model.delays.max() if direct > 1 + _INHERITED else 0.0
        return Modes(none, none, none, None, rate)
    most = _MOST_STATES_OF_DELAYS / 2 / model.delays.sum()
    needed = max(_bandwidth(model), min(radius, most))
    for reach in (_FIRST_TRY / model.delays.sum(), most):
        found = _sorted_poles(model.rational(min(reach, needed)))
        if needed <= reach:
            return found
        if needed > most and (shown := found.growing[np.abs(found.growing) <= reach]).size:
            return Modes(none, none, shown, None)
    where = f"up to {needed:.3g} rad/s" if needed < math.inf else "at any frequency"
    raise Undecided(
        f"Stability cannot be decided: the gain around the delays may reach 1 {where}, and their "
        f"phase can be followed up to {most:.3g} rad/s, where no mode grows. The least change of a "
        "delay may upset such a loop. Roll its gain off sooner."
    )


def modes_of(A: Array, poles: Array, dt: TimeBase) -> Modes:
    """Sort poles that are known better than `eig` finds them. The copies of one are judged as one."""
    if not poles.size:
        return Modes(poles, poles, poles, None)
    size = np.abs(matrix_balance(A, permute=False)[0]).max()
    rounding = max(_SIMPLE_POLE * size, _INHERITED * np.abs(poles).max())
    poles = np.array([pole for pole, times in multiplicities(poles, dt) for _ in range(times)])
    inside, outside = decays(poles, dt, rounding), grows(poles, dt, rounding)
    return Modes(poles[inside], poles[~inside & ~outside], poles[outside], None)


def multiplicities(poles: Array, dt: TimeBase) -> list[tuple[complex, int]]:
    """Each distinct pole with its multiplicity, from left to right."""
    size = np.abs(poles - bool(dt))
    size = np.maximum(size, _LEAST_SIZE * (size.max(initial=0) or 1))
    found, left = [], np.arange(len(poles))
    for reach in _REACHES:
        near = np.abs(poles[left, None] - poles[left]) <= reach * size[left]
        number, labels = connected_components(near, directed=False)
        undecided = []
        for members in (left[labels == group] for group in range(number)):
            centre, scale = complex(poles[members].mean()), size[members].max()
            if np.abs(np.poly((poles[members] - centre) / scale)[1:]).max() <= _SAME_POLYNOMIAL:
                real, imag = (
                    x if abs(x) > _SAME_POLYNOMIAL * scale else 0
                    for x in (centre.real, centre.imag)
                )
                found.append((complex(real, imag), len(members)))
            else:
                undecided += list(members)
        left = np.array(undecided, dtype=int)
    found += [(complex(pole), 1) for pole in poles[left]]
    return sorted(found, key=lambda pair: (pair[0].real, pair[0].imag))


def are_hidden(modes: Modes) -> bool:
    """Whether the model's last channel shows none of its non_decaying modes.

    Feedback around a channel moves every pole of its transfer function, and no other mode.
    """
    if modes.model is None:
        return False
    A, B, C, D, dt = modes.model
    B, C, D, non_decaying = B[:, -1:], C[-1:], D[-1:, -1:], modes.non_decaying
    sizes = np.abs(s_plane(np.concatenate([modes.growing, modes.decaying]), dt))
    points = np.array([*sizes[: len(modes.growing)], sizes.min() if sizes.size else 1.0])
    values, noise = Transfer(DelayModel(A, B, C, 0 * D, dt, np.zeros(0)))(points * np.exp(0.7j))
    if not values.any():
        return True
    feedback = B @ C / (math.pi * (np.abs(values) + noise).max())
    change = _rounding(np.abs(A) + np.abs(feedback))
    moved, *others = (eigenvalues(A - feedback, sign * change) for sign in (0, 1, -1))
    before = (eigenvalues(A, sign * change) for sign in (1, -1))
    apart = np.abs(non_decaying[:, None] - moved)
    own, partners = linear_sum_assignment(apart)
    slack = _FIXED * np.abs(non_decaying - bool(dt)) + _floor(moved, dt)
    for poles, trials in ((moved[partners], others), (non_decaying, before)):
        slack += _CLEAR * np.max([np.abs(poles[:, None] - t).min(axis=1) for t in trials], axis=0)
    # Poles that rounding alone scatters among their neighbours cannot be seen to stay put.
    room = np.abs(non_decaying[:, None] - modes.decaying).min(axis=1, initial=1 if dt else math.inf)
    return bool(np.all((apart[own, partners] <= slack) & (slack <= _SHARP * room)))


def _sorted_poles(model: Model) -> Modes:
    A, dt = model.A, model.dt
    change = _rounding(A)

    def classify(
        solve: Callable[[int], Array], signs: list[int], clear: int
    ) -> tuple[Array, Array]:
        poles = solve(0).astype(complex)
        poles = poles[np.argsort(growth(poles, dt))]
        rates = growth(poles, dt)
        moves = np.max([np.abs(np.sort(growth(solve(s), dt)) - rates) for s in signs], axis=0)
        rounding = clear * moves + _INHERITED * np.abs(poles - bool(dt)) + _floor(poles, dt)
        inner, outer = decays(poles, dt, rounding), grows(poles, dt, rounding)
        # A pole counts as marginal only if every pole between it and the boundary does.
        inner = np.logical_or.accumulate(inner[::-1])[::-1]
        return poles, np.logical_or.accumulate(outer).astype(int) - inner

    poles, side = classify(lambda sign: np.linalg.eigvals(A + sign * change), [1], _PLAINLY_CLEAR)
    if not side.all():
        poles, side = classify(lambda sign: eigenvalues(A, sign * change), [1, -1], _CLEAR)
    return Modes(poles[side < 0], poles[side == 0], np.sort_complex(poles[side > 0]), model)


def _rounding(A: Array) -> Array:
    """A change of each entry by a few roundings, in a fixed pattern that favours no structure."""
    return np.asarray(_ROUNDINGS * A * np.cos(np.arange(A.size) ** 2.0).reshape(A.shape))


def _floor(poles: Array, dt: TimeBase) -> float:
    """What is left of an entry that should have cancelled can move a pole this far."""
    return float(_ROUNDINGS * np.abs(poles).max(initial=bool(dt)))


def _are_equal(delays: Array) -> bool:
    return bool(np.ptp(delays) <= _ROUNDINGS * delays.max())


def _loop_gain(G: Array, delays: Array) -> Array:
    """For each matrix from w to z, a bound on its spectral radius under any phase of the delays."""
    return np.asarray(np.abs(np.linalg.eigvals(G if _are_equal(delays) else np.abs(G))).max(axis=1))


def open_frequencies(model: DelayModel) -> Array:
    """Frequencies that resolve a continuous model whose delays are open, out to its asymptotes."""
    joined = np.linalg.eigvals(model.A + model.B @ model.C[: model.B.shape[1]])
    return frequency_grid(np.linalg.eigvals(model.A) + 0j, np.append(joined, 1 / model.delays))


def _bandwidth(model: DelayModel) -> float:
    """A frequency above which the gain around the delays stays below 1."""
    m, omega = len(model.delays), open_frequencies(model)
    gain = with_headroom(_loop_gain(open_response(model, omega)[:, :m, :m], model.delays))
    last = np.flatnonzero(gain >= 1 - _INHERITED).max(initial=-1)
    return max(float(np.append(omega, math.inf)[last + 1]), 1 / model.delays.max())
