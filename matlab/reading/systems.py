"""Saved ss, tf and zpk objects, of MATLAB and of Octave, as python-control systems."""

from typing import Any

import control
import numpy as np
from scipy import linalg

from stateloop import matrices
from stateloop.designers.models.systems import control_system
from stateloop.designers.models.transfer import Ratio, map_entries
from stateloop.matlab.functions.arguments import sample_time
from stateloop.matlab.functions.models import zpk_ratio
from stateloop.matlab.functions.results import transfer_function
from stateloop.matlab.reading.limits import UnreadableValue
from stateloop.matlab.reading.stored import Instance, texts
from stateloop.matrices import Array
from stateloop.timebase import TimeBase

SUPPORTED_CLASSES = ("ss", "tf", "zpk")
MODEL_CLASSES = (*SUPPORTED_CLASSES, "idss", "genss", "uss", "sparss", "mechss", "ltvss", "lpvss")

# Solving with E loses log10(cond E) digits; past this, fewer than half are left.
_WORST_CONDITION = 1e8
_DELAYS = {"Input": "an input", "Output": "an output", "IO": "an I/O", "Internal": "an internal"}


def system_of(saved: Instance) -> Any:
    """The system that an object stands for, exactly, or a refusal."""
    if saved.kind not in SUPPORTED_CLASSES:
        advice = " Convert it with ss, and save that." if saved.kind in MODEL_CLASSES else ""
        raise UnreadableValue(
            f"it is a {saved.kind} object, and only ss, tf and zpk are read.{advice}"
        )
    if isinstance(saved.fields, str):
        raise UnreadableValue(saved.fields)
    try:
        with np.errstate(all="ignore"):
            build = _from_octave if "lti" in saved.fields else _from_matlab
            return build(saved.kind, saved.fields)
    except (LookupError, AttributeError, TypeError):
        raise UnreadableValue(
            f"this {saved.kind} object is laid out in a way that is not known here. "
            "Save its matrices: [A, B, C, D, Ts] = ssdata(sys)."
        ) from None
    except ValueError as fault:
        raise UnreadableValue(f"this {saved.kind} object is not a usable model: {fault}") from None


def _from_matlab(kind: str, fields: dict[str, Any]) -> Any:
    if not isinstance(fields["Data_"], Instance):
        raise UnreadableValue("it is an array of models. Save one of them, such as sys(:, :, 1).")
    data: Any = fields["Data_"].fields
    for key, delay in data["Delay"].items():
        # An internal delay of zero still adds channels to the stored B, C and D.
        if _nonzero(delay) or (key == "Internal" and np.size(delay)):
            raise UnreadableValue(
                f"it has {_DELAYS.get(key, 'a')} delay, which would be lost. Save pade(sys, n), or "
                "absorbDelay(sys) if it is discrete, or save it without and add a Delay block."
            )
    if any(_nonzero(v) for k, v in (fields | data).items() if k.lower().startswith("offset")):
        raise UnreadableValue(
            "it has offsets, which would be lost. Set sys.Offsets = [] to do without."
        )
    unit = fields.get("TimeUnit_")
    if isinstance(unit, str) and unit not in ("", "seconds"):
        raise UnreadableValue(f"its time is in {unit}. Save chgTimeUnit(sys, 'seconds').")
    dt = sample_time(data["Ts"])
    if kind == "ss":
        return _state_space(data, data.get("StateName"), dt)
    if kind == "zpk":
        return transfer_function(map_entries(_ratio, data["z"], data["p"], data["k"]), dt)
    variable = fields.get("Variable_")
    rising = isinstance(variable, str) and variable.endswith("^-1")
    return _transfer_function(data["num"], data["den"], dt, rising)


def _from_octave(kind: str, fields: dict[str, Any]) -> Any:
    common = fields["lti"].fields
    if any(_nonzero(v) for k, v in (fields | common).items() if "delay" in k.lower()):
        raise UnreadableValue(
            "it has a delay, which would be lost. Save it without, and add a Delay block."
        )
    # Octave marks a static gain, which has no time base, with −2.
    dt = None if common["tsam"].item() == -2 else sample_time(common["tsam"])
    if kind == "ss":
        return _state_space(fields, fields["stname"], dt)
    coefficients = np.frompyfunc(lambda polynomial: polynomial.fields["poly"], 1, 1)
    return _transfer_function(coefficients(fields["num"]), coefficients(fields["den"]), dt)


def _state_space(data: dict[str, Any], names: Any, dt: TimeBase | None) -> Any:
    A, B, C, D, E = (_numbers(data[key], key.upper()) for key in "abcde")
    if E.size:
        A, B = _explicit(E, A, B)
    return control_system(A, B, C, D, dt, states=_state_names(names, len(A)))


def _explicit(E: Array, A: Array, B: Array) -> tuple[Array, Array]:
    """E⁻¹A and E⁻¹B, which keep the states of Eẋ = Ax + Bu."""
    # Scale the rows first: equations in different units do not make E ill-conditioned.
    scale = np.abs(E).max(axis=1, keepdims=True)
    if not scale.all() or np.linalg.cond(E / scale) > _WORST_CONDITION:
        raise UnreadableValue(
            "it is a descriptor system whose E is singular, or nearly so. Save ss(sys, 'explicit')."
        )
    return linalg.solve(E / scale, A / scale), linalg.solve(E / scale, B / scale)


def _state_names(saved: Any, n: int) -> list[str] | None:
    """MATLAB allows blank and repeated names. Those get the number of their state."""
    names = [saved] if isinstance(saved, str) else texts(saved)
    if not names or not any(names) or len(names) != n:
        return None
    return [
        name if name and names.count(name) == 1 else f"{name or 'x'}[{k}]"
        for k, name in enumerate(names)
    ]


def _transfer_function(num: Array, den: Array, dt: TimeBase | None, rising: bool = False) -> Any:
    """With `rising`, coefficients go by powers of z⁻¹, so the shorter list ends in zeros."""
    tops, bottoms = np.empty_like(num), np.empty_like(den)
    for index in np.ndindex(num.shape):
        pair = [_numbers(num[index], "num").ravel(), _numbers(den[index], "den").ravel()]
        longest = max(map(len, pair))
        tops[index], bottoms[index] = (np.pad(p, (0, rising * (longest - len(p)))) for p in pair)
    return control.TransferFunction(tops.tolist(), bottoms.tolist(), dt)


def _ratio(zeros: Any, poles: Any, gain: Any) -> Ratio:
    return zpk_ratio(_numbers(zeros, "z", real=False), _numbers(poles, "p", real=False), gain)


def _numbers(value: Any, name: str, real: bool = True) -> Array:
    if isinstance(value, UnreadableValue):
        raise UnreadableValue(f"its {name} cannot be read: {value}")
    return matrices.finite_array(value, name, real=real)


def _nonzero(value: Any) -> bool:
    """What cannot be inspected counts as not zero."""
    if isinstance(value, Instance):
        value = value.fields
    if isinstance(value, dict):
        return any(map(_nonzero, value.values()))
    if isinstance(value, np.ndarray):
        return any(map(_nonzero, value.flat)) if value.dtype == object else bool(value.any())
    return True
