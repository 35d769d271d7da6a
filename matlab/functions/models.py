"""Building models, converting between their forms, and reading their data."""

from typing import Any

import control
import numpy as np

from stateloop import matrices
from stateloop.blocks.state_space import StateSpace, check_names
from stateloop.designers.models.polynomials import Polynomial
from stateloop.designers.models.systems import (
    control_system,
    is_system,
    realise_coefficients,
    time_base_of,
)
from stateloop.designers.models.transfer import (
    Ratio,
    attach_ratios,
    attached_ratios,
    is_rational,
    map_entries,
    ratios_of,
)
from stateloop.designers.poles import self_conjugate
from stateloop.errors import StateloopError
from stateloop.matlab.functions.arguments import (
    call_forms,
    indices,
    is_empty,
    is_improper,
    sample_time,
    signal_names,
    state_space,
    with_options,
)
from stateloop.matlab.functions.results import (
    data,
    origin_of,
    round_coefficients,
    to_ratios,
    transfer_function,
)
from stateloop.matrices import Array
from stateloop.timebase import TimeBase
from stateloop.wording import count

_PROPERTIES = ("InputName", "OutputName", "Name", "Ts")


def ss(*arguments: Any, **options: Any) -> control.StateSpace:
    """ẋ = Ax + Bu and y = Cx + Du: ``ss(A, B, C, D)``, ``ss(A, B, C, D, Ts)``, ``ss(D)``, ``ss(sys)``.

    D may be 0 or []. StateName, InputName, OutputName, Name and Ts follow as name-value pairs or
    as keywords. Any other property, such as a delay, is refused.
    """
    given, properties = with_options(arguments, options, "ss", ("StateName", *_PROPERTIES))
    if len(given) == 1 and is_system(given[0]):
        system = state_space(given[0], "ss")
    elif len(given) == 1:
        system = control_system([], [], [], matrices.matrix(given[0], "D"), None)
    elif len(given) in (4, 5):
        A, B, C, D = given[:4]
        block = StateSpace(A, B, C, 0 if is_empty(D) else D)
        dt = sample_time(given[4:]) if block.A.size or given[4:] else None
        system = control_system(block.A, block.B, block.C, block.D, dt)
    else:
        raise StateloopError(
            f"ss takes A, B, C, D and perhaps Ts, or one system, not {count(len(given), 'argument')}."
        )
    states = check_names(
        _names(properties.get("StateName", ()), system.state_labels), system.nstates, "state"
    )
    return control_system(*data(system), states=list(states), **_keywords(system, properties))


def tf(*arguments: Any, **options: Any) -> control.TransferFunction:
    """num/den: ``tf(num, den)``, ``tf(num, den, Ts)``, ``tf("s")``, ``tf("z", Ts)``, ``tf(sys)``.

    Coefficients start at the highest power. For several channels, ``num[i][j]`` stands for
    MATLAB's ``num{i+1, j+1}``. A state-space model keeps all its poles: nothing is cancelled.
    """
    given, properties = with_options(arguments, options, "tf", _PROPERTIES)
    if given and isinstance(given[0], str):
        system = _variable(given[0], given[1:])
    elif len(given) == 1 and is_system(given[0]):
        system = _transfer_function(given[0])
    elif len(given) == 1:
        gain = matrices.matrix(given[0], "The gain")[..., None]
        system = control.tf(gain.tolist(), np.ones_like(gain).tolist())
    elif len(given) in (2, 3):
        num, den = _polynomials(given[0], "num"), _polynomials(given[1], "den")
        if len(den) == len(den[0]) == 1:
            den = [den[0] * len(row) for row in num]
        if not all(entry.any() for row in den for entry in row):
            raise StateloopError("den is zero.")
        if [len(row) for row in num] != [len(row) for row in den] or len({*map(len, num)}) > 1:
            raise StateloopError("num and den need one polynomial for each output and input.")
        static = not any(p[:-1].any() for rows in (num, den) for row in rows for p in row)
        system = control.tf(num, den, None if static and not given[2:] else sample_time(given[2:]))
    else:
        raise StateloopError(
            f"tf takes num, den and perhaps Ts, or one system, not {count(len(given), 'argument')}."
        )
    result = control.tf(system.num, system.den, **_keywords(system, properties))
    return result if (known := attached_ratios(system)) is None else attach_ratios(result, known)


def zpk(*arguments: Any, **options: Any) -> control.TransferFunction:
    """k·∏(s − z)/∏(s − p): ``zpk(z, p, k)``, ``zpk(z, p, k, Ts)``, or what `tf` takes alone.

    For several channels, z and p are nested lists and k is a matrix. The result is a transfer
    function that remembers its roots for the functions here. python-control reads its coefficients.
    """
    given, properties = with_options(arguments, options, "zpk", _PROPERTIES)
    if len(given) == 1 or (given and isinstance(given[0], str)):
        return tf(*given, **properties)
    if len(given) not in (3, 4):
        raise StateloopError(
            f"zpk takes z, p, k and perhaps Ts, or one system, not {count(len(given), 'argument')}."
        )
    if matrices.finite_array(given[2], "k").size == 1:
        ratios = np.array([[zpk_ratio(*given[:3])]])
    else:
        gains = matrices.matrix(given[2], "k")
        ratios = map_entries(
            zpk_ratio, _cells(given[0], "z", gains), _cells(given[1], "p", gains), gains
        )
    static = not any(ratio.num.degree or ratio.den.degree for ratio in ratios.flat)
    dt = None if static and not given[3:] else sample_time(given[3:])
    dt = sample_time(properties["Ts"]) if "Ts" in properties else dt
    return tf(transfer_function(ratios, dt), **properties)


