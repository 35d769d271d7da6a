"""What each block shows under its name."""

import math
from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from stateloop.blocks import limiters, sampling, sources
from stateloop.blocks.block import Block
from stateloop.blocks.gains import Multiplier
from stateloop.blocks.integrating import PID, Integrator
from stateloop.blocks.nonlinear import Function, NonlinearPlant
from stateloop.blocks.observer import Observer
from stateloop.blocks.routing import Select
from stateloop.blocks.state_space import Plant, StateSpace, TransferFunction
from stateloop.diagrams.drawing.scene import Point
from stateloop.diagrams.graph.sketch import Subsystem
from stateloop.diagrams.linearization.small_signal import Linearized
from stateloop.matrices import Array, shape_text
from stateloop.timebase import TimeBase, plane
from stateloop.wording import number

# A longer value makes its block dwarf the others, so its size is shown instead.
_LONGEST_VALUE = 38
_DIGITS = 4
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Symbol:
    """Lines of text, of which two may be a fraction, below an icon that lies within ±1."""

    lines: tuple[str, ...] = ()
    fraction: bool = False
    icon: tuple[Point, ...] = ()


@singledispatch
def symbol(block: Block, dt: TimeBase) -> Symbol:
    """The symbol of a block that runs in this time base."""
    return Symbol((type(block).__name__,))


def _value(matrix: Array) -> str:
    rows = np.atleast_2d(matrix)
    if rows.size < _LONGEST_VALUE:
        text = "; ".join(", ".join(map(_entry, row)) for row in rows)
        if len(text) <= _LONGEST_VALUE:
            return text if rows.size == 1 else f"[{text}]"
    return shape_text(rows)


def _entry(value: float) -> str:
    whole = 10**_DIGITS <= abs(value) < 100 * 10**_DIGITS
    return (f"{value:.0f}" if whole else number(value, _DIGITS)).replace("-", "−")


def _seconds(dt: TimeBase | None) -> str:
    return "one sample" if dt is True else f"{dt:.4g} s"


def _update(dt: TimeBase) -> str:
    return "x⁺" if dt else "ẋ"


@symbol.register
def _(block: Multiplier, dt: TimeBase) -> Symbol:
    return Symbol(("?" if block.gain is None else _value(block.gain),))


@symbol.register
def _(block: Observer, dt: TimeBase) -> Symbol:
    if block.gain is None:
        return Symbol(("L = ?",))
    value = _value(block.gain.reshape(-1, 1) if block.gain.ndim == 1 else block.gain)
    return Symbol((f"L: {value}" if "×" in value else f"L = {value}",))


@symbol.register
def _(block: StateSpace, dt: TimeBase) -> Symbol:
    if not block.A.size:
        return Symbol((_value(block.D),))
    disturbed = " + Ed" if isinstance(block, Plant) and block.disturbance is not None else ""
    return Symbol(
        (f"{_update(dt)} = Ax + Bu{disturbed}", "y = Cx + Du" if block.D.any() else "y = Cx")
    )


@symbol.register
def _(block: NonlinearPlant, dt: TimeBase) -> Symbol:
    return Symbol((f"{_update(dt)} = f(x, u)", "y = h(x, u)"))


@symbol.register
def _(block: TransferFunction, dt: TimeBase) -> Symbol:
    lines = tuple(_polynomial(coefficients, plane(dt)) for coefficients in (block.num, block.den))
    if max(map(len, lines)) > _LONGEST_VALUE:
        lines = (f"num({plane(dt)})", f"den({plane(dt)})")
    return Symbol(lines, fraction=True)


def _polynomial(coefficients: Array, letter: str) -> str:
    text = ""
    for power, value in zip(range(len(coefficients) - 1, -1, -1), coefficients, strict=True):
        if value:
            factor = "" if abs(value) == 1 and power else _value(np.array(abs(value)))
            variable = letter * (power > 0) + (
                str(power).translate(_SUPERSCRIPTS) if power > 1 else ""
            )
            sign = (" − " if value < 0 else " + ") if text else "−" * bool(value < 0)
            text += sign + factor + variable
    return text or "0"


@symbol.register
def _(block: Integrator, dt: TimeBase) -> Symbol:
    return Symbol((f"{dt:.4g}", "z − 1") if dt else ("1", "s"), fraction=True)


