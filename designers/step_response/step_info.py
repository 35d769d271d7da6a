"""Step-response figures of a linear model, from samples on a step schedule set by its poles."""

import math
from typing import Any

import numpy as np

from stateloop.designers.step_response.curve import curve_figures
from stateloop.designers.structure.decomposition import kalman_decomposition
from stateloop.errors import DesignError, warn
from stateloop.exponential import Exponential
from stateloop.matrices import EPS, Array
from stateloop.rounding import EXPOSED, UNCERTAIN, perturbations, uncertainty_text
from stateloop.schur import balancing
from stateloop.steady import SteadyState, steady_state
from stateloop.step_schedule import LIFETIME, step_schedule
from stateloop.stepping import Basis, stepping_basis
from stateloop.timebase import TimeBase, decays, growth, origin
from stateloop.wording import numbers

# The response is sampled every 0.15 rad of the fastest mode that has not decayed.
_RADIANS_PER_STEP = 0.15
_MAX_SAMPLES = 30_000_000
# Intersample points are thinned out to keep the curve within this many points.
_MAX_POINTS = 2_000_000
# A pole this near the stability boundary, relative to the size of A, counts as on it.
_MARGINAL = 100 * EPS
# A mode with a lower damping ratio rings too long to simulate, so it is removed if it is hidden.
_HARDLY_DAMPED = 1e-5
# Observability between the samples is tested at up to this many instants of the sample period.
_OBSERVABILITY_ROWS = 16


@np.errstate(under="ignore")
def step_figures(
    A: Array,
    B: Array,
    C: Array,
    D: Array,
    dt: TimeBase,
    threshold: float = 0.02,
    rise: Any = (0.1, 0.9),
) -> dict[str, float]:
    """The step-response figures of one channel. Its hidden modes may be unstable.

    In discrete time, times are those of samples. Further rows of C and D give the output at even
    instants between them.
    """
    basis, reading, poles, steady = _stable_model(A, B, C, D, dt)
    schedule, final = (
        _step_schedule(poles, dt),
        0.0 if steady.has_zero else float(steady.gain.item()),
    )
    t, error = _sampled_error(basis, reading, -steady.state[:, 0], dt, schedule)
    figures = curve_figures(t, error, final, bool(dt), threshold, rise)
    size = abs(final) or np.abs(error).max()
    exposed = basis.exposure > EXPOSED or steady.rounding.item() > EXPOSED * size
    if size and (exposed or len(poles) < len(A)):
        change = 0.0
        for perturb in perturbations():
            try:
                basis, reading, _, rest = _stable_model(perturb(A), perturb(B), perturb(C), D, dt)
                other = _sampled_error(basis, reading, -rest.state[:, 0], dt, schedule)[1]
                change = max(change, np.abs(other - error + (rest.gain - steady.gain)).max())
            except DesignError:
                change = math.inf
        if change > UNCERTAIN * size:
            warn([uncertainty_text("the step response", change / size)])
    return figures


def _stable_model(
    A: Array, B: Array, C: Array, D: Array, dt: TimeBase
) -> tuple[Basis, Array, Array, SteadyState]:
    """The basis, C, poles and steady state. Hidden modes are removed if any mode barely decays."""
    basis = stepping_basis(A, math.inf, discrete=bool(dt))
    poles, steady = np.linalg.eigvals(basis.A), steady_state(A, B, C[:1], D[:1], dt)
    if not steady.exists or not decays(poles, dt, _HARDLY_DAMPED * np.abs(poles - bool(dt))).all():
        A, B, C = _minimal_part(A, B, C, dt)
        basis = stepping_basis(A, math.inf, discrete=bool(dt))
        poles, steady = np.linalg.eigvals(basis.A), steady_state(A, B, C[:1], D[:1], dt)
    if (non_decaying := poles[~decays(poles, dt)]).size:
        raise _never_settles(non_decaying)
    if not steady.exists:
        nearest = poles[[np.abs(poles - bool(dt)).argmin()]]
        raise DesignError(
            "The step response never settles, or not so that double precision can tell: rounding "
            f"alone could move the pole at {numbers(nearest)} to {origin(dt)}."
        )
    return basis, C, poles, steady


def _minimal_part(A: Array, B: Array, C: Array, dt: TimeBase) -> tuple[Array, Array, Array]:
    """The controllable and observable part."""
    parts = kalman_decomposition(A, B, C[:: len(C) // _OBSERVABILITY_ROWS + 1])
    if (n := parts.sizes[0]) == len(A):
        return A, B, C
    # The change of coordinates leaves a pole on the boundary only to within rounding.
    poles, scale = np.linalg.eigvals(parts.A[:n, :n]), balancing(A)
    rounding = _MARGINAL * np.abs(A * scale / scale[:, None]).max()
    if (non_decaying := poles[~decays(poles, dt, rounding)]).size:
        raise _never_settles(non_decaying)
    return parts.A[:n, :n], parts.B[:n], np.linalg.solve(parts.T.T, C.T).T[:, :n]


def _never_settles(poles: Array) -> DesignError:
    return DesignError(f"The step response never settles: there are poles at {numbers(poles)}.")


def _step_schedule(poles: Array, dt: TimeBase) -> list[tuple[float, int]]:
    """Step sizes and their counts, until every mode has decayed."""
    if not len(poles):
        return []
    # A chain of n equal lags takes n time constants longer than one.
    lifetime = LIFETIME + 2 * len(poles)
    if dt:
        decay = -math.log(max(np.abs(poles).max(), math.exp(-1)))
        schedule = [(float(dt), math.ceil(lifetime / decay))]
    else:
        schedule = list(step_schedule(poles, lifetime / -poles.real.max(), _RADIANS_PER_STEP))
    if sum(count for _, count in schedule) > _MAX_SAMPLES:
        slowest = poles[[growth(poles, dt).argmax()]]
        raise DesignError(
            f"The step response rings too long to follow: a pole lies at {numbers(slowest, 12)}. "
            "Move that pole, or look at the part that matters with simulate."
        )
    return schedule


def _sampled_error(
    basis: Basis, C: Array, x: Array, dt: TimeBase, schedule: list[tuple[float, int]]
) -> tuple[Array, Array]:
    """The times of a step schedule, and C·exp(At)·x at each."""
    if not schedule:
        return np.zeros(1), np.zeros(1)
    # A response that lasts very many samples changes little between them, so use fewer intersample
    # rows.
    while schedule[0][1] * len(C) > _MAX_POINTS and len(C) % 2 == 0:
        C = C[::2]
    A, C, x = basis.A, basis.reading(C), basis.into(x)
    exponential = Exponential(A)
    times, values, now = [], [], 0.0
    for step, count in schedule:
        # y[jL + i] = (C·Φⁱ)(Φ^(jL)·x) needs only 2√count products with Φ.
        Phi, length = A if dt else exponential(step), math.isqrt(count - 1) + 1
        leap = np.linalg.matrix_power(Phi, length)
        rows, columns = [C], [x]
        while len(rows) < length:
            rows.append(rows[-1] @ Phi)
        while len(columns) <= count // length:
            columns.append(leap @ columns[-1])
        values.append((np.array(columns) @ np.concatenate(rows).T).ravel()[: count * len(C)])
        times.append(now + step / len(C) * np.arange(count * len(C)))
        x, now = columns[-1], now + step * count
        for _ in range(count % length):
            x = Phi @ x
    return np.concatenate(times), np.concatenate(values)
