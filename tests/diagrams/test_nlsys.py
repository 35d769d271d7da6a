"""python-control's nonlinear systems, into a diagram and out of one."""

import control
import numpy as np
import pytest
from references import chain
from support import BALL_POLES, assert_close, lag, refused

import stateloop as sl

T = np.linspace(0, 2, 21)
TIGHT = {"solve_ivp_kwargs": {"rtol": 1e-11, "atol": 1e-14}, "solve_ivp_method": "DOP853"}


def predator_prey():
    def update(t, x, u, params):
        return [x[0] * (params["birth"] + u[0] - x[1]), x[1] * (x[0] - 1)]

    return control.nlsys(update, states=["hare", "lynx"], inputs=1, params={"birth": 1.5})


def test_static_and_dynamic_systems_close_a_loop_as_in_python_control():
    law = control.nlsys(None, lambda t, x, u, _: np.tanh(t - u[0]), inputs=1, outputs=1)
    d = sl.Diagram()
    plant, controller = d.add("plant", predator_prey()), d.add("law", law)
    d.connect(plant.x["lynx"], controller)
    d.connect(controller, plant)
    d.output("y", plant)
    loop = control.interconnect(
        [predator_prey(), law],
        [[(0, 0), (1, 0)], [(1, 0), (0, 1)]],
        inplist=[],
        outlist=[(0, 0), (0, 1)],
        check_unused=False,
    )
    result = d.simulate(T, x0={"plant": [2, 1]})
    assert_close(result.y, control.input_output_response(loop, T, 0, [2, 1], **TIGHT).y, 1e-8)
    assert "not traced" not in result.method


def test_changed_parameters_count():
    system = control.nlsys(lambda t, x, u, p: u - p["k"] * x, states=1, inputs=1, params={"k": 1})
    d = chain(block=system)
    for k in (1, 4):
        system.params["k"] = k
        assert_close(d.simulate(T, {"u": k}).signal("y"), 1 - np.exp(-k * T), 1e-8)


def test_discrete_and_interconnected_systems():
    halving = control.nlsys(lambda t, x, u, _: x / 2 + u**2, states=1, inputs=1, dt=0.1)
    assert_close(chain(block=halving).simulate(T, {"u": 2}).signal("y"), 8 - 8 / 2 ** np.arange(21))
    square = control.nlsys(None, lambda t, x, u, _: u**2, inputs=1, outputs=1)
    series = control.series(square, control.ss(-1, 1, 1, 0))
    assert_close(chain(block=series).simulate(T, {"u": 2}).signal("y"), 4 - 4 * np.exp(-T), 1e-8)


def test_system_of_unknown_size_is_refused():
    with refused(sl.WiringError, "law", "inputs="):
        sl.Diagram().add("law", control.nlsys(None, lambda t, x, u, _: u))


def test_limited_nonlinear_loop_runs_in_python_control():
    plant, t = sl.textbook.nonlinear_ball(x0=[0.001, 0, 0]), T / 10
    d = sl.feedback_loop(plant, sl.Poles(BALL_POLES), observer=sl.Faster(), saturation=1)
    system, ours = d.to_nlsys(), d.simulate(t, {"r": 0.001})
    assert (system.input_labels, system.output_labels) == (["r"], ["y", "u"])
    assert system.state_labels == ours.state_labels
    assert np.abs(ours.signal("u")).max() == 1
    theirs = control.input_output_response(system, t, 0.001, ours.x[:, 0], **TIGHT)
    for row in range(2):
        assert_close(theirs.y[row], ours.y[row], 1e-6)


def test_sources_stay_inside_and_inputs_keep_their_order():
    d = sl.Diagram()
    a = d.input("a", 2)
    wave, b = d.add("wave", sl.Sine(2, 3)), d.input("b")
    steps = d.add("steps", sl.Quantizer(1))
    d.connect(b, steps)
    d.output("y", [a * wave, steps + sl.Step(10, at=1)])
    system = d.to_nlsys()
    assert system.nstates == 0
    assert_close(system.output(1.5, [], [1, 2, 6.7]), [2 * np.sin(4.5), 4 * np.sin(4.5), 17])


def test_discrete_loop_with_a_rate_limit():
    d = chain(rate=sl.RateLimit(1), first=sl.UnitDelay(0.5), sum=sl.StateSpace(1, 1, 1, dt=0.5))
    system, t = d.to_nlsys(), np.arange(6) / 2
    assert system.dt == 0.5
    assert_close(control.input_output_response(system, t, 1.2).outputs, [0, 0, 0.5, 1.5, 2.7, 3.9])


@pytest.mark.parametrize(
    "block", [sl.Delay(1), sl.Relay(hysteresis=1), sl.RateLimit(1), sl.ZeroOrderHold(1)], ids=repr
)
def test_what_no_nonlinear_system_can_hold_is_refused(block):
    with refused(sl.WiringError, "culprit"):
        chain(culprit=block, lag=lag(1)).to_nlsys()


def test_params_that_cannot_reach_a_system_are_refused():
    system = chain(herd=predator_prey()).to_nlsys()
    assert_close(system.dynamics(0, [1, 1], [0], {"unrelated": 1}), [0.5, 0])
    with refused(sl.SimulationError, "birth", "herd"):
        system.dynamics(0, [1, 1], [0], {"birth": 3})


def test_output_names_outlast_linearize():
    pair = control.nlsys(
        lambda t, x, u, _: np.sin(u) - [1, 2] * x, states=2, inputs=1, outputs=["a", "b"]
    )
    d = sl.Diagram()
    block = d.add("pair", pair)
    d.connect(d.input("r"), block)
    d.output("y", block.y["b"])
    assert control.dcgain(d.linearize().compile()) == pytest.approx(0.5)
