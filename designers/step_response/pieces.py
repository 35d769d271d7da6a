"""A step response made of polynomial pieces, between which it may kink or jump."""

import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy.optimize import brentq

from stateloop.matrices import EPS, Array

# Values within this fraction of the noise level count as equal, as on a flat part of the response.
_FLAT_TOLERANCE = 1e-4


class Pieces:
    """A `Curve` from its Chebyshev coefficients, with a row for each interval between `edges`.

    It is kept as the ends and turning points of the pieces, between which it is monotone.
    """

    def __init__(self, edges: Array, coefficients: Array, negligible: float) -> None:
        self.negligible, self._edges, self._coefficients = negligible, edges, coefficients
        self._noise = negligible * np.abs(coefficients).sum(axis=1).max()
        slopes = chebyshev.chebder(coefficients, axis=1)
        swing = np.abs(slopes[:, 1:]).sum(axis=1)
        count = len(coefficients)
        pieces, places = [np.arange(count).repeat(2)], [np.tile([-1.0, 1.0], count)]
        for k in np.flatnonzero((swing >= np.abs(slopes[:, 0])) & (swing > self._noise)):
            roots = chebyshev.chebroots(chebyshev.chebtrim(slopes[k], EPS * swing[k]))
            places.append(roots[(roots.imag == 0) & (np.abs(roots) < 1)].real)
            pieces.append(np.full(len(places[-1]), k))
        piece, place = np.concatenate(pieces), np.concatenate(places)
        order = np.lexsort((place, piece))
        self._piece, self._place = piece[order], place[order]
        self._t = self._time(self._piece, self._place)
        self._e = chebyshev.chebval(self._place, coefficients[self._piece].T, tensor=False)

    def extreme(self, side: int, since: float = 0) -> tuple[float, float]:
        if since >= self._edges[-1]:
            return math.inf, 0.0
        k = int(np.searchsorted(self._edges, since, "right")) - 1
        place = 2 * (since - self._edges[k]) / (self._edges[k + 1] - self._edges[k]) - 1
        later = self._t > since
        t = np.append(since, self._t[later])
        e = side * np.append(chebyshev.chebval(place, self._coefficients[k]), self._e[later])
        # A flat maximum is timed at its start. At a smooth peak only the extremum itself is this
        # close.
        best = int(np.argmax(e >= e.max() - _FLAT_TOLERANCE * self._noise))
        return float(t[best]), float(side * e[best])

    def first_above(self, level: float) -> float:
        if level == 0 and self._e.max() <= self._noise:
            return self.arrival(self._noise)
        reached = np.flatnonzero(self._e >= level - _FLAT_TOLERANCE * self._noise)
        return self._crossing(int(reached[0]), level) if reached.size else math.inf

    def last_outside(self, band: float) -> float:
        outside = np.flatnonzero(np.abs(self._e) > band)
        if not outside.size:
            return 0.0
        k = int(outside[-1])
        if k == len(self._e) - 1:
            return math.inf
        return self._crossing(k + 1, math.copysign(band, self._e[k]))

    def arrival(self, noise: float) -> float:
        there = np.flatnonzero(self._e >= -noise)
        if not there.size:
            return math.inf
        k = there[0]
        jumped = k == 0 or (self._t[k - 1] == self._t[k] and self._e[k - 1] < -2 * noise)
        return float(self._t[k]) if jumped else math.inf

    def _time(self, piece: Array, place: Array) -> Array:
        start, end = self._edges[piece], self._edges[piece + 1]
        return np.asarray((start * (1 - place) + end * (1 + place)) / 2)

    def _crossing(self, k: int, level: float) -> float:
        """When e passes a level on its way to point k from the one before."""
        if k == 0 or self._piece[k - 1] != self._piece[k]:
            return float(self._t[k])
        local = chebyshev.Chebyshev(self._coefficients[self._piece[k]]) - level
        start, end = self._place[k - 1 : k + 1]
        if local(start) * local(end) > 0:
            return float(self._t[k - (abs(local(start)) < abs(local(end)))])
        return float(self._time(self._piece[k], brentq(local, start, end, xtol=EPS)))
