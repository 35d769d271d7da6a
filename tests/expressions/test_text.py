"""Graphs as formulas, and formulas as graphs."""

import math
import random
import runpy
from pathlib import Path

import numpy as np
import pytest

import stateloop as sl
from stateloop import limits
from stateloop.expressions.graph import Graph, variables
from stateloop.expressions.nodes import Table, constant, make, variable
from stateloop.expressions.operations import OPERATIONS
from stateloop.expressions.text import Formulas, read_formulas, write_formulas
from stateloop.expressions.tracing import trace

SIGNATURE = (("t", None), ("x", 2))
NUMBERS = [0.0, -0.0, 1, -2, 0.1, 5e-324, -1.7976931348623157e308, math.inf, -math.inf, math.nan]


def read(result, steps=(), arguments="t, x[2]"):
    return read_formulas(Formulas(arguments, steps, [result]))


def test_formulas_read_like_the_function():
    def ball(t, x, u):
        pull = np.sin(t) * x[2]
        return [x[1], 9.81 - 0.002 * x[2] * x[2] / x[0], (u[0] - pull) / (1 + pull)]

    assert write_formulas(trace(ball, {"t": 0.0, "x": np.ones(3), "u": np.ones(1)})) == (
        "t, x[3], u[1]",
        ["v1 = sin(t) * x[2]"],
        ["x[1]", "9.81 - 0.002 * x[2] * x[2] / x[0]", "(u[0] - v1) / (1.0 + v1)"],
    )


def test_every_traced_function_comes_back_as_the_same_nodes():
    corpus = runpy.run_path(str(Path(__file__).with_name("tracing_corpus.py")))["CORPUS"]
    for name, (function, states, inputs) in corpus.items():
        graph = trace(function, {"t": 0.0, "x": np.zeros(states), "u": np.zeros(inputs)})
        assert read_formulas(write_formulas(graph)) == graph, name


def test_any_graph_comes_back_as_the_same_nodes():
    rng = random.Random(0)
    kinds = [*OPERATIONS, "interp", *("add", "sub", "mul", "div", "pow", "neg", "lt") * 8]

    def grow(depth, made):
        if not depth or rng.random() < 0.15:
            return rng.choice([*variables(SIGNATURE), *map(constant, NUMBERS), *made[-3:]])
        if (kind := rng.choice(kinds)) == "interp":
            return make(kind, (grow(depth - 1, made),), Table((-1.0, 1e-7), (0.1, -3e20)))
        made.append(make(kind, tuple(grow(depth - 1, made) for _ in range(OPERATIONS[kind].arity))))
        return made[-1]

    for _ in range(1000):
        made = []
        graph = Graph(SIGNATURE, tuple(grow(rng.randint(0, 5), made) for _ in range(3)))
        assert read_formulas(write_formulas(graph)) == graph


@pytest.mark.parametrize(
    ("text", "python"),
    [
        ("-2 ** t", lambda t: -(2**t)),
        ("(-2) ** t", lambda t: (-2) ** t),
        ("t ** 3 ** t", lambda t: t**3**t),
        ("t ** -t * 3", lambda t: t**-t * 3),
        ("1 - t - 3 / t / 5", lambda t: 1 - t - 3 / t / 5),
        ("--t * -.5e1", lambda t: t * -5),
        ("t + 1 < 2 * t", lambda t: t + 1 < 2 * t),
        ("where(t <= 2, mod(-7, t), 9)", lambda t: -7 % t),
        ("interp(t, [-2, 6], [0, -8])", lambda t: -4),
    ],
)
def test_precedence_is_pythons(text, python):
    assert read(text)(2.0, [0, 0]) == [python(2.0)]


@pytest.mark.parametrize("kind", ["sin", "neg", "sub"])
def test_a_long_chain_needs_no_recursion(kind):
    node = variable("t")
    for _ in range(20_000):
        node = make(kind, (constant(1), node)[-OPERATIONS[kind].arity :])
    formulas = write_formulas(graph := Graph(SIGNATURE, (node,)))
    assert max(map(len, formulas.steps)) < 100
    assert read_formulas(formulas) == graph


def test_steps_avoid_the_names_of_arguments():
    shared = variable("v1") + 1
    graph = Graph((("v1", None),), (shared * shared,))
    assert read_formulas(write_formulas(graph)) == graph


def test_an_opaque_call_has_no_formula():
    with pytest.raises(sl.StateloopError, match="it prints"):
        write_formulas(Graph.opaque(abs, SIGNATURE, 1, "it prints"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('math').pi", "no function '__import__'"),
        ("t.__class__", "where an operator"),
        ("lambda: 1", "no argument"),
        ("[t for t in x]", "a number or a name"),
        ("t; t", "where an operator"),
        ("t\nimport math", "where an operator"),
        ("'t'", "a number or a name"),
        ("call(t)", "no function"),
        ("entry(t)", "no function"),
        ("sine(t)", "Did you mean 'sin'"),
        ("sin(t, t)", "takes 1 argument, not 2"),
        ("x", r"'\['"),
        ("t[0]", "where an operator"),
        ("x[2]", r"no x\[2\]"),
        ("x[-1]", "whole number"),
        ("x[0.5]", "whole number"),
        ("x[١]", "whole number"),
        ("0 < t < 1", "chained"),
        ("1e999", "too large"),
        ("1,5", "where an operator"),
        ("2t", "where an operator"),
        ("t ^ 2", "where an operator"),
        ("", "it ends"),
        ("(t", "it ends"),
        ("interp(t, [], [])", "a number"),
        ("interp(t, [1, 2], [1])", "differ in length"),
        ("interp(t, [2, 1], [1, 2])", "must rise"),
        ("(" * 10**5 + "t", "nested"),
        ("-" * 10**5 + "t", "nested"),
        ("t" + " ** t" * 10**5, "nested"),
        ("sin(" * 10**5, "nested"),
        ("t" + " + t" * limits.TERMS_OF_A_FUNCTION, "limit is 100,000"),
    ],
    ids=lambda value: value[:20],
)
def test_anything_else_is_refused(text, cause):
    with pytest.raises(sl.StateloopError, match=cause) as caught:
        read(text)
    assert len(str(caught.value)) < 400


@pytest.mark.parametrize("step", ["t = 1", "inf = 1", "a = a", "a", "a == 1", "= 1", "a = b = 1"])
def test_a_step_gives_a_new_name_to_what_is_known(step):
    with pytest.raises(sl.StateloopError):
        read("t", [step])


@pytest.mark.parametrize(
    "arguments", ["t, t", "t x", "t,", "t, x[99999999]", ", ".join("tabcdefghijklmnopq")]
)
def test_wrong_arguments_are_refused(arguments):
    with pytest.raises(sl.StateloopError):
        read("t", arguments=arguments)


def test_a_power_tower_is_not_worked_out_in_whole_numbers():
    assert read("9 ** 9 ** 9 ** 9")(0, [0, 0]) == [math.inf]
