"""A user's own block as the plant, as a limiter and as a source."""

import control
import numpy as np
import pytest
from references import chain, integrated, ring
from support import assert_close, lag, refused

import stateloop as sl

T = np.linspace(0, 8, 17)


class Pendulum(sl.Block):
    role = "plant"
    inputs, outputs = ("torque", "wind"), ("angle", "x")
    dt = 0

    def widths(self, known):
        return {"torque": 1, "wind": 1, "angle": 1, "x": 2}

    def equations(self, widths, dt):
        return sl.Nonlinear(
            lambda t, x, u: [x[0], *x],
            lambda t, x, u: [x[1], 4 * np.sin(x[0]) + u[0] + u[1] / 2],
            x0=[0.2, 0],
            states=("theta", "omega"),
        )

    def symbol(self, dt):
        return sl.Symbol("<b> & θ", icon=[(0, -1), (0.5, 1)])


class Valve(sl.Block):
    role = "limiter"
    inputs, outputs = ("demand",), ("flow",)

    def __init__(self, limit, slope=1):
        self.limit, self.slope = limit, slope

    def equations(self, widths, dt):
        return sl.Nonlinear(lambda t, x, u: np.clip(self.slope * u, -self.limit, self.limit))


class Blip(sl.Block):
    role = "source"
    inputs = ()

    def equations(self, widths, dt):
        return sl.Nonlinear(lambda t, x, u: 1e6 if 3 < t < 3 + 1e-6 else 0)


class Process(sl.Block):
    dt = 0

    def equations(self, widths, dt):
        return sl.Linear([[-1.0]], [[3.0]], [[2.0]], [[0.0]])


def test_plant_gets_an_observer_and_a_reference_gain():
    d = sl.feedback_loop(Pendulum(), sl.Poles([-2, -3]), observer=sl.Poles([-8, -9]))
    K, L, A = np.array([10, 5]), np.array([17, 76]), np.array([[0, 1], [4, 0]])
    assert_close(d.design()["K"].gain, [K], 1e-14)
    assert_close(d.design()["observer"].gain.T, [L], 1e-14)
    assert d.separation().holds

    def f(t, z):
        u = 6 * 0.1 - K @ z[2:]
        return [z[1], 4 * np.sin(z[0]) + u + 0.05, *(A @ z[2:] + [0, u] + L * (z[0] - z[2]))]

    y = d.simulate(T, {"r": 0.1, "wind": 0.1}).signal("y")
    assert_close(y, integrated(f, T, [0.2, 0, 0, 0])[0], 1e-8)
    assert_close(d.linearize().separation().controller_poles, [-3, -2])


def test_symbol_is_drawn_as_text():
    assert "&lt;b&gt; &amp; θ" in sl.feedback_loop(Pendulum(), [10, 5]).draw().svg
    with refused(sl.StateloopError, "±1"):
        sl.Symbol(icon=[(0, 0), (5, 5)])


def test_block_with_a_state_needs_no_role_where_it_is_the_only_candidate():
    d = sl.feedback_loop(Process(), sl.Poles([-4]), observer=sl.Poles([-9]))
    assert_close(d.design()["observer"].gain, [[4]])
    assert_close(d.simulate(T, {"r": 1}).signal("y"), 1 - np.exp(-4 * T))
    with refused(sl.WiringError, "Process", "port x", "observer"):
        sl.feedback_loop(Process(), sl.Poles([-4]))


def test_nbar_tracks_a_users_process_behind_an_actuator():
    d = sl.Diagram()
    actuator, process = d.add("actuator", lag(10)), d.add("process", Process())
    K, nbar = d.add("K", sl.Gain(sl.Poles([-4, -5]))), d.add("Nbar", sl.Nbar())
    d.connect(d.input("r"), nbar)
    d.connect(nbar - K, actuator)
    d.connect(actuator, process)
    d.connect([actuator, process], K)
    d.output("y", process)
    assert control.dcgain(d.compile()) == pytest.approx(1)


def with_antiwindup(limiter):
    d = sl.Diagram()
    plant, z = d.add("plant", sl.Plant(-1, 1, 1)), d.add("z", sl.Integrator())
    K, limit = d.add("K", sl.Gain(sl.Poles([-3, -4]))), d.add("limit", limiter)
    antiwindup = d.add("antiwindup", sl.AntiWindup())
    d.connect([plant.x, z], K)
    d.connect(-K, limit)
    d.connect(limit, plant)
    d.connect(limit + K, antiwindup)
    d.connect(plant.y - d.input("r") + antiwindup, z)
    d.output("y", plant.y)
    return d


def test_limiter_gets_the_antiwindup_of_a_saturation():
    ours, built_in = with_antiwindup(Valve(1.2)), with_antiwindup(sl.Saturation(1.2))
    assert_close(ours.design()["antiwindup"].gain, [[-np.sqrt(12) / 12]])
    assert_close(ours.simulate(T, {"r": 1}).y, built_in.simulate(T, {"r": 1}).y, 1e-7)
    assert_close(ours.linearize().compile().A, built_in.linearize().compile().A)


