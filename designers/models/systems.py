"""Reading A, B, C and D from other packages' models."""

from typing import Any, NamedTuple

import control
import numpy as np
from scipy import signal

from stateloop import limits, matrices
from stateloop.designers.models.characteristic import Matrices
from stateloop.designers.models.comparison import SAME_MODEL, check_response, response_error
from stateloop.designers.models.realisation import (
    cascade,
    gilbert_realisation,
    in_parallel,
    static_gain,
    with_static_gains,
)
from stateloop.designers.models.transfer import (
    Ratio,
    attached_ratios,
    coefficients,
    is_rational,
    ratios_of,
)
from stateloop.errors import StateloopError, filter_warnings, warn
from stateloop.matrices import Array
from stateloop.timebase import TimeBase

# The simpler of two realisations is taken if its response error is below this, which is well under
# the threshold for a warning.
_ACCEPTED_ERROR = SAME_MODEL / 8
_ROUNDING_WARNING = (
    "Rounding changes the state-space form of this transfer function",
    "Give the model in state space, or by its zeros and poles.",
)
_NOT_MINIMAL = (
    "The transfer matrix is realised with {} states, although about {} would do: its entries share "
    "poles that cannot be merged accurately. The spare modes may be uncontrollable or unobservable."
)


class Realisation(NamedTuple):
    """A linear model. `dt` and `states` are None where the model does not specify them."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: TimeBase | None = None
    states: tuple[str, ...] | None = None


def is_system(value: object) -> bool:
    """Whether a value is a linear model, not a matrix."""
    kinds = (control.StateSpace, control.TransferFunction, signal.lti, signal.dlti)
    return isinstance(value, kinds) or all(hasattr(value, name) for name in (*"ABCD", "dt"))


def realise(system: Any) -> Realisation:
    """The matrices of a plant, or of a python-control or SciPy model."""
    if is_rational(system):
        return Realisation(*_of_transfer_function(system), time_base_of(system))
    if isinstance(system, signal.StateSpace):
        return Realisation(system.A, system.B, system.C, system.D, time_base_of(system))
    names = (
        system.state_labels
        if isinstance(system, control.StateSpace)
        else getattr(system, "states", None)
    )
    states = None if names is None else tuple(names)
    return Realisation(system.A, system.B, system.C, system.D, system.dt, states)


def time_base_of(system: Any) -> TimeBase | None:
    """A model's dt. SciPy's None means continuous time, but python-control's means unspecified."""
    return 0 if isinstance(system, signal.lti) else system.dt


def _of_transfer_function(system: Any) -> Matrices:
    origin = int(bool(system.dt))
    if not isinstance(system, signal.ZerosPolesGain) and attached_ratios(system) is None:
        nums, dens = coefficients(system)
        if nums.size == 1 or isinstance(system, signal.TransferFunction):
            return realise_coefficients(np.array([*nums.flat]), dens[0, 0], origin)
    return realise_ratios(ratios_of(system), origin)


def realise_ratios(ratios: Array, origin: int) -> Matrices:
    """A, B, C and D of a transfer matrix, entry by entry. The origin is 0 for s, and 1 for z."""
    for ratio in ratios.flat:
        check_degrees(ratio.num.degree, ratio.den.degree)
    # Entries with one denominator share their states, down a column or along a row.
    model = _by_columns(ratios, origin)
    if len(ratios.T) > 1:
        A, B, C, D = _by_columns(ratios.T, origin)
        model = (A.T, C.T, B.T, D.T) if len(A) < len(model[0]) else model
    smaller = gilbert_realisation(ratios, origin) if ratios.size > 1 else None
    if smaller is not None and len(smaller[0]) < len(model[0]):
        if response_error(ratios, smaller, origin) <= _ACCEPTED_ERROR:
            return smaller
        warn([_NOT_MINIMAL.format(len(model[0]), len(smaller[0]))])
    check_response(ratios, model, origin, *_ROUNDING_WARNING)
    return model


