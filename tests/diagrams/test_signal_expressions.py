"""Products, quotients and NumPy's functions of signals, and entries that are picked by name."""

import math

import control
import numpy as np
import pytest
from scipy import special
from support import assert_close, refused

import stateloop as sl

T = np.linspace(0, 2, 9)
A, B = np.array([1 + T, 2 - T / 4]), np.array([0.3 + T / 2])

EXPRESSIONS = {
    "product": lambda a, b: a * b,
    "square by product": lambda a, b: a * a,
    "quotient": lambda a, b: b / a,
    "reciprocal": lambda a, b: 2 / a,
    "power": lambda a, b: (a - 2) ** 2,
    "exponential": lambda a, b: 2**a,
    "signal to a signal": lambda a, b: a**b,
    "abs": lambda a, b: abs(b - 1),
    "remainder": lambda a, b: a % 0.7,
    "sine": lambda a, b: np.sin(a) * np.exp(-b),
    "two operands": lambda a, b: np.arctan2(a, b),
    "maximum": lambda a, b: np.maximum(a, 1.7),
    "NumPy's arithmetic": lambda a, b: np.divide(np.add(a, 1), np.multiply(2, b)),
    "clip": lambda a, b: np.clip(a, 1.2, 1.9),
    "clip from one side": lambda a, b: np.clip(a, None, 1.9),
    "clip by a signal": lambda a, b: np.clip(a, 0, 2 * b),
    "where": lambda a, b: np.where(b > 0.9, a, -1),
    "equality": lambda a, b: np.where(a == 2, 7, a) * (b != 0.3),
    "band": lambda a, b: np.where(((a > 1.2) & ~(a > 1.8)) | (a < b), a, 0),
    "whole part": lambda a, b: a // 0.7,
    "table": lambda a, b: np.interp(a, [1, 2, 3], [0, 5, 4]),
    "polynomial": lambda a, b: np.polyval([1, 2, 3], a),
    "SciPy's function": lambda a, b: special.erf(b),
    "stack": lambda a, b: np.sqrt(np.concatenate([a, b])),
}


@pytest.mark.parametrize("case", EXPRESSIONS)
def test_expression_means_what_it_does_in_numpy(case):
    d = sl.Diagram()
    d.output("y", EXPRESSIONS[case](d.input("a", 2), d.input("b", 1)))
    result = d.simulate(T, {"a": A, "b": B})
    assert_close(result.y, EXPRESSIONS[case](A, B))
    assert "not traced" not in result.method
    assert d.draw().svg


def test_logistic_growth_is_drawn_with_a_product():
    d = sl.Diagram()
    x = d.add("x", sl.Integrator(0.1))
    d.connect(2 * x * (1 - x), x)
    d.output("y", x)
    assert_close(d.simulate(T).signal("y"), 1 / (1 + 9 * np.exp(-2 * T)), 1e-8)


def test_designer_sees_the_exact_slope_of_an_expression():
    d = sl.Diagram()
    speed, angle = d.add("speed", sl.Integrator()), d.add("angle", sl.Integrator())
    K = d.add("K", sl.Gain(sl.Poles([-3, -4])))
    d.connect(9 * np.sin(angle) - speed * abs(speed) - angle**3 - K, speed)
    d.connect(speed, angle)
    d.connect([angle, speed], K)
    assert_close(d.design()["K"].gain, [[21, 7]], 1e-14)


def test_width_of_an_input_follows_through_a_function():
    d = sl.Diagram()
    plant = d.add("plant", sl.Plant(-np.eye(2), np.eye(2), np.eye(2)))
    d.connect(np.tanh(d.input("r")), plant)
    assert_close(d.simulate([0, 40], {"r": [1, 2]}).signal("plant.y")[:, -1], np.tanh([1, 2]), 1e-8)


def test_mistakes_in_expressions():
    d = sl.Diagram()
    a, b = d.input("a", 2), d.input("b", 3)
    with refused(sl.WiringError, "np.maximum"):
        max(a, b)
    assert [a, b].index(b) == 1 and {a: 1}[a] == 1 and a not in (b, 0, None, "a")
    with refused(sl.WiringError, "NumPy"):
        math.sin(a)
    with refused(sl.WiringError, "sort", "Function"):
        np.sort(a)
    with refused(sl.WiringError, "a * b"):
        a @ b
    d.output("y", a * b)
    with refused(sl.WiringError, "a * b", "2 and 3"):
        d.simulate(1)


def watched_ball(plant=None):
    d = sl.Diagram()
    plant = d.add("plant", plant or sl.textbook.magnetic_ball(x0=[1, 2, 3]))
    observer = d.add("observer", sl.LuenbergerObserver([0, 0, 0], x0=[4, 5, 6]))
    d.output("early", observer.xhat[["i", "h"]])
    d.connect(0, plant.u)
    d.connect(0, observer.u)
    d.connect(plant.y, observer.y)
    d.output("h", plant.x["h"])
    d.output("mixed", plant.x[["i", 1]])
    d.output("twice", plant.x[1:]["i"])
    return d, plant, observer


def test_states_are_picked_by_name():
    d, plant, observer = watched_ball()
    result = d.simulate([0, 0.01])
    assert result.y[:, 0].tolist() == [6, 4, 1, 3, 2, 3]
    assert (result.signal(plant.x["dh"])[0], result.signal(observer.xhat["dh"])[0]) == (2, 5)


def test_names_follow_a_swapped_plant():
    other = sl.Plant(-np.eye(3), [1, 1, 1], [1, 0, 0], x0=[1, 2, 3], states=["dh", "i", "h"])
    assert watched_ball()[0].replace("plant", other).simulate(1).signal("h")[0] == 3


def test_outputs_of_a_python_control_system_are_picked_by_name():
    d = sl.Diagram()
    pair = d.add("pair", control.ss(-1, 1, [[1], [7]], 0, outputs=["low", "high"]))
    d.connect(d.input("r"), pair)
    d.output("y", pair.y["high"])
    assert d.compile().C.tolist() == [[7]]


def test_unknown_name_is_refused_and_leaves_the_diagram():
    d, plant, observer = watched_ball()
    before = set(d.graph)
    with refused(sl.WiringError, "plant.x", "'hh'", "Did you mean"):
        d.output("bad", plant.x["hh"])
    assert set(d.graph) == before
    d.output("late", observer.xhat["speed"])
    with refused(sl.WiringError, "observer.xhat", "speed"):
        d.simulate(1)
