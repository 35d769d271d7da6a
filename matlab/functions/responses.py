"""Responses in time as y, t and x, with time down the rows. Nothing is plotted."""

from typing import Any

import control
import numpy as np

from stateloop import matrices
from stateloop.blocks.sampling import ZeroOrderHold
from stateloop.blocks.state_space import StateSpace
from stateloop.designers.models.characteristic import poles_with_integrators
from stateloop.designers.models.systems import is_system
from stateloop.designers.models.transfer import is_rational
from stateloop.diagrams.analysis.run_length import run_length
from stateloop.diagrams.diagram import Diagram
from stateloop.errors import SimulationError, warn
from stateloop.matlab.functions.arguments import call_forms, choice, is_empty, state_space
from stateloop.matrices import Array
from stateloop.timebase import visible_rates
from stateloop.wording import count

_FEWEST_SAMPLES = 10
# Times that are typed or summed up miss their samples by less than this share of a step.
_ON_SAMPLE = 1e-6
# MATLAB holds an input that crosses more than this share of its range in one step.
_JUMP = 0.75


@call_forms
def lsim(
    sys: Any, u: Any, t: Any = None, x0: Any = None, method: str | None = None
) -> tuple[Array, Array, Array]:
    """y, t and x under the input u, which has a row for each time. The run starts at t[0].

    A continuous system sees u as linear between samples by "foh", and as held by "zoh". Without a
    method, a u that jumps is held, as in MATLAB. For a discrete system, t steps by the sample time
    or is left out. A single output is 1-D.
    """
    model = state_space(sys, "lsim")
    if isinstance(x0, str):
        x0, method = None, x0
    _refuse_others(u)
    _warn_of_states(sys, x0)
    u = matrices.matrix(u, "u", error=SimulationError)
    if is_empty(t):
        if not model.dt:
            raise SimulationError("lsim needs the times t for a continuous system.")
        t = float(model.dt) * np.arange(len(u) if u.shape[1] == model.ninputs else u.shape[1])
    t = np.array(matrices.rising(t, "t", error=SimulationError))
    if u.shape != (len(t), model.ninputs):
        if u.shape != (model.ninputs, len(t)):
            raise SimulationError(
                f"u is {matrices.shape_text(u)}, but needs {count(len(t), 'row')} and "
                f"{count(model.ninputs, 'column')}: one for each time and each input."
            )
        u = u.T
    if method is None:
        method = "zoh" if model.dt else _hold_for(u, t)
    if choice(method, "lsim's method", ("foh", "zoh")) == "foh" and not model.dt:
        y, _, x = _run(model, t, u.T, x0)
        return _outputs(y), t, x
    period = (t[-1] - t[0]) / (len(t) - 1) if model.dt is True or not model.dt else model.dt
    if not _is_even(t, period):
        raise SimulationError(f"t must rise in even steps of the sample time, {period:g} s.")
    y, _, x = _run(model, period * np.arange(len(t)), u.T, x0, period)
    return _outputs(y), t, x


@call_forms
def step(sys: Any, t: Any = None) -> tuple[Array, Array, Array]:
    """y, t and x after a unit step at time 0. t is a grid or an end time, or is left to us.

    Two times are the range [t0, tFinal], as in MATLAB, and the step comes at t0.
    With several inputs, y[k, i, j] is output i after a step on input j, and likewise x.
    """
    model = state_space(sys, "step")
    return _stacked([_from_zero(model, t, u, None) for u in np.eye(model.ninputs)])


@call_forms
def impulse(sys: Any, t: Any = None) -> tuple[Array, Array, Array]:
    """y, t and x after an impulse of unit area at time 0, shaped like those of `step`.

    In discrete time that is one sample of height 1/Ts. In continuous time D·δ(t) is left out.
    """
    model = state_space(sys, "impulse")
    if not model.dt:
        return _stacked([_from_zero(model, t, None, b) for b in model.B.T])
    period = float(model.dt)
    return _stacked(
        [
            _from_zero(model, t, lambda time, u=u: u * (time < period / 2) / period, None)
            for u in np.eye(model.ninputs)
        ]
    )


@call_forms
def initial(sys: Any, x0: Any, t: Any = None) -> tuple[Array, Array, Array]:
    """y, t and x from the state x0 at time 0, with no input. t is as for `step`."""
    model = state_space(sys, "initial")
    _refuse_others(x0)
    _warn_of_states(sys, x0)
    return _stacked([_from_zero(model, t, None, x0)])