def _by_columns(ratios: Array, origin: int) -> Matrices:
    """Each entry in controller form, or as a cascade if rounded coefficients would move its roots."""
    outputs, inputs = (np.eye(size) for size in ratios.shape)
    parts = [static_gain(np.zeros(ratios.shape))]
    for j, column in enumerate(ratios.T):
        groups: dict[tuple[float, ...], list[int]] = {}
        for i, ratio in enumerate(column):
            groups.setdefault(tuple(ratio.monic().den.to_doubles()), []).append(i)
        for den, rows in groups.items():
            nums = [column[i].monic().num.to_doubles() for i in rows]
            stacked = np.array([np.pad(num, (len(den) - len(num), 0)) for num in nums])
            if np.isfinite(stacked).all() and np.isfinite(den).all():
                form = controller_form(stacked, den)[:4]
                if response_error(column[rows, None], form, origin) <= _ACCEPTED_ERROR:
                    parts.append(with_static_gains(inputs[[j]], form, outputs[:, rows]))
                    continue
            parts += [
                with_static_gains(inputs[[j]], cascade(column[i], origin), outputs[:, [i]])
                for i in rows
            ]
    return in_parallel(parts)


def realise_coefficients(num: Any, den: Any, origin: int = 0) -> Matrices:
    """The controller form, with a warning if the rounding of its entries changes the model."""
    A, _, _, D = form = controller_form(num, den)[:4]
    # Skip the check for a strictly proper continuous model of order 1 or 2: it is the commonest
    # block, and rounding a coefficient barely changes it.
    if len(A) <= 2 and not (origin or D.any()):
        return form
    num, den = np.atleast_2d(num), np.trim_zeros(np.ravel(den), "f")
    # The form is exact unless dividing by den[0], or splitting off D, rounds the coefficients.
    if abs(np.frexp(den[0])[0]) != 0.5 or (D.any() and A[:1].any()):
        # Discrete coefficients fix the stop band only to within the pass band's rounding error, so
        # the error is measured relative to the peak.
        ratios = np.array([[Ratio.of(row, den)] for row in num])
        check_response(ratios, form, origin, *_ROUNDING_WARNING, to_peak=bool(origin))
    return form


def controller_form(num: Any, den: Any) -> Realisation:
    """num/den with −den in the first row of A, and B = e₁.

    SciPy's `tf2ss` gives this form too, but drops numerator coefficients below 1e-14, and
    python-control's choice of form depends on whether slycot is installed.
    """
    num = _without_leading_zeros(matrices.finite_array(num, "num"), "num")
    den = _without_leading_zeros(matrices.vector(den, "den"), "den")[0]
    if not den.any():
        raise StateloopError("den is zero.")
    n = len(den) - 1
    check_degrees(num.shape[1] - 1, n)
    b = np.zeros((len(num), n + 1))
    b[:, n + 1 - num.shape[1] :] = num / den[0]
    a = den[1:] / den[0]
    return Realisation(companion(a), np.eye(n, 1), b[:, 1:] - b[:, :1] * a, b[:, :1])


def check_degrees(zeros: int, poles: int) -> None:
    """Refuse a transfer function that has no state-space form."""
    limits.check_size(poles, limits.STATES_OF_A_BLOCK, "den", "roots", "Reduce the model.")
    if zeros > poles:
        raise StateloopError(
            f"The transfer function is improper: num has degree {zeros}, and den only {poles}. "
            "It has no state-space form. Add a fast pole to den."
        )


def companion(a: Array) -> Array:
    """The matrix with −a in its first row and ones below its diagonal."""
    A = np.eye(len(a), k=-1, dtype=int).astype(a.dtype)
    A[:1] = 0 - a
    return A


def _without_leading_zeros(coefficients: Array, name: str) -> Array:
    if not coefficients.size or coefficients.ndim > 2:
        raise StateloopError(f"{name} must be a list of coefficients, highest power first.")
    rows = np.atleast_2d(coefficients)
    used = rows.any(axis=0)
    return rows[:, used.argmax() if used.any() else -1 :]


def as_triple(A: Any, B: Any, C: Any) -> tuple[Array, Array, Array]:
    """A, B and C, given as matrices or as one model in the place of A."""
    if B is None and C is None and is_system(A):
        A, B, C = realise(A)[:3]
    elif B is None or C is None:
        raise StateloopError("Give A, B and C, or a plant or system.")
    A = matrices.square(A, "A")
    return A, matrices.input_matrix(B, len(A)), matrices.output_matrix(C, len(A))


def control_system(
    A: Any, B: Any, C: Any, D: Any, dt: TimeBase | None, **labels: Any
) -> control.StateSpace:
    """A `control.StateSpace` with all its states, whatever the user's python-control defaults are.

    The labels are python-control's keywords: name, inputs, outputs and states.
    """
    # python-control 0.10.2 builds a system without states in a way that NumPy 2.5 deprecates.
    with filter_warnings("ignore", DeprecationWarning):
        return control.StateSpace(A, B, C, D, dt, remove_useless_states=False, **labels)
