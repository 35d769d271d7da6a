"""Comparing a converted model with its source, by their frequency responses.

A model is A, B, C and D, or an array of ratios. Both are evaluated more accurately than a double
would allow, so a difference belongs to the conversion and not to this check.
"""

from typing import TypeAlias

import numpy as np

from stateloop.compensated import sum_of_products
from stateloop.designers.models.characteristic import Matrices, poles_with_integrators
from stateloop.designers.models.polynomials import evaluate_ratio
from stateloop.designers.models.transfer import map_entries
from stateloop.errors import warn
from stateloop.matrices import EPS, Array
from stateloop.schur import balancing

Model: TypeAlias = Matrices | Array

# Two models are the same if their frequency responses agree to six digits. The tolerance is a
# little below 1e-6, to allow for larger errors between the evaluation points.
SAME_MODEL = 8e-7
# Where a channel's gain is below this fraction of its peak, errors are relative to that level. No
# dense realisation keeps its relative accuracy far down a steep roll-off.
_TAIL = 1e-4
# A channel whose gain is below this fraction of the terms that sum to it is zero up to rounding.
_ZERO_CHANNEL = 1000 * EPS
# Evaluation points lie on this ray just right of the imaginary axis: near enough to show a
# resonance, but clear of an undamped pole.
_DIRECTION = 0.01 + 1.003j
# The highest discrete-time frequency evaluated, in rad/sample: a little below Nyquist.
_MAX_FREQUENCY = 3.0
# A large model gets fewer evaluation points, so that the solves take about a second.
_MAX_POINTS, _MAX_WORK = 40, 5e8
# Each step of iterative refinement gains as many digits as the first solve had.
_REFINEMENTS = 6


def check_response(
    source: Model,
    result: Model,
    origin: int,
    what: str,
    advice: str,
    allowed: float = 0,
    *,
    to_peak: bool = False,
) -> None:
    """Warn unless the result has its source's frequency response. `origin` is 0 for s, 1 for z."""
    if (error := response_error(source, result, origin, to_peak)) > max(allowed, SAME_MODEL):
        amount = f"by {error:.1g} of its size" if error < 1 else "altogether"
        warn([f"{what}: its frequency response is off {amount}. {advice}"])


@np.errstate(all="ignore")
def response_error(source: Model, result: Model, origin: int, to_peak: bool = False) -> float:
    """The largest relative difference in any channel, near the source's roots and beyond them.

    With `to_peak` it is relative to the channel's peak, for a source that is rounded itself.
    """
    points = _evaluation_points(source, origin)
    (wanted, terms), (found, _) = _response(source, points), _response(result, points)
    peak = np.abs(wanted).max(axis=0)
    tail = np.tile(peak if to_peak else _TAIL * peak, (len(points), 1, 1))
    if not (isinstance(source, tuple) or to_peak):
        # A steady-state gain that is known and is not zero counts, however small it is.
        tail[0] *= map_entries(lambda ratio: not ratio.dc_gain(origin), source).astype(bool)
    errors = np.abs(found - wanted) / (np.abs(wanted) + tail)
    absent = np.isfinite(peak) & (peak <= _ZERO_CHANNEL * terms.max(axis=0))
    return float(np.where(np.isnan(errors), np.inf, errors)[:, ~absent].max(initial=0))


def _evaluation_points(model: Model, origin: int) -> Array:
    most, usual = _MAX_POINTS, 1.0
    if isinstance(model, tuple):
        A, B = model[:2]
        rates = _natural_frequencies(poles_with_integrators(A, origin), origin)
        most = int(np.clip(_MAX_WORK / (1 + len(A) ** 2 * (len(A) + 20 * len(B.T))), 3, most))
        usual = 1 if origin else np.abs(A).max(initial=0) or 1
    else:
        poles = _natural_frequencies(
            np.concatenate([ratio.den.roots() for ratio in model.flat]), origin
        )
        zeros = _natural_frequencies(
            np.concatenate([ratio.num.roots() for ratio in model.flat]), origin
        )
        if origin and poles.any() and not poles.all():
            # Rounded coefficients cannot hold an integrator at exactly z = 1, so the frequencies of
            # the zeros are clipped to that of the slowest other pole.
            zeros = zeros.clip(min=poles[poles > 0].min())[zeros > 0]
        rates = np.r_[poles, zeros]
    rates = np.unique(rates[rates > 0]) if rates.any() else np.array([usual])
    rates = np.r_[rates[0] / 10, rates, rates[-1] * 3]
    rates = rates[np.unique(np.linspace(0, len(rates) - 1, most).round().astype(int))]
    return np.asarray(
        np.exp(_DIRECTION * rates.clip(max=_MAX_FREQUENCY)) if origin else _DIRECTION * rates
    )


def _natural_frequencies(roots: Array, origin: int) -> Array:
    return np.asarray(np.abs(np.log(roots)).clip(max=_MAX_FREQUENCY) if origin else np.abs(roots))


def _response(model: Model, points: Array) -> tuple[Array, Array]:
    """G at each point, and the size of the terms that it is the sum of."""
    if not isinstance(model, tuple):
        values = [
            evaluate_ratio(r.num.coefficients, r.den.coefficients, points) for r in model.flat
        ]
        G = np.transpose(values).reshape(len(points), *model.shape)
        return G, np.abs(G)
    A, B, C, D = model
    scale = balancing(A)
    C = C * scale
    X = _resolvent(A * scale / scale[:, None], B / scale[:, None], points)
    # Pivoting leaves rounding errors in states that an input cannot reach. Set those to zero.
    reached = B != 0
    while ((further := reached | (np.abs(A) @ reached > 0)) != reached).any():
        reached = further
    X = X * reached
    return C @ X + D, np.abs(C) @ np.abs(X) + np.abs(D)


def _resolvent(A: Array, B: Array, points: Array) -> Array:
    """(sI − A)⁻¹B for each point s, refined with residuals in twice the precision."""
    (n, m), count = B.shape, len(points)
    if not B.size:
        return np.zeros((count, n, m))
    if count > 1 and count * m > _MAX_POINTS * 2:
        return np.concatenate([_resolvent(A, B, half) for half in np.array_split(points, 2)])
    try:
        inverses = np.linalg.inv(points[:, None, None] * np.eye(n) - A)
    except np.linalg.LinAlgError:
        return np.full((count, n, m), np.nan)
    # With real and imaginary parts side by side, one real matrix multiplies each X by its s.
    x, y = (np.diag(np.repeat(part, m)) for part in (points.real, points.imag))
    times_s, right = (
        np.block([[x, y], [-y, x]]),
        np.hstack([np.tile(B, count), 0 * np.tile(B, count)]),
    )
    X = inverses @ B
    for _ in range(_REFINEMENTS):
        parts = np.hstack([*X.real, *X.imag])
        real, imaginary = np.hsplit(sum_of_products((right,), (A, parts), (-parts, times_s)), 2)
        change = inverses @ np.array(np.hsplit(real + 1j * imaginary, count))
        X = X + change
        if (np.abs(change).max(axis=1) <= EPS**0.5 * np.abs(X).max(axis=1)).all():
            break
    return np.asarray(X)