@symbol.register
def _(block: PID, dt: TimeBase) -> Symbol:
    gains = {"kp": block.kp, "ki": block.ki, "kd": block.kd}
    return Symbol(
        tuple(f"{name} = {_value(np.array(gain))}" for name, gain in gains.items() if gain)
    )


@symbol.register
def _(block: Select, dt: TimeBase) -> Symbol:
    return Symbol((f"pick {block._text()[:_LONGEST_VALUE]}",))


@symbol.register
def _(block: Function, dt: TimeBase) -> Symbol:
    name = getattr(block.f, "__name__", "f")
    return Symbol((f"{name if name.isidentifier() else 'f'}(u)",))


@symbol.register
def _(block: Subsystem, dt: TimeBase) -> Symbol:
    return Symbol()


@symbol.register
def _(block: Linearized, dt: TimeBase) -> Symbol:
    return Symbol(("linearized",))


@symbol.register
def _(block: sampling.ZeroOrderHold, dt: TimeBase) -> Symbol:
    stairs = ((-1, -1), (-0.5, -1), (-0.5, 0.3), (0, 0.3), (0, 1), (0.5, 1), (0.5, -0.2), (1, -0.2))
    return Symbol((_seconds(block.dt),), icon=stairs)


@symbol.register
def _(block: sampling.UnitDelay, dt: TimeBase) -> Symbol:
    return Symbol(("1", "z"), fraction=True)


@symbol.register
def _(block: sampling.Delay, dt: TimeBase) -> Symbol:
    return Symbol((f"u(t − {block.seconds:.4g})",))


def _band(lower: Array, upper: Array) -> tuple[str, ...]:
    text = (
        f"±{_value(upper)}"
        if np.array_equal(lower, -upper)
        else f"{_value(lower)} … {_value(upper)}"
    )
    return (text.replace("inf", "∞"),)


@symbol.register
def _(block: limiters.Saturation, dt: TimeBase) -> Symbol:
    return Symbol(_band(block.lower, block.upper), icon=((-1, -1), (-0.4, -1), (0.4, 1), (1, 1)))


@symbol.register
def _(block: limiters.DeadZone, dt: TimeBase) -> Symbol:
    return Symbol(_band(block.lower, block.upper), icon=((-1, -1), (-0.4, 0), (0.4, 0), (1, 1)))


@symbol.register
def _(block: limiters.RateLimit, dt: TimeBase) -> Symbol:
    return Symbol((f"rate {_band(-block.fall, block.rise)[0]}",))


@symbol.register
def _(block: limiters.Relay, dt: TimeBase) -> Symbol:
    gap = 0.3 * bool(block.hysteresis.any())
    return Symbol(icon=((-1, -1), (gap, -1), (gap, 1), (1, 1), (-gap, 1), (-gap, -1)))


@symbol.register
def _(block: limiters.Quantizer, dt: TimeBase) -> Symbol:
    stairs = ((-1, -1), (-0.33, -1), (-0.33, 0), (0.33, 0), (0.33, 1), (1, 1))
    return Symbol((_value(block.step),), icon=stairs)


@symbol.register
def _(block: sources.Constant, dt: TimeBase) -> Symbol:
    return Symbol((_value(block.value),))


_SOURCE_ICONS: dict[type[Block], tuple[Point, ...]] = {
    sources.Step: ((-1, -1), (0, -1), (0, 1), (1, 1)),
    sources.Ramp: ((-1, -1), (-0.3, -1), (1, 1)),
    sources.Pulse: ((-1, -1), (-0.35, -1), (-0.35, 1), (0.35, 1), (0.35, -1), (1, -1)),
    sources.Sine: tuple((k / 12, -math.sin(math.pi * k / 12)) for k in range(-12, 13)),
    sources.Samples: ((-1, -1), (-0.4, 0.8), (0.2, -0.2), (1, 1)),
    sources.Noise: tuple((k / 7, math.sin(k * k * 1.7 + 2 * k)) for k in range(-7, 8)),
}


@symbol.register
def _(block: sources.Source, dt: TimeBase) -> Symbol:
    return Symbol(icon=_SOURCE_ICONS.get(type(block), ()))
