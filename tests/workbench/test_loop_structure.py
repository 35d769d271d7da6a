"""Every tool on a user's own blocks, and on a reference that also bypasses Nbar."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.io
from octave import run_octave

import stateloop as sl
from stateloop.diagrams.analysis.run_length import run_length
from stateloop.diagrams.diagram import structure_of
from stateloop.matlab import to_script, write_mat

A, B = np.array([[0.0, 1], [-2, -1]]), np.array([[0.0], [1]])
T = np.linspace(0, 4, 81)


class Spring(sl.Block):
    role, dt = "plant", 0
    inputs, outputs = ("force", "wind"), ("position", "speed")

    def widths(self, known):
        return dict.fromkeys((*self.inputs, *self.outputs), 1)

    def equations(self, widths, dt):
        return sl.Linear(A, np.hstack([B, B / 2]), np.eye(2), np.array([[0, 0.1], [0, 0]]))


class HardSpring(Spring):
    def equations(self, widths, dt):
        def derivative(t, x, u):
            return [x[1], -2 * x[0] - x[0] ** 3 - x[1] + u[0] + u[1] / 2]

        return sl.Nonlinear(lambda t, x, u: [x[0] + 0.1 * u[1], x[1]], derivative, np.zeros(2))


class SoftLimit(sl.Block):
    role = "limiter"
    inputs, outputs = ("asked",), ("given",)

    def equations(self, widths, dt):
        return sl.Nonlinear(lambda t, x, u: 4 * np.tanh(u / 4))


class Gust(sl.Block):
    role = "source"
    inputs, outputs = (), ("level",)

    def widths(self, known):
        return {"level": 1}

    def equations(self, widths, dt):
        return sl.Nonlinear(lambda t, x, u: [0.01 * np.sin(3 * t)])


def own_loop(plant, *, observed=True, integral=False, dt=None, limiter=True):
    d = sl.Diagram("own")
    r, body = d.input("r"), d.add("body", plant)
    d.connect(d.add("gust", Gust()), body.wind)
    K = d.add("K", sl.Gain(sl.Poles([-2, -3, -4][: 2 + integral], plane="s")))
    u = -K if integral else d.add("Nbar", sl.Nbar()) - K
    if dt:
        d.connect(u, u := d.add("hold", sl.ZeroOrderHold(dt)))
    if limiter:
        d.connect(u, u := d.add("limit", SoftLimit()))
    d.connect(u, body.force)
    state = [body.position, body.speed]
    if observed:
        observer = d.add("observer", sl.LuenbergerObserver(sl.Poles([-8, -9], plane="s")))
        d.connect(u, observer.u)
        d.connect(body.position + 0.1 * body.speed, observer.y)
        state = [observer.xhat]
    if integral:
        state.append(d.add("z", sl.Integrator()))
        d.connect(body.position - r, state[-1])
    else:
        d.connect(r, "Nbar.u")
    d.connect(state, K)
    return d


def franklin(A=A, *, observed=False, dt=None):
    """u = N̄r − K(x − Nx·r), for which N̄ is the input that holds y at 1."""
    d = sl.Diagram("franklin")
    plant = sl.Plant(A, B, [1, 0])
    r, plant = d.input("r"), d.add("plant", plant.sampled(dt) if dt else plant)
    K, Nbar = d.add("K", sl.Gain(sl.Poles([-2, -3], plane="s"))), d.add("Nbar", sl.Nbar())
    state, u = plant.x, Nbar - K
    if observed:
        observer = d.add("observer", sl.LuenbergerObserver(sl.Poles([-8, -9], plane="s")))
        d.connect(u, observer.u)
        d.connect(plant.y, observer.y)
        state = observer.xhat
    d.connect(r, Nbar)
    d.connect(state - np.array([[1.0], [0]]) @ r, K)
    d.connect(u, plant.u)
    d.output("y", plant.y)
    return d


SERVO = np.array([[0.0, 1], [0, -0.7]])
OWN = {
    "linear": lambda: own_loop(Spring()),
    "nonlinear": lambda: own_loop(HardSpring()),
    "integral": lambda: own_loop(Spring(), observed=False, integral=True),
    "sampled": lambda: own_loop(HardSpring(), integral=True, dt=0.05),
}
BYPASSED = {
    "plain": franklin,
    "observed": lambda: franklin(observed=True, dt=0.1),
    "zero": lambda: franklin(SERVO, observed=True),
}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_parts_are_found_by_role_and_position():
    structure = structure_of(OWN["sampled"]())
    assert (structure.plants, structure.input, structure.output) == (["body"], "r", "body.position")
    assert structure.efforts == {"body.force": ("limit", "given")}
    assert (structure.integrators, structure.holds) == (["z"], ["hold"])
    assert (structure.sources, list(structure.limiters)) == (["gust"], ["limit"])
    np.testing.assert_allclose(structure.models["body"].A, A, atol=1e-12)
    assert structure.controlled_plants["K"].integrated == [0]


def test_a_leaky_integrator_is_no_integral_action():
    d = OWN["integral"]().replace("z", sl.StateSpace(-0.1, 1, 1, 0))
    assert structure_of(d).controlled_plants["K"].integrated is None


@pytest.mark.parametrize("name", OWN)
def test_own_blocks_go_through_every_tool(name, tmp_path):
    d = OWN[name]()
    steps = str(sl.explain(d))
    assert "Open loop: body" in steps
    assert ("Integral action adds" in steps) == (name in ("integral", "sampled"))

    page = sl.report(d, tmp_path / "own.html").read_text("utf-8")
    assert "Not available" not in page
    assert "sources are on in every run: gust" in page

    run = d.simulate(T, {"r": 1.5})
    assert sl.plots.effort(run).get_ylabel() == "body.force"
    assert "demand" in sl.plots.effort(run).get_legend_handles_labels()[1] or "Nbar" not in steps
    sl.plots.poles(d)
    sl.plots.compare({"own": d}, T)
    if name != "integral":
        sl.plots.estimates(run)

    assert d.separation().holds
    assert d.margins("body.force").phase > 0
    assert d.linearize().step_info("r", "body.position")["Peak"] == pytest.approx(1, abs=0.01)
    with pytest.raises(sl.StateloopError, match="limit"):
        d.step_info("r", "body.position")

    np.testing.assert_allclose(scipy.io.loadmat(write_mat(d, tmp_path / "own.mat"))["A"], A)


@pytest.mark.parametrize("name", OWN)
def test_own_blocks_are_explored(name):
    pytest.importorskip("anywidget")
    explorer = sl.explore(OWN[name]())
    assert explorer._scene["sound"]
    explorer.model_error = 0.2
    assert explorer._scene["charts"][1]["labels"] == ["body.force"]
    assert not explorer._scene["sound"]


def test_a_diagram_driven_only_by_its_own_source_exports_that_input(tmp_path):
    d = sl.Diagram()
    d.connect(d.add("gust", Gust()), d.add("plant", sl.Plant(A, B, [1, 0])))
    d.output("y", "plant.y")
    loop = scipy.io.loadmat(write_mat(d, tmp_path / "d.mat"), simplify_cells=True)["loop"]
    assert loop["inputs"] == "gust"


@pytest.mark.parametrize("name", [*OWN, *BYPASSED])
def test_the_script_agrees_in_octave(name, tmp_path):
    done = run_octave(to_script((OWN | BYPASSED)[name]()), tmp_path)
    assert "comparisons agree" in done.stdout, done.stdout + done.stderr


def test_the_script_notices_a_wrong_bypassed_nbar(tmp_path):
    script = re.sub(r"(Nbar_stateloop = )", r"\g<1>1.001*", to_script(franklin()))
    assert "differ from stateloop: Nbar" in run_octave(script, tmp_path).stderr


@pytest.mark.parametrize(("name", "value"), [("plain", 2), ("observed", 2), ("zero", 0)])
def test_the_bypass_is_explained(name, value):
    d = BYPASSED[name]()
    assert d.design()["Nbar"].gain.item() == pytest.approx(value, abs=1e-12)
    steps = str(sl.explain(d))
    assert "(I − H)" in steps
    assert "This agrees with the designer's value." in steps


def test_the_bypass_is_reported(tmp_path):
    assert "H = [0.6667]" in sl.report(franklin(), tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("poles", "length"),
    [([-2, -50], 3.5), ([0, -1], 7), ([2, -0.01], 2), ([2j, -2j], 4 * np.pi), ([0, 0], 10)],
)
def test_run_length(poles, length):
    assert run_length(np.array(poles, dtype=complex)) == pytest.approx(length)
