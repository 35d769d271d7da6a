"""What a diagram knows of a function from its expression."""

import control
import numpy as np
import pytest
from references import chain, ring
from scipy import special
from support import assert_close, refused

import stateloop as sl

T = np.linspace(0, 2, 5)


@pytest.mark.parametrize("width", [0.4, 1e-3, 1e-6])
@pytest.mark.parametrize("form", ["table", "if", "heaviside", "max"])
def test_short_pulse_in_time_is_not_lost(form, width):
    def pulse(t):
        if form == "table":
            return np.interp(t, [50, 50 + width, 50 + 2 * width], [0, 1, 0])
        if form == "if":
            return 1 if 50 <= t <= 50 + width else 0
        if form == "max":
            return max(0, min(t - 50, 50 + 2 * width - t) / width)
        return np.heaviside(t - 50, 0) - np.heaviside(t - 50 - width, 1)

    plant = sl.NonlinearPlant(lambda t, x, u: u + pulse(t) / width, x_eq=0, u_eq=0)
    assert chain(plant=plant).simulate([0, 100]).y[0, -1] == pytest.approx(1, rel=1e-6)
    area = chain(area=sl.Integrator()).simulate([0, 100], {"u": pulse}).y[0, -1]
    # An input's jump is located to 64 roundings of the end time, and a pulse has two.
    assert area == pytest.approx(width, abs=2 * 64 * 100 * np.finfo(float).eps + 1e-10 * width)


CURVED = {
    "parabola": lambda t: 5e3 * ((t - 43.7) ** 2 < 1e-8),
    "crests of a sine": lambda t: (np.sin(t) > 1 - 1e-9) / (32 * np.arccos(1 - 1e-9)),
    "Gaussian": lambda t: np.exp(-(((t - 43.7) / 1e-3) ** 2)) / (1e-3 * np.sqrt(np.pi)),
    "two soft steps": lambda t: (
        (special.erf(1e4 * (t - 43.7)) - special.erf(1e4 * (t - 43.701))) * 500
    ),
}


@pytest.mark.parametrize("case", CURVED)
def test_pulse_on_a_curved_expression_of_time(case):
    plant = sl.NonlinearPlant(lambda t, x, u: u + CURVED[case](t), x_eq=0, u_eq=0, x0=[1])
    assert chain(plant=plant).simulate([0, 100]).y[0, -1] == pytest.approx(2, rel=1e-6)
    area = chain(area=sl.Integrator()).simulate([0, 100], {"u": CURVED[case]})
    assert area.y[0, -1] == pytest.approx(1, rel=1e-6)


def test_train_of_short_pulses():
    plant = sl.NonlinearPlant(lambda t, x, u: u + 1e4 * ((t - 1) % 7 < 1e-4), x_eq=0, u_eq=0)
    assert_close(chain(plant=plant).simulate([0, 10, 100]).y[0], [0, 2, 15], 1e-7)


def test_feedthrough_that_starts_at_a_threshold():
    def h(t, x, u):
        return x[0] + max(0, u[0] - 2000)

    plant = sl.NonlinearPlant(lambda t, x, u: u - x, h, x_eq=0, u_eq=0)
    assert_close(chain(plant=plant).simulate(T, {"u": 3000}).y[0], 4000 - 3000 * np.exp(-T), 1e-8)


def test_changed_value_is_traced_afresh():
    rig = {"drag": 1.0}
    plant = sl.NonlinearPlant(lambda t, x, u: u - rig["drag"] * x, x_eq=0, u_eq=0)
    d, alone = sl.feedback_loop(plant, sl.Poles([-5])), chain(plant=plant)
    frozen = d.frozen()
    for drag in (1.0, 3.0):
        rig["drag"] = drag
        assert d.design()["K"].gain.item() == pytest.approx(5 - drag)
        assert plant.linearize().A.item() == -drag
        assert_close(alone.simulate(T, {"u": drag}).y[0], 1 - np.exp(-drag * T), 1e-8)
        assert_close(frozen.separation().poles, [-4 - drag])


def test_design_warns_once_the_equilibrium_has_moved():
    rig = {"mass": 1.0}
    plant = sl.NonlinearPlant(lambda t, x, u: u / rig["mass"] - 9.81, x_eq=0, u_eq=9.81)
    d = sl.feedback_loop(plant, sl.Poles([-2]))
    frozen, rig["mass"] = d.frozen(), 1.2
    assert frozen.simulate(30).y[0, -1] == pytest.approx(-0.981)
    for use in (d.design, plant.linearize):
        with pytest.warns(sl.DesignWarning, match="no longer rests"):
            use()


def test_opaque_function_simulates_and_the_method_names_its_line():
    log = []

    def logged(t, x, u):
        log.append(t)
        return x

    d = ring(plant=sl.NonlinearPlant(lambda t, x, u: u, logged, x_eq=0, u_eq=0))
    result = d.simulate(T, {"r": 1})
    assert_close(result.y[0], 1 - np.exp(-T), 1e-8)
    assert "plant is not traced" in result.method and "log.append(t)" in result.method
    assert max(log) >= 2 and all(isinstance(t, float) for t in log)


def test_unfounded_claim_of_no_feedthrough_does_not_matter():
    class Direct(sl.Block):
        def equations(self, widths, dt):
            return sl.Nonlinear(lambda t, x, u: u**3, feedthrough=False)

    assert_close(chain(block=Direct()).simulate(T, {"u": sl.Ramp()}).y[0], T**3)


def test_jacobian_is_exact_and_a_kink_is_refused():
    def f(t, x, u):
        return [1e-9 * np.sin(x[1]) + 1e6 * u[0] - x[0] * abs(x[0]), np.exp(x[0] / 3) - 1]

    model = sl.NonlinearPlant(f, x_eq=[0, 0], u_eq=0).linearize()
    assert model.A.tolist() == [[0, 1e-9], [1 / 3, 0]]
    kinked = sl.NonlinearPlant(lambda t, x, u: u - x - 1e-6 * abs(x), x_eq=0, u_eq=0, states=["v"])
    with refused(sl.DesignError, "along v", "kink"):
        kinked.linearize()


@pytest.mark.parametrize(
    "make",
    [
        lambda: control.relay_hysteresis_nonlinearity(1, 0.5),
        lambda: control.friction_backlash_nonlinearity(1),
    ],
    ids=["relay", "backlash"],
)
def test_function_with_a_memory_is_warned_about(make):
    with pytest.warns(sl.DesignWarning, match="block remembers"):
        chain(block=sl.Function(make())).simulate(T, {"u": sl.Sine(2)})


def test_far_tail_of_a_later_event_does_not_spoil_the_equilibrium():
    plant = sl.NonlinearPlant(lambda t, x, u: u + 1 / (1 + np.exp(215 - 5 * t)), x_eq=0, u_eq=0)
    assert (plant.x_eq, plant.u_eq) == (0, 0)
