"""Version 1 of the format is read for good. Neither format_1.json nor these numbers may change."""

import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest

import stateloop as sl
from stateloop.diagrams.storage.format import TYPES, built_in_type, type_name
from stateloop.expressions.operations import OPERATIONS
from stateloop.values import Value, parameters

SAMPLE = Path(__file__).with_name("format_1.json")
SIGNATURES = Path(__file__).with_name("format_1_arguments.txt")
T = np.arange(9) * 0.5
R = 2.0
# No user's diagram holds these: they are bases, or stand only in a flattened or an explored one.
NEVER_SAVED = {"Value", "Multiplier", "Inlet", "PlantInDiagram", "_Stronger"}


@pytest.fixture(scope="module")
def loaded():
    return sl.load(SAMPLE)


@pytest.fixture(scope="module")
def run(loaded):
    return loaded.simulate(T, {"r": R})


def part(d, name):
    """A subsystem of the sample as a diagram of its own."""
    inner = sl.Diagram()
    inner.connect(inner.input("r"), handle := inner.add(name, d.graph.nodes[name]["block"]))
    inner.output("y", handle.y)
    return inner


GAINS = {
    # s² + 2s + 5, and three times its roots.
    "placed.K": [5, 2],
    "placed.observer": [6, 45],
    "placed.Nbar": [5],
    # For the double integrator K = [√q, √(2√q)], and L is its mirror image.
    "optimal.K": [2, 2],
    "optimal.observer": [8**0.5, 4],
    "integral.K": [4, 6],
    # Deadbeat: [1/T², 3/(2T)]. The error of the speed follows 1 − LT.
    "sampled.K": [4, 3],
    "sampled.observer": [1.5],
}


def test_its_designers_give_the_closed_forms(loaded):
    designs = loaded.design()
    for name, gain in GAINS.items():
        np.testing.assert_allclose(designs[name].gain.ravel(), gain, rtol=1e-9, err_msg=name)
    assert part(loaded, "specified").step_info()["SettlingTime"] <= 2


def test_it_responds_in_closed_form(run):
    s = np.sin(R) * 2
    shape = np.array([s * s - R**3 / (1 + s), 1, np.pi / 4])
    expected = {
        "placed": R * (1 - np.exp(-T) * (np.cos(2 * T) + np.sin(2 * T) / 2)),
        "optimal": R * (1 - np.exp(-T) * (np.cos(T) + np.sin(T))),
        "integral": R * (1 - 3 * np.exp(-2 * T) + 2 * np.exp(-3 * T)),
        "sampled": np.minimum(R * T, R),
        "dropped": R * (1 - np.exp(-1.25 * T)),
        "shape": shape[:, None],
        "picked": shape[::2, None],
        "mixed": shape @ [1, 2, 3] - R / 2,
        "Δ": R * (T > 0.25),
        "lag": R * (1 - np.exp(-2 * T)),
        "pid": R * (2 + 3 * T + 2 * np.exp(-2 * T)),
        "static": [[2 * R], [3 * R]],
        "previous": np.where(T > 0, R, 7),
        "system": 3 * np.tanh(2 * T),
        "product": np.maximum(R * R * T, 3) ** 2,
        "dead": R - 0.25,
        "steps": 2.25,
        "relay": 3,
        "slew": T / 2 - 1,
        "step": np.outer([1, 2], T > 0.25),
        "ramp": 2 * np.maximum(T - 1, 0),
        "sine": 2 * np.sin(3 * T + 0.5),
        "pulse": 3 * (abs(T - 0.75) < 0.5),
        "table": 1 + 2 * T,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(run.signal(name), values + 0 * T, atol=1e-6, err_msg=name)


def test_its_frozen_design_drives_the_new_plant_around_the_old_point(loaded):
    # The inflow 2 − 2(h − 4) meets the outflow 1.5√h.
    level = np.roots([2, 1.5, -10]).max() ** 2
    assert part(loaded, "frozen").simulate(20).signal("y")[-1] == pytest.approx(level - 4, rel=1e-6)


def test_its_approximant_and_its_seed(loaded):
    # 1 + (10 − s)/((10 + s)(s + 0.25)) = 0
    np.testing.assert_allclose(np.poly(part(loaded, "pade").compile().poles()), [1, 9.25, 12.5])
    assert loaded.graph.nodes["noise"]["block"] == sl.Noise(0.1, 0.5, seed=2**64 + 1)
    assert loaded.name == "Prüfstand"


def test_it_is_written_as_it_was(loaded, path):
    loaded.save(path)
    assert path.read_text("utf-8") == SAMPLE.read_text("utf-8")


def test_no_type_argument_default_or_operation_is_lost():
    """A file leaves defaults out, so an argument may be added only along with one."""
    empty = inspect.Parameter.empty
    for line in SIGNATURES.read_text("utf-8").splitlines():
        name, *pinned = line.split()
        if name == "operations":
            assert set(pinned) <= {f"{key}/{value.arity}" for key, value in OPERATIONS.items()}
            continue
        defaults = parameters(built_in_type(name)).items()
        now = {key if value is empty else f"{key}={value!r}" for key, value in defaults}
        needed = {key for key, value in defaults if value is empty}
        assert needed <= set(pinned) <= now | {key for key, _ in defaults}, name


def test_every_built_in_value_has_a_name():
    for package in ("blocks", "designers", "diagrams", "matlab"):
        folder = importlib.import_module(f"stateloop.{package}").__path__
        for module in pkgutil.walk_packages(folder, f"stateloop.{package}."):
            importlib.import_module(module.name)
    kinds = [Value]
    for kind in kinds:
        kinds += [sub for sub in kind.__subclasses__() if sub.__module__.startswith("stateloop.")]
    unnamed = {k.__name__ for k in kinds if not (inspect.isabstract(k) or type_name(k))}
    assert unnamed - NEVER_SAVED == {"Subsystem"}
    for name in TYPES:
        kind = built_in_type(name)
        assert type_name(kind) == name
        assert all(re.fullmatch("[A-Za-z]\\w*", word) for word in (name, *parameters(kind)))
