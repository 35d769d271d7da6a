"""Between continuous and discrete time."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import control
import numpy as np
from scipy import linalg

from stateloop import matrices
from stateloop.designers import decimals
from stateloop.designers.models.bases import in_schur_basis, solve_accurately
from stateloop.designers.models.characteristic import (
    Matrices,
    poles_with_integrators,
    transfer_matrix,
)
from stateloop.designers.models.comparison import SAME_MODEL, check_response
from stateloop.designers.models.polynomials import Polynomial, with_conjugates
from stateloop.designers.models.realisation import cascade
from stateloop.designers.models.systems import (
    check_degrees,
    control_system,
    is_system,
    realise_ratios,
)
from stateloop.designers.models.transfer import (
    Ratio,
    is_rational,
    map_entries,
    ratios_of,
    with_roots_at,
)
from stateloop.errors import StateloopError, filter_warnings, warn
from stateloop.exponential import zero_order_hold
from stateloop.matlab.functions.arguments import call_forms, choice, signal_names, state_space
from stateloop.matlab.functions.results import data, to_ratios, transfer_function
from stateloop.matrices import EPS, Array
from stateloop.schur import balancing, eigenvalues
from stateloop.timebase import s_plane, z_plane
from stateloop.wording import number

# A matrix logarithm is accepted if its exponential reproduces the discrete model to half its
# digits.
_ROUND_TRIP = EPS**0.5
# The matrix logarithm leaves spurious leading numerator terms of about this relative size.
_AFTER_LOGARITHM = 1e-11
_ROUNDING_WARNING = (
    "Rounding changes the converted model",
    "Its states are too sensitive. Convert its modal form, canon(sys), instead.",
)


@call_forms
def c2d(sys: Any, Ts: Any, method: Any = "zoh", frequency: Any = None) -> Any:
    """The discrete model, by "zoh", "foh", "tustin", "prewarp", "impulse" or "matched".

    "prewarp" is Tustin's rule made exact at a frequency in rad/s. A transfer function stays one.
    The old form ``Ad, Bd = c2d(A, B, Ts)`` works too.
    """
    if not is_system(sys) and not isinstance(method, str):
        A = matrices.square(sys, "A")
        return zero_order_hold(
            A, matrices.input_matrix(Ts, len(A)), matrices.positive(method, "Ts")
        )
    methods = ("zoh", "foh", "tustin", "bilinear", "prewarp", "impulse", "matched")
    method, Ts = choice(method, "c2d's method", methods), matrices.positive(Ts, "Ts")
    if getattr(sys, "dt", 0):
        raise StateloopError("c2d takes a continuous system, but this one is discrete already.")
    step = _tustin_step(method, Ts, frequency)
    rule = partial(_tustin, step=step) if step else partial(_discretise, method=method, Ts=Ts)
    if is_rational(sys) or method == "matched":
        ratios = ratios_of(sys) if is_rational(sys) else to_ratios(data(state_space(sys, "c2d")), 0)
        _check_slowest(np.concatenate([ratio.den.roots() for ratio in ratios.flat]), Ts)
        if step:
            return _system_like(sys, map_entries(partial(_tustin_of_ratio, step=step), ratios), Ts)
        if method != "matched":
            return _system_like(
                sys, map_entries(partial(_discretise_ratio, method=method, Ts=Ts), ratios), Ts
            )
        if ratios.size > 1:
            raise StateloopError('The method "matched" is for one input and one output.')
        return _system_like(sys, map_entries(partial(_match_poles_and_zeros, Ts=Ts), ratios), Ts)
    model = state_space(sys, "c2d")
    _check_slowest(poles_with_integrators(model.A, 0), Ts)
    result = rule(data(model))
    check_response(result, rule(in_schur_basis(data(model))), 1, *_ROUNDING_WARNING)
    return control_system(*result, Ts, states=model.state_labels, **signal_names(model))


@call_forms
def d2c(sys: Any, method: str = "zoh", frequency: Any = None) -> Any:
    """The continuous model that `c2d` turns into this one, by "zoh", "tustin" or "prewarp"."""
    model = sys if is_rational(sys) else state_space(sys, "d2c")
    method = choice(method, "d2c's method", ("zoh", "tustin", "bilinear", "prewarp"))
    if not (Ts := model.dt) or Ts is True:
        found = "its sample time is unknown (Ts = -1)" if Ts else "this one is continuous"
        raise StateloopError(f"d2c takes a discrete system with a sample time, but {found}.")
    step = _tustin_step(method, Ts, frequency)
    if is_rational(sys):
        undo = (
            partial(_inverse_tustin_of_ratio, step=step)
            if step
            else partial(_inverse_zoh_of_ratio, Ts=Ts)
        )
        return _system_like(sys, map_entries(undo, ratios_of(sys)), 0)
    result = _inverse_tustin(data(model), step) if step else _inverse_zoh(data(model), Ts)
    rule = partial(_tustin, step=step) if step else partial(_discretise, method=method, Ts=Ts)
    check_response(data(model), rule(in_schur_basis(result)), 1, *_ROUNDING_WARNING)
    return control_system(*result, 0, states=model.state_labels, **signal_names(model))


def _tustin_step(method: str, Ts: float, frequency: Any) -> float | None:
    """The h of s = (2/h)(z − 1)/(z + 1), or None for the other methods."""
    if (method == "prewarp") != (frequency is not None):
        raise StateloopError('The method "prewarp", and no other, takes a frequency after it.')
    if method != "prewarp":
        return Ts if method in ("tustin", "bilinear") else None
    omega = matrices.positive(frequency, "The frequency")
    if omega * Ts >= np.pi:
        raise StateloopError(f"The frequency must lie below π/Ts = {np.pi / Ts:g} rad/s.")
    return float(2 * np.tan(omega * Ts / 2) / omega)


def _system_like(sys: Any, ratios: Array, dt: float) -> Any:
    if isinstance(sys, control.TransferFunction):
        return transfer_function(ratios, dt, **signal_names(sys))
    return control_system(*realise_ratios(ratios, int(bool(dt))), dt, **signal_names(sys))


def _check_slowest(roots: Array, Ts: float) -> None:
    if (lost := roots[(roots != 0) & (np.abs(roots) * Ts * SAME_MODEL < EPS)]).size:
        warn(
            [
                f"The root at s = {number(lost[0])} comes so near z = 1 that rounding moves it. "
                f"Sample more slowly than every {Ts:g} s."
            ]
        )


def _discretise(model: Matrices, method: str, Ts: float) -> Matrices:
    """The zero-order-hold, first-order-hold or impulse-invariant equivalent of a model."""
    A, B, C, D = model
    n, m = B.shape
    if method == "impulse" and D.any():
        raise StateloopError('The method "impulse" needs D = 0. Use "zoh" or "tustin".')
    if method == "foh":
        # The input becomes a state, whose slope is held.
        joined = np.block([[A, B], [np.zeros((m, n + m))]])
        transition, ramp = (M[:n] for M in zero_order_hold(joined, np.eye(n + m, m, -n) / Ts, Ts))
        Phi, Gamma = transition[:, :n], transition[:, n:]
        return Phi, Gamma + (Phi - np.eye(n)) @ ramp, C, D + C @ ramp
    Phi, Gamma = zero_order_hold(A, B, Ts)
    return (Phi, Gamma, C, D) if method == "zoh" else (Phi, Ts * Phi @ B, C, Ts * C @ B)


def _discretise_ratio(ratio: Ratio, method: str, Ts: float) -> Ratio:
    """The poles are mapped one by one. Only the zeros need a realisation."""
    check_degrees(ratio.num.degree, ratio.den.degree)
    model = _discretise(cascade(ratio, 0), method, Ts)
    den = Polynomial.with_roots(_exponentials(ratio.den.roots(), Ts))
    result = Ratio(transfer_matrix(model, 1)[0, 0].num, den)
    check_response(
        model, np.array([[result]]), 1, _ROUNDING_WARNING[0], "Convert it with ss first."
    )
    before, after = ratio.dc_gain(0), result.dc_gain(1)
    if method != "impulse" and before and not math.isclose(after, before, rel_tol=SAME_MODEL):
        warn([f"Rounding in c2d moves the steady-state gain from {before:g} to {after:g}."])
    return result


@np.errstate(under="ignore", over="ignore", invalid="ignore")
def _exponentials(roots: Array, Ts: float) -> Array:
    if not np.isfinite(mapped := z_plane(roots, Ts)).all():
        raise StateloopError(f"A root grows past 1e308 within one sample of {Ts:g} s.")
    return np.asarray(mapped)


def _inverse_zoh(model: Matrices, Ts: float) -> Matrices:
    """[A B; 0 0] = log([Φ Γ; 0 I])/Ts."""
    Phi, Gamma, C, D = model
    n, m = Gamma.shape
    poles = eigenvalues(Phi)
    if (lost := poles[(poles.real <= 0) & (poles.imag == 0)]).size:
        raise StateloopError(
            f"No real continuous model of this order has the pole z = {number(lost[0])} behind "
            'a zero-order hold. Use d2c(sys, "tustin").'
        )
    joined = np.block([[Phi, Gamma], [np.zeros((m, n)), np.eye(m)]])
    scale = balancing(joined)
    units = scale[:, None] / scale
    with filter_warnings():
        # The check below judges the result.
        logarithm = linalg.logm(joined / units).real * units / Ts
    A, B = logarithm[:n, :n], logarithm[:n, n:]
    miss = (np.hstack(zero_order_hold(A, B, Ts)) - joined[:n]) / units[:n]
    if not np.abs(miss).max(initial=0) <= _ROUND_TRIP * np.abs(joined / units).max():
        raise StateloopError(
            "d2c cannot undo the hold accurately: a pole lies too near z = 0 or the negative real "
            'axis. Use d2c(sys, "tustin").'
        )
    return A, B, C, D


def _inverse_zoh_of_ratio(ratio: Ratio, Ts: float) -> Ratio:
    check_degrees(ratio.num.degree, ratio.den.degree)
    num = transfer_matrix(_inverse_zoh(cascade(ratio, 1), Ts), 0, _AFTER_LOGARITHM)[0, 0].num
    den = Polynomial.with_roots(with_conjugates(s_plane(ratio.den.roots(), Ts, smallest=0)))
    result = Ratio(num, replace(den, dc_uncertain=ratio.den.dc_uncertain))
    again = _discretise(cascade(result, 0), "zoh", Ts)
    check_response(np.array([[ratio]]), again, 1, _ROUNDING_WARNING[0], 'Use d2c(sys, "tustin").')
    return result


def _tustin(model: Matrices, step: float) -> Matrices:
    A, B, C, D = model
    behind = np.eye(len(A)) - step / 2 * A
    try:
        change, Gamma = solve_accurately(behind, step * A), solve_accurately(behind, step * B)
        return np.eye(len(A)) + change, Gamma, solve_accurately(behind.T, C.T).T, D + C @ Gamma / 2
    except np.linalg.LinAlgError:
        raise _infinite_pole(f"s = {2 / step:g}", " Change Ts.") from None


def _inverse_tustin(model: Matrices, step: float) -> Matrices:
    A, B, C, D = model
    if (np.abs(eigenvalues(A) + 1) <= _ROUND_TRIP).any():
        raise _infinite_pole("z = -1")
    ahead = A + np.eye(len(A))
    change, half = solve_accurately(ahead, A - np.eye(len(A))), solve_accurately(ahead, B)
    return 2 / step * change, 2 / step * half, 2 * solve_accurately(ahead.T, C.T).T, D - C @ half


def _tustin_of_ratio(ratio: Ratio, step: float) -> Ratio:
    result = _substitute(ratio, [2 / step, -2 / step], [1, 1])
    if result.num.degree > result.den.degree:
        raise _infinite_pole(f"s = {2 / step:g}", " Change Ts.")
    return result


def _inverse_tustin_of_ratio(ratio: Ratio, step: float) -> Ratio:
    def exact(p: Polynomial) -> Polynomial:
        # Roots at z = −1 go to infinity, and rounding would leave them at 1e16 instead.
        parts = (with_roots_at(-1, np.array(factor)).factors for factor in p.factors)
        return Polynomial(sum(parts, ()), p.dc_uncertain) if p else p

    return _substitute(Ratio(exact(ratio.num), exact(ratio.den)), [1, 2 / step], [-1, 2 / step])


@decimals.polynomial_precision()
def _substitute(ratio: Ratio, top: list[float], bottom: list[float]) -> Ratio:
    """The ratio with top/bottom in the place of its variable."""
    num, den = (
        p.substitute(decimals.exact(top), decimals.exact(bottom)) for p in (ratio.num, ratio.den)
    )
    excess, factor = ratio.den.degree - ratio.num.degree, tuple(decimals.exact(bottom))
    return Ratio(
        num * Polynomial((factor,) * excess), den * Polynomial((factor,) * -excess)
    ).monic()


def _infinite_pole(where: str, advice: str = "") -> StateloopError:
    return StateloopError(f"Tustin's rule sends the pole at {where} to infinity.{advice}")


def _match_poles_and_zeros(ratio: Ratio, Ts: float) -> Ratio:
    """Map roots by z = exp(s·Ts), and all zeros at infinity but one to −1. Match the gain at DC."""
    zeros, poles = ratio.num.roots(), ratio.den.roots()
    added = max(len(poles) - len(zeros) - 1, 0)
    tops, bottoms = [*_exponentials(zeros, Ts), *[-1] * added], _exponentials(poles, Ts)
    _check_slowest(zeros, Ts)

    def slope(roots: Array) -> complex:
        # Near s = 0, (z − exp(r·Ts))/(s − r) is expm1(r·Ts)/r, which tends to Ts with r.
        moved = roots[roots != 0]
        return complex(np.prod(np.expm1(moved * Ts) / moved) * Ts ** (len(roots) - len(moved)))

    gain = ratio.gain() * slope(poles) / slope(zeros) / 2**added
    return Ratio(Polynomial.with_roots(tops, gain.real), Polynomial.with_roots(bottoms))
