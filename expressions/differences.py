"""A slope by differences, at whatever scale the function varies.

`control.linearize` takes one forward step of 1e-6, which gives four digits for a ball that hangs
at 1 cm, and SciPy's `jacobian` needs a vectorised function and a first step that fits its scale.
"""

from collections.abc import Callable

import numpy as np

from stateloop.errors import DesignError
from stateloop.matrices import EPS, Array

_SHRINK = 3.0
_LEVELS = 24
# Extrapolations that agree this well end the search; beyond the second figure none is usable.
_AGREED = 1e-10
_USABLE = 1e-4


def central_difference(
    function: Callable[[Array], Array], point: Array, index: int, origin: Array
) -> Array:
    """Along one entry, over many decades of step, with Richardson's extrapolation.

    The steps fit the absolute value, origin + point.
    """
    centre, absolute = function(point), point[index] + origin[index]

    def moved(step: float) -> Array:
        shifted = point.astype(float)
        shifted[index] += step
        try:
            return function(shifted)
        except Exception:
            # A long step may leave the function's domain.
            return np.full(len(centre), np.nan)

    steps = 0.1 * max(abs(absolute), 1) / _SHRINK ** np.arange(_LEVELS)
    steps = (absolute + steps) - absolute
    with np.errstate(all="ignore"):
        ahead, behind = (np.array([moved(sign * step) for step in steps]) for sign in (1, -1))
        plain = slopes = (ahead - behind) / (2 * steps[:, None])
        for power in (2, 4):
            slopes = slopes[1:] + np.diff(slopes, axis=0) / (_SHRINK**power - 1)
        bends = np.abs(ahead + behind - 2 * centre) / steps[:, None]
        return np.array([_best(*rows) for rows in zip(slopes.T, plain.T, bends.T, strict=True)])


def _best(slopes: Array, plain: Array, bends: Array) -> float:
    # The two one-sided slopes meet as the step shrinks, unless there is a kink.
    middle = _LEVELS // 2
    window = bends[middle - 2 : middle + 2]
    if window.min() > max(0.9 * window.max(), _USABLE * abs(plain[middle])):
        raise DesignError("it has a kink there")
    error = np.nan_to_num(np.abs(np.diff(slopes) / slopes[1:]), nan=np.inf)
    # A function that is straight on a large scale may still bend on a small one.
    confirmed = np.abs(
        slopes[1:] - slopes[np.minimum(np.arange(4, len(slopes) + 3), len(slopes) - 1)]
    )
    error[~(confirmed <= _USABLE * np.abs(slopes[1:]))] += _USABLE / 2
    best = int(np.argmax(error <= _AGREED) if error.min() <= _AGREED else np.argmin(error))
    if error[best] <= _USABLE:
        return float(slopes[best + 1])
    # A quotient that shrinks with the step, or is rounding error at every step, is a slope of zero.
    size = np.abs(plain[np.isfinite(plain)])
    if size.size and (size.min() <= EPS**0.5 * size.max() or size[0] <= 1e3 * EPS):
        fading = np.abs(plain[middle]) <= max(size[0], 1e3 * EPS * _SHRINK**middle)
        if fading:
            return 0.0
    raise DesignError("it has no finite slope there")