@call_forms
def ssdata(sys: Any) -> tuple[Array, Array, Array, Array]:
    """A, B, C and D. The sample time is ``sys.dt``."""
    model = state_space(sys, "ssdata")
    return np.array(model.A), np.array(model.B), np.array(model.C), np.array(model.D)


@call_forms
def order(sys: Any) -> int:
    """The number of states. For an improper transfer function it is the degree of num."""
    if is_improper(sys):
        return len(sys.num[0][0]) - 1
    return int(state_space(sys, "order").nstates)


@call_forms
def tf2ss(num: Any, den: Any) -> tuple[Array, Array, Array, Array]:
    """A, B, C and D of num/den, with −den in the first row of A. num has a row for each output."""
    return realise_coefficients(num, den)


@call_forms
def ss2tf(A: Any, B: Any, C: Any, D: Any, ni: Any = None) -> tuple[Array, Array]:
    """num and den from input number ni. num has a row for each output, each as long as den."""
    system = ss(A, B, C, D)
    picked = indices(ni, "ni", system.ninputs, "input", range(system.ninputs))
    if len(picked) != 1:
        raise StateloopError(f"B has {system.ninputs} columns. Pick one: ss2tf(A, B, C, D, 1).")
    A, B, C, D = data(system)
    nums, dens = round_coefficients(to_ratios((A, B[:, picked], C, D[:, picked]), 0), 0)
    den = dens[0, 0]
    return np.array([np.pad(row, (len(den) - len(row), 0)) for row in nums.flat]), den


def _transfer_function(system: Any) -> control.TransferFunction:
    if isinstance(system, control.TransferFunction):
        return system
    if is_rational(system):
        return transfer_function(ratios_of(system), time_base_of(system))
    model = state_space(system, "tf")
    ratios = to_ratios(data(model), origin_of(model))
    return transfer_function(ratios, model.dt, **signal_names(model))


def zpk_ratio(z: Any, p: Any, k: Any) -> Ratio:
    """One channel of `zpk`."""
    zeros, poles = (
        self_conjugate(matrices.finite_array(roots, name, real=False).ravel())
        for roots, name in ((z, "z"), (p, "p"))
    )
    return Ratio(
        Polynomial.with_roots(zeros, matrices.scalar(k, "k")), Polynomial.with_roots(poles)
    )


def _cells(value: Any, name: str, gains: Array) -> Array:
    """Nested lists as an array with an entry for each gain."""
    widths = (
        [len(list(row)) if np.iterable(row) else 0 for row in value] if np.iterable(value) else []
    )
    if widths != [len(row) for row in gains]:
        raise StateloopError(
            f"k is {matrices.shape_text(gains)}, so {name}[i][j] must list the roots of each channel."
        )
    return map_entries(lambda i, j: value[i][j], *np.indices(gains.shape))


def _variable(letter: str, rest: Any) -> control.TransferFunction:
    dt: TimeBase = sample_time(rest) if rest else letter == "z"
    if letter != ("z" if dt else "s"):
        raise StateloopError(f'Write tf("s") or tf("z", Ts). {letter!r} does not fit here.')
    return control.tf([1, 0], [1], dt or 0)


def _polynomials(value: Any, name: str) -> list[list[Array]]:
    def nested(item: Any) -> bool:
        return isinstance(item, list | tuple | np.ndarray) and getattr(item, "ndim", 1) > 0

    if is_empty(value):
        raise StateloopError(f"{name} is empty. Give its coefficients, highest power first.")
    if nested(value) and all(nested(row) and all(map(nested, row)) for row in value):
        return [[matrices.vector(entry, name) for entry in row] for row in value]
    return [[matrices.vector(value, name)]]


def _names(value: Any, defaults: list[str]) -> list[Any]:
    """In MATLAB a signal without a name has the empty one."""
    names = list(np.array(value, dtype=object).ravel()) or defaults
    if len(names) != len(defaults):
        return names
    return [default if name == "" else name for name, default in zip(names, defaults, strict=True)]


def _keywords(system: Any, properties: dict[str, Any]) -> dict[str, Any]:
    keywords = signal_names(system)
    for option, key in (("InputName", "inputs"), ("OutputName", "outputs")):
        names = _names(properties.get(option, ()), keywords[key])
        usable = {name for name in names if isinstance(name, str) and name and "." not in name}
        if not len(usable) == len(names) == len(keywords[key]):
            raise StateloopError(
                f"{option} needs {count(len(keywords[key]), 'name')}, all different and without "
                f"a dot, but is {names}."
            )
        keywords[key] = names
    if "Name" in properties:
        keywords["name"] = str(properties["Name"]).replace(".", "_")
    return keywords | {"dt": sample_time(properties["Ts"]) if "Ts" in properties else system.dt}
