"""The choice of pole-placement algorithms for a problem, and the order in which they are tried."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import TypeAlias

import control
import numpy as np
from scipy import linalg
from slycot.exceptions import SlycotError

from stateloop import limits
from stateloop.designers.placement.deflation import deflate, independent_inputs
from stateloop.designers.placement.robust import place_robust
from stateloop.designers.placement.single import single_input
from stateloop.errors import filter_warnings
from stateloop.matrices import Array

Attempt: TypeAlias = Callable[[], tuple[Array, str]]

# Unit-length columns of B within this tolerance of linear dependence count as one input.
_REDUNDANT = 1e-12
# Above this many states extended precision takes seconds, so Varga's method is tried first.
_SLOW_IN_EXTENDED = 80
# Above this many states a factorisation for each pole takes minutes, so only Varga's method is
# used.
_SLOW_POLE_BY_POLE = 500


def attempts(A: Array, B: Array, poles: Array, units: Array) -> Iterator[Attempt]:
    """Placement methods for a balanced, controllable pair, the most promising first.

    ``units * x`` is the state in the user's coordinates.
    """
    columns = _independent_columns(B)
    chosen = B[:, columns]
    # The control is allocated among redundant inputs with the least norm.
    size = np.linalg.norm(chosen, axis=0)
    allocation = np.linalg.pinv(np.linalg.lstsq(chosen / size, B, rcond=None)[0] / size[:, None], 0)
    if len(columns) == B.shape[1]:
        allocation = np.eye(len(columns))

    def attempt(method: Callable[..., Array], name: str, *extra: Array) -> Attempt:
        return lambda: (allocation @ method(A, chosen, poles, *extra), name)

    def unique() -> tuple[Array, str]:
        gain, name = single_input(A, chosen, poles)
        return allocation @ gain, name

    if len(columns) == 1:
        if len(A) > _SLOW_IN_EXTENDED:
            yield attempt(varga, "varga")
        if len(A) <= limits.STATES_IN_EXTENDED_PRECISION:
            yield unique
        return
    if len(A) > _SLOW_POLE_BY_POLE:
        yield attempt(varga, "varga")
        return
    if max(Counter(poles.tolist()).values()) <= len(columns):
        yield attempt(place_robust, "robust eigenvectors", units)
        if np.ptp(units):
            yield attempt(place_robust, "robust eigenvectors, balanced", np.ones(len(A)))
    else:
        yield attempt(_deflate_then_robust, "deflation")
    yield attempt(lambda A, B, poles: deflate(A, B, poles)[0], "deflation")
    yield attempt(varga, "varga")


def varga(A: Array, B: Array, poles: Array) -> Array:
    """`control.place_varga`, made to move every pole.

    By default it leaves the eigenvalues left of `alpha` in place, and the default `alpha` can lie
    inside the spectrum. It also needs each complex pole next to its conjugate.
    """
    upper = poles[poles.imag > 0]
    ordered = np.concatenate(
        [poles[poles.imag == 0], np.column_stack([upper, upper.conj()]).ravel()]
    )
    bound = -2 * np.abs(A).sum(axis=1).max() - 1
    try:
        with filter_warnings():
            return np.asarray(control.place_varga(A, B, ordered, alpha=bound))
    except SlycotError as fault:
        raise np.linalg.LinAlgError(" ".join(str(fault).split())) from fault


def _independent_columns(B: Array) -> Array:
    size = np.linalg.norm(B, axis=0)
    R, order = linalg.qr(B / np.where(size > 0, size, 1), mode="r", pivoting=True)
    return np.sort(order[: np.sum(np.abs(np.diag(R)) > _REDUNDANT)])


def _deflate_then_robust(A: Array, B: Array, poles: Array) -> Array:
    """Deflate the poles that need Jordan blocks, and make the others insensitive."""
    defective = np.sum(poles[:, None] == poles, axis=1) > B.shape[1]
    gain, left = deflate(A, B, poles[defective])
    if defective.all():
        return gain
    size = np.linalg.norm(B, axis=0)
    directions = independent_inputs(left.T @ B / size) / size[:, None]
    rest = next(
        attempts(
            left.T @ A @ left, left.T @ B @ directions, poles[~defective], np.ones(left.shape[1])
        )
    )
    return np.asarray(gain + directions @ rest()[0] @ left.T)
