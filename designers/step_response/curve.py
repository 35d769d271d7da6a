"""Rise time, settling time and overshoot, as MATLAB's `stepinfo` defines them since R2021b.

They are read off samples so fine that a local polynomial through them is good to about ten digits.
Crossings and peaks are located on that polynomial.
"""

import math
from typing import Any, Protocol

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import brentq

from stateloop import matrices
from stateloop.errors import DesignError
from stateloop.matrices import Array

_FIT_HALF_WIDTH = 4
# An overshoot below this fraction of the response is rounding error.
_NEGLIGIBLE = 1e-10
_MAX_PEAKS = 30
_KEYS = (
    "RiseTime",
    "TransientTime",
    "SettlingTime",
    "SettlingMin",
    "SettlingMax",
    "Overshoot",
    "Undershoot",
    "Peak",
    "PeakTime",
)


def curve_figures(
    t: Array, error: Array, final: float, discrete: bool, threshold: float, rise: Any
) -> dict[str, float]:
    """The figures of y = final + error. A discrete response is read at its samples alone."""
    return read_figures(
        _SampledCurve(t, -error if final < 0 else error, discrete), final, threshold, rise
    )


def checked_levels(threshold: float, rise: Any) -> tuple[float, float, float]:
    """The half-width of the settling band, and the two ends of the rise."""
    threshold = matrices.positive(threshold, "threshold")
    low, high = matrices.vector(rise, "rise", 2)
    if not (0 <= low < high <= 1 and threshold < 1):
        raise DesignError("threshold and rise are fractions, such as 0.02 and (0.1, 0.9).")
    return threshold, low, high


class Curve(Protocol):
    """The error e = y − y(∞), with the sign of y chosen so that y(∞) ≥ 0.

    Attributes
    ----------
    negligible
        An overshoot below this fraction of the response is numerical error.
    """

    negligible: float

    def extreme(self, side: int, since: float = 0) -> tuple[float, float]:
        """The time and value of the maximum (side 1) or minimum (side −1) from a time on."""

    def first_above(self, level: float) -> float:
        """When e first reaches a level."""

    def last_outside(self, band: float) -> float:
        """The time after which |e| stays within a band."""

    def arrival(self, noise: float) -> float:
        """When an e that never overshoots first reaches zero; inf if only asymptotically."""


def read_figures(curve: Curve, final: float, threshold: float, rise: Any) -> dict[str, float]:
    """The figures of a response that ends at `final`."""
    threshold, low, high = checked_levels(threshold, rise)
    sign, size = -1.0 if final < 0 else 1.0, abs(final)
    (top_time, top), (bottom_time, bottom) = curve.extreme(1), curve.extreme(-1)
    noise = curve.negligible * max(top, -bottom, size)
    if top <= noise:
        top_time, top = curve.arrival(noise), 0.0
    peak, peak_time = max(
        (size + top, top_time), (-bottom - size, bottom_time), key=lambda pair: pair[0]
    )
    figures = dict.fromkeys(_KEYS, math.nan)
    figures |= {
        "TransientTime": curve.last_outside(threshold * max(top, -bottom)),
        "Peak": peak,
        "PeakTime": peak_time,
    }
    if final:
        risen = curve.first_above((high - 1) * size)
        after = [
            sign * (size + side * max(0, side * curve.extreme(side, risen)[1])) for side in (1, -1)
        ]
        figures |= {
            "RiseTime": risen - curve.first_above((low - 1) * size),
            "SettlingTime": curve.last_outside(threshold * size),
            "SettlingMin": min(after),
            "SettlingMax": max(after),
            "Overshoot": 100 * top / size,
            "Undershoot": 100 * (-bottom - size) / size if -bottom - size > noise else 0.0,
        }
    return {key: float(value) for key, value in figures.items()}