def jumps(u: Array) -> Array:
    """For each column, whether it is a square wave or a pulse rather than a smooth signal."""
    return np.asarray(np.abs(np.diff(u, axis=0)).max(axis=0, initial=0) > _JUMP * np.ptp(u, axis=0))


def _refuse_others(argument: Any) -> None:
    if is_system(argument) or isinstance(argument, str):
        raise SimulationError("A response takes one system, and no plot style: nothing is plotted.")


def _warn_of_states(sys: Any, x0: Any) -> None:
    if is_rational(sys) and not is_empty(x0) and matrices.finite_array(x0, "x0").any():
        warn(
            [
                "A transfer function has no states, so x0 is taken for those of ss(sys), which "
                "need not be MATLAB's. Give a state-space model."
            ]
        )


def _is_even(t: Array, period: float) -> bool:
    return bool(np.abs(np.diff(t) / period - 1).max() <= _ON_SAMPLE)


def _hold_for(u: Array, t: Array) -> str:
    """MATLAB's choice. It takes no uneven grid, on which a jump is better drawn with two points."""
    jumping = jumps(u)
    if not jumping.any() or not _is_even(t, (t[-1] - t[0]) / (len(t) - 1)):
        return "foh"
    if not jumping[np.ptp(u, axis=0) > 0].all():
        warn(['Some inputs of lsim jump and others do not. All are held. Give "zoh" or "foh".'])
    return "zoh"


def _from_zero(model: control.StateSpace, t: Any, u: Any, x0: Any) -> tuple[Array, Array, Array]:
    _refuse_others(t)
    t = matrices.vector(_horizon(model) if is_empty(t) else t, "t", error=SimulationError)
    if len(t) == 1:
        return _run(model, float(t[0]), u, x0)
    if len(t) == 2:
        if t[1] <= t[0]:
            raise SimulationError(f"The range [t0, tFinal] must rise, but is [{t[0]:g}, {t[1]:g}].")
        y, elapsed, x = _run(model, float(t[1] - t[0]), u, x0)
        return y, t[0] + elapsed, x
    if t[0] < 0:
        raise SimulationError(f"t starts at {t[0]:g}, but the response starts at 0.")
    if model.dt and np.abs(t / model.dt - np.round(t / model.dt)).max() > _ON_SAMPLE:
        raise SimulationError(f"t must hold multiples of the sample time, {float(model.dt):g} s.")
    grid = np.round(t / model.dt) * model.dt if model.dt else t
    y, _, x = _run(model, np.insert(grid, 0, 0) if grid[0] else grid, u, x0)
    return y[-len(t) :], np.array(t), x[-len(t) :]


def _run(
    model: control.StateSpace, t: Any, u: Any, x0: Any, hold: float = 0
) -> tuple[Array, Array, Array]:
    """With `hold`, the input is held for that long from each time."""
    x0 = None if is_empty(x0) else x0
    dt = (hold or float(model.dt)) if model.dt else 0
    d = Diagram("sys")
    system = d.add("sys", StateSpace(model.A, model.B, model.C, model.D, dt=dt, x0=x0))
    source = d.input("u", model.ninputs)
    if hold and not dt:
        held = d.add("hold", ZeroOrderHold(hold))
        d.connect(source, held)
        source = held
    d.connect(source, system)
    d.output("y", system)
    run = d.simulate(t, inputs=None if u is None else {"u": u}, progress=False)
    x = np.atleast_2d(run.signal("sys.x")) if model.nstates else np.zeros((0, len(run.time)))
    return np.array(np.atleast_2d(run.signal("sys.y")).T), np.array(run.time), np.array(x.T)


def _outputs(y: Array) -> Array:
    return y[:, 0] if y.shape[1] == 1 else y


def _stacked(runs: list[tuple[Array, Array, Array]]) -> tuple[Array, Array, Array]:
    y, t, x = zip(*runs, strict=True)
    if len(runs) == 1:
        return _outputs(y[0]), t[0], x[0]
    return np.stack(y, axis=-1), t[0], np.stack(x, axis=-1)


def _horizon(model: control.StateSpace) -> float:
    period = float(model.dt or 0)
    # Integrators come out exact here, so that a pole counts however slow it is.
    rates = visible_rates(poles_with_integrators(model.A, int(bool(period))), period)
    if period:
        shortest = (_FEWEST_SAMPLES + model.nstates) * period
        return max(run_length(rates, default=0, rounding=0), shortest)
    return run_length(rates, rounding=0)
