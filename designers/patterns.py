"""Standard pole patterns. In each, the geometric mean of the poles' sizes is omega."""

from typing import Any

import numpy as np
from scipy import signal

from stateloop.errors import DesignError
from stateloop.matrices import Array, positive

# The inner coefficients of the polynomials of D. Graham and R. C. Lathrop (1953), by order.
_ITAE = {
    1: [],
    2: [1.4],
    3: [1.75, 2.15],
    4: [2.1, 3.4, 2.7],
    5: [2.8, 5.0, 5.5, 3.4],
    6: [3.25, 6.6, 8.6, 7.45, 3.95],
    7: [4.475, 10.42, 15.08, 15.54, 10.64, 4.58],
    8: [5.2, 12.8, 21.6, 25.75, 22.2, 13.3, 5.15],
}
# SciPy finds Bessel poles up to about order 80.
_HIGHEST_ORDER = 50


def bessel(order: int, omega: float) -> Array:
    """The poles of a Bessel filter."""
    return _scale(signal.besselap(_check_order(order, _HIGHEST_ORDER))[1], omega)


def butterworth(order: int, omega: float) -> Array:
    """The poles of a Butterworth filter."""
    return _scale(signal.buttap(_check_order(order, _HIGHEST_ORDER))[1], omega)


def itae(order: int, omega: float) -> Array:
    """The roots of the ITAE polynomial."""
    return _scale(np.roots([1, *_ITAE[_check_order(order, len(_ITAE))], 1]), omega)


def _check_order(order: Any, highest: int) -> int:
    if not isinstance(order, int | np.integer) or not 1 <= order <= highest:
        raise DesignError(f"The order must be a whole number from 1 to {highest}, not {order!r}.")
    return int(order)


def _scale(poles: Array, omega: float) -> Array:
    return np.asarray(poles * positive(omega, "omega", error=DesignError))
