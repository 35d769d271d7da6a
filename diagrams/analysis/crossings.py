"""Where a loop's Nyquist curve crosses the real axis and the unit circle.

Both are found on T = L/(1 + L), which is stable and so has no pole on the axis. A gain k puts a
pole on the axis where 1 + (k − 1)·T = 0, and |L| = 1 where Re T = ½.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from stateloop.diagrams.analysis.delay_model import DelayModel
from stateloop.diagrams.analysis.frequency import (
    Transfer,
    frequency_grid,
    open_response,
    with_headroom,
)
from stateloop.diagrams.analysis.modes import Modes, open_frequencies
from stateloop.matrices import EPS, Array
from stateloop.timebase import s_plane

# A gain margin beyond this factor, up or down, is an infinite one made finite by rounding.
_NO_LIMIT = 1e10
# An interval is halved while T at its middle is off the chord by this share of T or of 1 − T.
_BEND = 0.1
_MOST_HALVINGS = _MOST_ITERATIONS = 50
# The phase of the delays, in rad: between neighbouring frequencies, across the first band of
# frequencies searched, and across all bands.
_TURN, _FIRST_BAND, _MOST_RADIANS = 0.5, 16.0, 1e5
# At this multiple of its fastest pole, a loop's response is that of its direct gains and delays.
_SETTLED = 100
# The signs ±1 of the delays are tried in this many combinations: all of them for ten delays.
_MOST_PATTERNS = 1024
# Margins that agree to this share count as one, reported at the lowest of their frequencies.
_TIE = 1e-9
# In this direction from the origin, T is well clear of every mode on the axis.
_OFF_AXIS = np.exp(0.7j)


class Crossing(NamedTuple):
    """A gain factor, or a lag in radians; its frequency; and how far rounding may have moved it."""

    value: float
    omega: float
    error: float


@dataclass
class Crossings:
    """The factors and the lags that put a pole on the boundary.

    Attributes
    ----------
    unit_gain_at_infinity
        Whether |L| is 1 or more at frequencies as high as one likes.
    unsearched
        The frequency above which a crossing was neither found nor ruled out.
    blur
        The largest error of T at any frequency, relative to the larger of |T| and 1.
    """

    factors: list[Crossing] = field(default_factory=list)
    lags: list[Crossing] = field(default_factory=list)
    unit_gain_at_infinity: bool = False
    unsearched: float = math.inf
    blur: float = 0.0

    @property
    def lower(self) -> Crossing:
        below = [c for c in self.factors if 1 / _NO_LIMIT < c.value < 1]
        return _first(below, max, 0.0)

    @property
    def upper(self) -> Crossing:
        return _first([c for c in self.factors if 1 < c.value < _NO_LIMIT], min, math.inf)

    @property
    def phase(self) -> Crossing:
        shifts = [c._replace(value=min(c.value, math.tau - c.value)) for c in self.lags]
        return _first(shifts, min, math.inf)

    def add_real(self, T: float, omega: float, noise: float) -> None:
        # Where T is 0 or 1 but for rounding, the factor is infinite or zero.
        if min(abs(T), abs(T - 1)) > noise:
            self.factors.append(Crossing(1 - 1 / T, omega, noise / T**2))

    def search(self, T: Transfer, omega: Array, reported: float | None = None) -> None:
        """Add those within the span of these frequencies."""
        omega, values, noise = _refine_grid(T, omega)
        self.blur = float(np.nanmax(noise / np.maximum(np.abs(values), 1), initial=self.blur))
        for part in (_off_axis, _off_circle):
            # The sign of a value below its rounding error means nothing.
            sure = np.abs(part(values)) > noise
            at, f = omega[sure], part(values[sure])
            k = np.flatnonzero((f[:-1] > 0) != (f[1:] > 0))
            if not k.size:
                continue
            roots, found, errors = _roots(T, part, at[k], at[k + 1], f[k], f[k + 1])
            # An error of T moves the crossing along the curve, and the more so at a flat angle.
            errors = errors * np.abs(np.diff(values[sure])[k] / np.diff(f)[k])
            for w, value, error in zip(
                roots.tolist(), found.tolist(), errors.tolist(), strict=True
            ):
                if part is _off_axis:
                    self.add_real(value.real, reported or w, error)
                else:
                    lag = float(np.angle(value / (value - 1))) % math.tau
                    self.lags.append(Crossing(lag, reported or w, error / abs(value) ** 2))


def find_crossings(loop: DelayModel, closed: DelayModel, modes: Modes) -> Crossings:
    """Those of L = `loop`, given T = `closed` and its modes, of which none that lasts shows."""
    T, found, dt = Transfer(closed), Crossings(), closed.dt
    poles = s_plane(np.concatenate([modes.decaying, modes.growing]), dt)
    marginal = s_plane(modes.marginal, dt)
    for end in (0.0, math.pi / dt) if dt else (0.0,):
        values, noise = T(np.array([1j * end]))
        value, error = values.item(), noise.item()
        if marginal.size:
            value, error = T.limit(1j * end, poles)
        found.add_real(value.real, end, error)
    if dt:
        top = math.pi / dt
        # The curve ends on the real axis, so a crossing just before needs points just before.
        omega = np.concatenate(
            [
                frequency_grid(poles, np.array([top])),
                top - frequency_grid(poles - 1j * top, np.array([top])),
                np.arange(0, top, _TURN / (dt * len(closed.A) + closed.delays.sum() + dt)),
            ]
        )
        found.search(T, np.unique(omega[(omega > 0) & (omega < top)]))
    elif closed.delays.size:
        _search_with_delays(found, loop, closed, poles)
    else:
        found.add_real(closed.D.item(), math.inf, 0.0)
        found.unit_gain_at_infinity = abs(loop.D.item()) >= 1
        found.search(T, frequency_grid(poles, np.zeros(0)))
    if marginal.size:
        # Beside a hidden mode the equations are nearly singular, which says nothing about the loop.
        values, noise = T(_OFF_AXIS * (np.abs(poles) if poles.size else np.ones(1) / (dt or 1)))
        found.blur = float(np.nanmax(noise / np.maximum(np.abs(values), 1), initial=0))
    return found


def _search_with_delays(
    found: Crossings, loop: DelayModel, closed: DelayModel, poles: Array
) -> None:
    """Band after band, for as long as any phase of the delays could give a nearer limit."""
    T, total, loop = Transfer(closed), closed.delays.sum(), loop.balanced()
    _search_at_infinity(found, closed)
    own = np.concatenate([np.linalg.eigvals(model.A) for model in (loop, closed)])
    coarse = np.union1d(open_frequencies(loop), frequency_grid(np.append(poles, own), np.zeros(0)))
    centre, radius = _disc(open_response(loop, coarse), loop.delays)
    on_circle = _touches(np.abs(centre) - 1, radius)
    on_axis = _touches(centre.imag, radius)
    leftmost = with_headroom(np.minimum(radius - centre.real, 1 / EPS))
    settled = _SETTLED * max(np.abs(own).max(initial=0), 1 / loop.delays.min())
    if not found.unit_gain_at_infinity and not on_circle[-1]:
        settled = max(settled, _SETTLED * coarse[on_circle].max(initial=0))
    low, high, spent = coarse[0], _FIRST_BAND / total, 0.0
    while low < settled:
        least = (1 + _TIE) / min(found.upper.value, _NO_LIMIT)
        open_ = on_circle | (on_axis & (leftmost > least))
        # Where a crossing cannot be ruled out at a frequency, search the intervals on both sides.
        starts, ends = coarse[:-1][open_[:-1] | open_[1:]], coarse[1:][open_[:-1] | open_[1:]]
        if spent:
            if not (ends > low).any():
                return
            low = max(low, starts[ends > low][0])
            high = min(2 * low, low + _MOST_RADIANS / 8 / total)
        if low >= settled:
            return
        if (spent := spent + (high - low) * total) > _MOST_RADIANS:
            found.unsearched = low
            return
        even = np.arange(low, high + 2 * _TURN / total, _TURN / total)
        found.search(T, np.union1d(even, coarse[(coarse > low) & (coarse < high)]))
        low = high


def _search_at_infinity(found: Crossings, closed: DelayModel) -> None:
    """Far above every pole only the direct gains are left, and the delays turn them for ever."""
    n = len(closed.A)
    direct = Transfer(closed.with_matrix(closed.matrix[n:, n:], 0))
    if not (closed.D[-1, :-1].any() and closed.D[:-1, -1].any()):
        omega = np.zeros(1)
    else:
        turns = 1 if np.ptp(closed.delays) == 0 else _SETTLED
        omega = np.arange(-0.5, turns * math.tau / _TURN + 1) * _TURN / closed.delays.max()
        omega = np.union1d(omega, np.linspace(0, omega[-1], 16 * turns * len(closed.delays)))
        found.search(direct, omega, math.inf)
    values, noise = direct(1j * np.append(0, omega))
    found.add_real(float(values[0].real), math.inf, float(noise[0]))
    found.unit_gain_at_infinity = bool(found.lags or values.real.max() >= 0.5)
    distinct, which = np.unique(closed.delays, return_inverse=True)
    multiples = np.arange(1, _SETTLED + 1)[:, None] * distinct / distinct[-1]
    if (np.abs(multiples - multiples.round()).max(axis=1) > _TIE).all():
        # Delays with no common period come as near as one likes to every pattern of signs.
        for signs in islice(product((1, -1), repeat=len(distinct)), _MOST_PATTERNS):
            S = closed.matrix[n:, n:]
            S[:-1] *= np.array(signs)[which, None]
            values, noise = Transfer(closed.with_matrix(S, 0))(np.zeros(1, dtype=complex))
            found.add_real(float(values[0].real), math.inf, float(noise[0]))


def _disc(H: Array, delays: Array) -> tuple[Array, Array]:
    """At each frequency, a disc that holds L whatever the phases of the delays are."""
    inner, into, out = np.abs(H[:, :-1, :-1]), H[:, :-1, -1], H[:, -1, :-1]
    bounded = np.abs(np.linalg.eigvals(inner)).max(axis=1) < 1 - _TIE
    inner[~bounded] = 0
    # Paths through one delay each add with their signs if the delays are equal, as Smith's do.
    once = sum(np.abs((out * into)[:, delays == d].sum(axis=1)) for d in np.unique(delays))
    again = np.linalg.solve(np.eye(len(delays)) - inner, inner @ np.abs(into)[:, :, None])[:, :, 0]
    return H[:, -1, -1], np.where(bounded, once + (np.abs(out) * again).sum(axis=1), 1 / EPS)


def _touches(offset: Array, radius: Array) -> Array:
    """Whether discs, whose centres are so far from a line, reach it at or beside each frequency."""
    reached = with_headroom(radius - np.abs(offset)) >= 0
    reached[:-1] |= (offset[:-1] > 0) != (offset[1:] > 0)
    return np.asarray(reached)


def _off_axis(T: Array) -> Array:
    return T.imag


def _off_circle(T: Array) -> Array:
    return np.asarray(T.real - 0.5)


def _first(found: list[Crossing], best: Callable[..., float], none: float) -> Crossing:
    value = best((c.value for c in found), default=none)
    ties = [c for c in found if abs(c.value - value) <= _TIE * value]
    return min(ties, key=lambda c: c.omega, default=Crossing(none, math.nan, 0.0))


def _refine_grid(T: Transfer, omega: Array) -> tuple[Array, Array, Array]:
    """More frequencies, until the curve is too straight between any two to cross a line twice."""
    values, noise = T(1j * omega)
    pending = np.arange(len(omega) - 1)
    for _ in range(_MOST_HALVINGS):
        if not pending.size:
            break
        middle = (omega[pending] + omega[pending + 1]) / 2
        new, new_noise = T(1j * middle)
        three = np.array([values[pending], new, values[pending + 1]])
        off = new - (three[0] + three[2]) / 2
        floor = 2 * (new_noise + noise[pending] + noise[pending + 1])
        bent = np.abs(off) > _BEND * np.minimum(np.abs(new), np.abs(1 - new)) + floor
        for f, bulge in ((_off_axis(three), off.imag), (_off_circle(three), off.real)):
            one_side = np.abs(np.sign(f).sum(axis=0)) == 3
            bent |= one_side & (np.abs(bulge) > np.abs(f).min(axis=0) + floor)
        bent &= np.abs(three).max(axis=0) > 1 / _NO_LIMIT
        omega, values = np.insert(omega, pending + 1, middle), np.insert(values, pending + 1, new)
        noise = np.insert(noise, pending + 1, new_noise)
        halved = (pending + np.arange(len(pending)))[bent]
        pending = np.sort(np.concatenate([halved, halved + 1]))
    return omega, values, noise


def _roots(
    T: Transfer, part: Callable[[Array], Array], a: Array, b: Array, fa: Array, fb: Array
) -> tuple[Array, Array, Array]:
    """A root in each bracket, all at once by the Illinois method; and there, T and its noise."""
    values, noise = np.zeros(len(a), dtype=complex), np.zeros(len(a))
    k = np.arange(len(a))
    for _ in range(_MOST_ITERATIONS):
        c = b[k] - fb[k] * (b[k] - a[k]) / (fb[k] - fa[k])
        values[k], noise[k] = T(1j * c)
        fc = part(values[k])
        same, moved = (fc > 0) == (fb[k] > 0), np.abs(c - b[k]) > 4 * EPS * np.abs(c)
        a[k], fa[k] = np.where(same, a[k], b[k]), np.where(same, fa[k] / 2, fb[k])
        b[k], fb[k] = c, fc
        if not (k := k[moved & (np.abs(fc) > noise[k] / 8)]).size:
            break
    return b, values, noise + np.abs(fb)
