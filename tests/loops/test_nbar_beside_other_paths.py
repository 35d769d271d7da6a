"""Nbar where the reference also reaches the output by another way."""

import control
import numpy as np
import pytest
from support import assert_close, lag

import stateloop as sl


def franklin(Nx, plant=None, poles=(-2, -2)):
    """u = Nu·r − K(x − Nx·r)."""
    d = sl.Diagram()
    r, plant = d.input("r"), d.add("plant", plant or sl.Plant([[0, 1], [-1, 0]], [0, 1], [1, 0]))
    K, Nx, Nu = d.add("K", sl.Gain(sl.Poles(poles))), d.add("Nx", Nx), d.add("Nu", sl.Nbar())
    d.connect(r, Nx, Nu)
    d.connect(plant.x - Nx, K)
    d.connect(Nu - K, plant.u)
    d.output("y", plant.y)
    return d


@pytest.mark.parametrize(
    "Nx", [sl.Gain([[1], [0]]), sl.StateSpace(-3, 3, [[1], [0]])], ids=["gain", "filter"]
)
def test_nbar_is_the_steady_input(Nx):
    d = franklin(Nx)
    assert_close(d.design()["Nu"].gain, [[1]])
    assert d.simulate(30, {"r": 2}).y[0, -1] == pytest.approx(2)


def test_discrete_plant_with_two_outputs():
    A, B = np.array([[0.5, 0.1], [0, 0.8]]), np.array([[1, 0.5], [0, 2]])
    d = franklin(sl.Gain(np.eye(2)), sl.Plant(A, B, np.eye(2), dt=1), [0.1, 0.2])
    assert_close(d.design()["Nu"].gain, np.linalg.solve(B, np.eye(2) - A))


def test_feedforward_beside_proportional_feedback():
    d = sl.Diagram()
    r, plant, nbar = d.input("r"), d.add("plant", sl.Plant(-2, 1, 1)), d.add("Nbar", sl.Nbar())
    d.connect(r, nbar)
    d.connect(nbar + 5 * (r - plant.y), plant)
    d.connect(r, d.add("elsewhere", lag(1)))
    d.output("y", plant.y)
    assert_close(d.design()["Nbar"].gain, [[2]])
    assert control.dcgain(d.compile()) == pytest.approx(1)


def test_way_without_a_linear_gain_is_warned_about():
    with pytest.warns(sl.DesignWarning, match="Nu leaves out .* through Nx"):
        franklin(sl.Function(lambda u: [np.sign(u[0]), 0])).design()
