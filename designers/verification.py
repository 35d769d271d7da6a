"""Checking the poles that a gain really gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from stateloop.compensated import double_double
from stateloop.designers.design import Design
from stateloop.designers.problem import Problem
from stateloop.errors import DesignError
from stateloop.matrices import EPS, Array
from stateloop.schur import balancing, eigenvalues
from stateloop.timebase import TimeBase, decays, grows
from stateloop.wording import number, numbers

# A relative pole error above this changes the response visibly, and gets a warning.
POLE_TOLERANCE = 0.01
# Desired poles within this relative distance are as sensitive as a repeated pole, and count as one.
_CLUSTER = 1e-3
# A pole of multiplicity k splits by the k-th root of the error in its polynomial. Rounding can
# cause a coefficient error this large, so up to it that error is reported, not the splitting.
_CLUSTER_TOLERANCE = 1e-7
# Pole errors near z = 0 are relative to this radius: all poles inside it decay in a sample or two.
_DEADBEAT = 0.05
# Poles whose error in double precision may exceed this are computed in twice the precision.
_DOUBLE_TOLERANCE = 1e-8


def verify_gain(
    problem: Problem,
    gain: Array,
    requested: Any,
    method: str,
    details: Mapping[str, Any] | None = None,
) -> Design:
    """Compute the eigenvalues of A − B·G, and compare them with those that were asked for."""
    with np.errstate(all="ignore"):
        closed = problem.A - problem.B @ gain
    if not np.isfinite(closed).all():
        raise DesignError(
            f"{problem.name} overflows: no finite gain gives these poles. Ask for less."
        )
    poles, sensitivity = spectrum(closed.T if problem.estimation else closed)
    # Check two spectra: that of the exact A − BK, which the loop has, and that of A − BK rounded to
    # doubles, which the user will compute.
    spectra = [poles]
    if poles_are_sensitive(
        closed, np.abs(problem.A) + np.abs(problem.B) @ np.abs(gain), problem.dt
    ):
        poles = np.sort_complex(eigenvalues(*double_double((problem.A,), (-problem.B, gain))))
        spectra.insert(0, poles)
    error, warnings = 0.0, []
    if requested is not None:
        requested = np.array(requested, dtype=complex).ravel()
        if len(requested) != len(poles):
            raise DesignError(
                f"{method} lists {len(requested)} poles for {problem.name}, not {len(poles)}."
            )
        spectra = [p[linear_sum_assignment(np.abs(requested[:, None] - p))[1]] for p in spectra]
        poles, misses = spectra[0], np.array([_pole_errors(p, requested, problem) for p in spectra])
        error = float(misses.max())
        if error > POLE_TOLERANCE:
            which, worst = np.unravel_index(misses.argmax(), misses.shape)
            got = spectra[which][worst]
            warnings.append(_miss_text(problem, method, error, got, requested[worst], sensitivity))
    warnings += _instability_warnings(problem, poles, requested)
    return Design(
        np.array(gain, dtype=float),
        poles,
        requested,
        method,
        error,
        sensitivity,
        tuple(warnings),
        details or {},
    )


def spectrum(A: Array) -> tuple[Array, float]:
    """The sorted eigenvalues, and the Frobenius condition number of the unit eigenvectors."""
    poles, vectors = np.linalg.eig(A)
    return np.sort_complex(poles), float(np.abs(np.linalg.cond(vectors, "fro"))) if A.size else 0.0


def poles_are_sensitive(closed: Array, terms: Array, dt: TimeBase) -> bool:
    """Whether rounding the terms of A − B·G, or `eig` itself, could move a pole visibly."""
    scale = balancing(closed)
    units = scale / scale[:, None]
    poles, sensitivity = spectrum(closed * units)
    nearest = np.abs(poles - bool(dt)).min(initial=np.inf)
    return not EPS * sensitivity * (terms * units).max(initial=0) <= _DOUBLE_TOLERANCE * nearest


def _scales(requested: Array, problem: Problem) -> Array:
    """The scale of each pole's relative error: its distance from s = 0, or from z = 1."""
    size = np.abs(requested - bool(problem.dt))
    fallback = (
        size[size > 0].min() if size.any() else np.abs(np.linalg.eigvals(problem.A)).max() or 1
    )
    return np.where(size > 0, size, fallback)


def _pole_errors(poles: Array, requested: Array, problem: Problem) -> Array:
    scale = _scales(requested, problem)
    finest = np.minimum(scale, np.maximum(np.abs(requested), _DEADBEAT)) if problem.dt else scale
    misses = np.abs(poles - requested) / finest
    near = np.abs(requested[:, None] - requested) <= _CLUSTER * scale
    if near.sum() > len(poles):
        count, label = connected_components(near, directed=False)
        for members in (np.flatnonzero(label == cluster) for cluster in range(count)):
            if (k := len(members)) > 1:
                centre, size = requested[members].mean(), scale[members[0]]
                got, wanted = (np.poly((p[members] - centre) / size) for p in (poles, requested))
                error = np.max(np.abs(got - wanted) / special.comb(k, np.arange(k + 1)))
                if error <= _CLUSTER_TOLERANCE:
                    misses[members] = error
    return np.asarray(misses)


def _miss_text(
    problem: Problem, method: str, error: float, got: complex, wanted: complex, sensitivity: float
) -> str:
    channel = "sensors" if problem.estimation else "inputs"
    if method in ("place", "acker", "varga") and sensitivity * EPS < POLE_TOLERANCE**2:
        cause = f'The method {method} has lost its accuracy here. Try method="auto".'
    else:
        cause = (
            f"They are too sensitive for double precision to hold (condition number {sensitivity:.0e}). "
            f"Move the poles less far from the plant's own, add {channel}, or use "
            f"{'Kalman' if problem.estimation else 'LQR'}."
        )
    size = f"{error:.1%}" if error < 10 else f"a factor of {error:.0e}"
    return f"{problem.name} misses its poles by {size}: {number(wanted)} comes out at {number(got)}. {cause}"


def _instability_warnings(problem: Problem, poles: Array, requested: Array | None) -> list[str]:
    dt = problem.dt
    if (
        requested is not None
        and (asked := requested[grows(requested, dt, 4 * EPS * np.abs(requested))]).size
    ):
        return [
            f"{problem.name} was asked for unstable poles: {numbers(asked)}. {_stable_region(asked, dt)}"
        ]
    unstable = grows(poles, dt)
    if requested is not None:
        unstable &= decays(requested, dt, 4 * EPS * np.abs(requested))
    if unstable.any():
        return [
            f"{problem.name} leaves the loop unstable, with poles at {numbers(poles[unstable])}."
        ]
    return []


def _stable_region(asked: Array, dt: TimeBase) -> str:
    if not dt:
        return "Stable poles have a negative real part."
    hint = ' If these are s-plane poles, add plane="s".' if decays(asked, 0).all() else ""
    return f"The loop is discrete, so stable poles lie inside the unit circle.{hint}"
