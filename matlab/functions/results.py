"""python-control's systems for the results of the MATLAB functions."""

from typing import Any

import control
import numpy as np

from stateloop.designers.models.characteristic import Matrices, transfer_matrix
from stateloop.designers.models.comparison import check_response
from stateloop.designers.models.transfer import Ratio, attach_ratios, map_entries
from stateloop.errors import StateloopError
from stateloop.matrices import Array
from stateloop.rounding import UNCERTAIN
from stateloop.timebase import TimeBase

KEEP_STATES = "Keep the model in its present states."

# The response error allowed from rounding the coefficients: that of a time response, less a margin
# for larger errors between the evaluation points.
_COEFFICIENT_TOLERANCE = 0.8 * UNCERTAIN


def data(model: control.StateSpace) -> Matrices:
    """A, B, C and D."""
    return model.A, model.B, model.C, model.D


def origin_of(system: Any) -> int:
    """The point of zero frequency: s = 0, or z = 1."""
    return int(bool(system.dt))


def to_ratios(model: Matrices, origin: int) -> Array:
    """The transfer matrix of A, B, C and D, with a warning if its frequency response differs."""
    ratios = transfer_matrix(model, origin)
    what = "Rounding hides the poles or zeros of this state-space model from its transfer function"
    check_response(model, ratios, origin, what, KEEP_STATES)
    return ratios


def round_coefficients(ratios: Array, origin: int) -> tuple[Array, Array]:
    """Each num and den in doubles, with a warning if the rounding changes the frequency response."""
    nums, dens = (
        map_entries(lambda r: r.num.to_doubles(), ratios),
        map_entries(lambda r: r.den.to_doubles(), ratios),
    )
    if not all(np.isfinite(p).all() for p in (*nums.flat, *dens.flat)):
        raise StateloopError("The coefficients grow past 1e308. Keep the model in state space.")
    rounded = map_entries(Ratio.of, nums, dens)
    if not all(
        np.array_equal(a.coefficients, b.coefficients)
        for exact, kept in zip(ratios.flat, rounded.flat, strict=True)
        for a, b in ((exact.num, kept.num), (exact.den, kept.den))
    ):
        what = "The coefficients of this transfer function cannot hold its roots"
        check_response(
            ratios,
            rounded,
            origin,
            what,
            "Convert the model with ss first, and keep it so.",
            _COEFFICIENT_TOLERANCE,
        )
    return nums, dens


def transfer_function(
    ratios: Array, dt: TimeBase | None, **labels: Any
) -> control.TransferFunction:
    """A plain transfer function, which remembers the factors behind its coefficients."""
    nums, dens = round_coefficients(ratios, int(bool(dt)))
    # python-control gives a zero entry the denominator 1.
    ratios = map_entries(lambda ratio: ratio if ratio.num else Ratio.of([0]), ratios)
    return attach_ratios(
        control.TransferFunction(nums.tolist(), dens.tolist(), dt, **labels), ratios
    )
