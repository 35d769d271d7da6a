"""Time bases, as in python-control: 0 is continuous, True is discrete with an unknown period."""

import math
from typing import Any, TypeAlias

import numpy as np

from stateloop.errors import StateloopError
from stateloop.matrices import EPS, Array, ErrorKind, scalar

TimeBase: TypeAlias = float | bool

# Periods such as 0.1 * 3 and 0.3 differ by rounding alone.
_SAME_PERIOD = 1e-12


def time_base(dt: Any, *, error: ErrorKind = StateloopError) -> TimeBase:
    """Check a time base. None counts as continuous, as in python-control's designers."""
    if dt is None:
        return 0
    if isinstance(dt, bool | np.bool_):
        return True if dt else 0
    period = scalar(dt, "dt", error=error)
    if period < 0:
        raise error(
            f"dt is {period:g}. Give 0 for continuous time, the sample time in seconds, "
            "or True for discrete time with an unknown period."
        )
    return period or 0


def given_time_base(
    own: TimeBase | None, given: Any, *, error: ErrorKind = StateloopError
) -> TimeBase | None:
    """The time base of a system that has its `own`, when ``dt=given`` stands beside it.

    `given` fills in a time base that is open (None) or a period that is unknown (True), and may
    repeat a known one. It never converts a system. 0 and None are the defaults of ``dt=``, and
    leave the system as it is.
    """
    dt = time_base(given, error=error)
    if not dt:
        return own
    if own is None or own is True:
        return dt
    if own and (dt is True or same_period(own, dt)):
        return own
    if own:
        raise error(
            f"The model has dt = {own}, so it cannot be given dt = {dt}. Leave dt out, or "
            "discretise the continuous plant anew with Plant(system).sampled(dt)."
        )
    raise error(
        f"The model is continuous, so it cannot be given dt = {dt}. Leave dt out, discretise a "
        "linear model with Plant(system).sampled(dt), or give feedback_loop a sample_time."
    )


def same_period(first: TimeBase, second: TimeBase) -> bool:
    """Whether two time bases are one, up to rounding."""
    return math.isclose(first, second, rel_tol=_SAME_PERIOD)


def plane(dt: TimeBase) -> str:
    """The letter of the plane in which the poles lie."""
    return "z" if dt else "s"


def growth(poles: Array, dt: TimeBase) -> Array:
    """How far each pole lies outside the stable region; negative inside it."""
    return np.asarray(np.abs(poles) - 1 if dt else np.real(poles))


def decays(poles: Array, dt: TimeBase, rounding: float | Array = 0.0) -> Array:
    """For each pole, whether it lies inside the stable region by more than `rounding`."""
    return np.asarray(growth(poles, dt) < -rounding)


def grows(poles: Array, dt: TimeBase, rounding: float | Array = 0.0) -> Array:
    """For each pole, whether it lies outside the stable region by more than `rounding`."""
    return np.asarray(growth(poles, dt) > rounding)


def z_plane(poles: Array, dt: TimeBase) -> Array:
    """z = exp(s·dt). In continuous time the poles stay as they are."""
    return np.asarray(np.exp(poles * dt)) if dt else poles


def s_plane(poles: Array, dt: TimeBase, smallest: float = EPS) -> Array:
    """s = ln(z)/dt, or in continuous time the poles as they are.

    z = 0 has no logarithm, so a pole nearer to it than `smallest` is taken at z = `smallest`.
    """
    if not dt:
        return poles
    return np.asarray(np.log(np.where(np.abs(poles) > smallest, poles, smallest) + 0j) / dt)


def visible_rates(poles: Array, dt: TimeBase) -> Array:
    """The poles in the s-plane, where no time constant counts as shorter than one sample."""
    return s_plane(np.asarray(poles, dtype=complex), dt, smallest=1 / math.e)


def origin(dt: TimeBase) -> str:
    """Where a constant signal lies in the plane."""
    return "z = 1" if dt else "s = 0"