def test_limiter_with_a_gain_is_not_taken_for_a_wire():
    d = with_antiwindup(Valve(1.2, slope=2))
    for use in (d.design, d.linearize):
        with refused(sl.DesignError, "antiwindup", "limit", "slope of 1"):
            use()
    # A given anti-windup gain feeds the limiter's excess back for small signals too.
    d = d.replace("antiwindup", sl.AntiWindup(-0.05))
    assert_close(d.linearize().simulate(T, {"r": 0.01}).y, d.simulate(T, {"r": 0.01}).y, 1e-7)


class Limiter(sl.Block):
    role = "limiter"

    def __init__(self, *functions, x0=None):
        self.functions, self.x0 = functions, x0

    def equations(self, widths, dt):
        return sl.Nonlinear(*self.functions, x0=self.x0)


def test_only_a_limiter_that_passes_small_signals_is_a_wire_in_silence():
    one_sided = with_antiwindup(Limiter(lambda t, x, u: np.clip(u, 0, 5)))
    assert_close(one_sided.design()["K"].gain, [[6, 12]])
    with refused(sl.DesignError, "limit", "no linear form"):
        with_antiwindup(Limiter(lambda t, x, u: np.sign(u))).design()
    slow = Limiter(lambda t, x, u: x, lambda t, x, u: np.clip(100 * (u - x), -9, 9), x0=[0])
    for use in (sl.Diagram.margins, sl.Diagram.linearize):
        with pytest.warns(sl.DesignWarning, match="limit is taken for a wire"):
            use(with_antiwindup(slow))


def test_margins_break_the_loop_at_the_first_input_of_a_plant():
    assert sl.feedback_loop(Pendulum(), [10, 5]).margins().gain_lower == pytest.approx(0.4)


def test_own_observer_is_explained_as_such_and_gets_no_script(tmp_path):
    class Unfed(sl.LuenbergerObserver):
        def equations_for(self, model, L):
            return super().equations_for(model.replace(B=0 * model.B), L)

    d = sl.feedback_loop(sl.textbook.point_mass(), [2, 3], observer=Unfed(sl.Poles([-20, -30])))
    assert "equations of its own" in str(sl.explain(d))
    with refused(sl.StateloopError, "observer", "Unfed", "write_mat"):
        sl.matlab.to_script(d)
    sl.matlab.write_mat(d, tmp_path / "loop.mat")
    assert sl.matlab.read(tmp_path / "loop.mat")["L"].ravel() == pytest.approx([50, 600])


def test_value_that_equations_reads_from_outside_leaves_no_stale_design():
    outside = {"gain": 1.0}

    class Reading(sl.Block):
        def equations(self, widths, dt):
            return sl.Linear.static([[outside["gain"]]])

    d = chain(block=Reading())
    for gain in (1.0, 5.0):
        outside["gain"] = gain
        assert d.compile().D.item() == gain


def test_source_as_a_block_and_as_an_input():
    d = sl.Diagram()
    area = d.add("area", sl.Integrator())
    d.connect(d.add("blip", Blip()) + d.input("r"), area)
    d.output("y", area)
    assert d.simulate([0, 100], {"r": Blip()}).signal("y")[-1] == pytest.approx(2, rel=1e-6)
    assert d.compile().input_labels == ["r"]


def test_slip_in_a_role_is_warned_about_and_another_use_of_the_name_is_not():
    class Tagged(Process):
        symbol = "τ"

        def __init__(self, role):
            self.role = role

    with pytest.warns(sl.DesignWarning, match="block .* 'plant'"):
        chain(block=Tagged("Plant")).compile()
    assert "τ" in chain(block=Tagged("thermocouple")).draw().svg


class Borrowing(sl.Block):
    def __init__(self, block, role):
        self.block, self.role = block, role
        self.inputs = block.inputs

    def equations(self, widths, dt):
        return self.block.equations({"u": 1, "y": 1}, dt)


def test_equations_of_a_built_in_block_are_handed_on():
    ours = with_antiwindup(Borrowing(sl.Saturation(1.2), "limiter"))
    result = ours.simulate(T, {"r": Borrowing(sl.Step(), "source")})
    assert result.method.startswith("exact")
    assert_close(result.y, with_antiwindup(sl.Saturation(1.2)).simulate(T, {"r": 1}).y)


@pytest.mark.parametrize("role", ["delay", None])
def test_borrowed_delay_counts_in_the_margins(role):
    d = ring(late=Borrowing(sl.Delay(0.5), role), plant=sl.Integrator())
    assert d.margins().gain_upper == pytest.approx(np.pi)
    assert_close(d.simulate([0, 1], {"r": 1}).y[0], [0, 0.5], 1e-8)


def test_observer_takes_the_model_of_the_loops_time_base():
    class Stepped(sl.Block):
        role, follows_loop = "plant", True

        def equations(self, widths, dt):
            return sl.Linear(1 - dt if dt else -1, dt or 1, 1, 0)

    d = sl.Diagram()
    plant, observer = (
        d.add("plant", Stepped()),
        d.add("observer", sl.LuenbergerObserver(sl.Poles([0.1]))),
    )
    last = d.add("last", sl.UnitDelay(0.5))
    d.connect(d.input("r"), last)
    d.connect(last, plant, observer.u)
    d.connect(plant, observer.y)
    assert_close(d.design()["observer"].gain, [[0.4]])