class _SampledCurve:
    """A `Curve` from the samples of a smooth or a discrete-time response."""

    negligible = _NEGLIGIBLE

    def __init__(self, t: Array, e: Array, discrete: bool) -> None:
        self.t, self.e, self.discrete = t, e, discrete or len(t) == 1
        slope = np.diff(e)
        self.extrema = np.flatnonzero(slope[:-1] * slope[1:] < 0) + 1

    def extreme(self, side: int, since: float = 0) -> tuple[float, float]:
        """The time and value of the maximum (side 1) or minimum (side −1) from a time on."""
        if since > self.t[-1]:
            return math.inf, 0.0
        first = int(np.searchsorted(self.t, since))
        best = first + int(np.argmax(side * self.e[first:]))
        points = [(self.t[best], self.e[best])]
        if not self.discrete:
            near = self._extrema_near(side, side * self.e[best])
            points += [
                self._peak(k, side)
                for k in [max(first, 1) - 1, *near[near >= first - 1][:_MAX_PEAKS]]
            ]
            points.append((since, self._local_fit(first)(since)))
        return max(
            (point for point in points if point[0] >= since), key=lambda point: side * point[1]
        )

    def first_above(self, level: float) -> float:
        """When e first reaches a level."""
        reached = self.e >= level - _NEGLIGIBLE * abs(level)
        if not reached.any() or (level == 0 and self.e.max() <= _NEGLIGIBLE * -self.e.min()):
            return math.inf
        k = int(reached.argmax())
        if self.discrete or k == 0:
            return float(self.t[k])
        near = self._extrema_near(1, level)
        for extremum in near[near < k][:_MAX_PEAKS]:
            time, value = self._peak(extremum, 1)
            if value >= level:
                return self._crossing(extremum, self.t[extremum - 1], time, level)
        return self._crossing(k, self.t[k - 1], self.t[k], level)

    def last_outside(self, band: float) -> float:
        """The time after which |e| stays within a band."""
        outside = np.flatnonzero(np.abs(self.e) > band)
        k = int(outside[-1]) if outside.size else -1
        if k == len(self.t) - 1:
            return math.inf
        if self.discrete:
            return float(self.t[k + 1])
        near = np.union1d(self._extrema_near(1, band), self._extrema_near(-1, band))
        for extremum in near[near > k][:_MAX_PEAKS][::-1]:
            side = int(np.sign(self.e[extremum]))
            time, value = self._peak(extremum, side)
            if abs(value) > band:
                return self._crossing(extremum, time, self.t[extremum + 1], side * band)
        if k < 0:
            return 0.0
        return self._crossing(k, self.t[k], self.t[k + 1], np.sign(self.e[k]) * band)

    def arrival(self, noise: float) -> float:
        return 0.0 if self.e[0] >= -noise else math.inf

    def _extrema_near(self, side: int, level: float) -> Array:
        """The sampled turning points whose true peak may reach a level."""
        e, extrema = side * self.e, self.extrema
        # A parabola's peak exceeds its highest sample by less than the drop to the lower neighbour.
        headroom = e[extrema] - np.minimum(e[extrema - 1], e[extrema + 1])
        return np.asarray(extrema[(headroom > 0) & (e[extrema] + headroom >= level)])

    def _local_fit(self, k: int) -> Polynomial:
        start = min(max(k - _FIT_HALF_WIDTH, 0), len(self.t) - 2 * _FIT_HALF_WIDTH - 1)
        window = slice(start, start + 2 * _FIT_HALF_WIDTH + 1)
        return Polynomial.fit(self.t[window], self.e[window], 2 * _FIT_HALF_WIDTH)

    def _peak(self, k: int, side: int) -> tuple[float, float]:
        local = self._local_fit(k)
        roots = local.deriv().roots()
        roots = roots[roots.imag == 0].real
        inside = roots[
            (roots >= self.t[max(k - 1, 0)]) & (roots <= self.t[min(k + 1, len(self.t) - 1)])
        ]
        time = max([self.t[k], *inside], key=lambda time: side * float(local(time)))
        return time, float(local(time))

    def _crossing(self, k: int, start: float, end: float, level: float) -> float:
        local = self._local_fit(k) - level
        if local(start) * local(end) >= 0:
            return min(start, end, key=lambda time: abs(float(local(time))))
        return float(brentq(local, start, end, xtol=matrices.EPS * end))
