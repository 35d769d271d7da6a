"""Each operation's value and derivative, against mpmath."""

import itertools
import math
import pickle

import mpmath
import numpy as np
import pytest

from stateloop.expressions.affine import affine_forms
from stateloop.expressions.graph import Graph, variables
from stateloop.expressions.jacobian import jacobian
from stateloop.expressions.nodes import Table, apply, interp
from stateloop.expressions.operations import OPERATIONS

SIGNATURE = (("z", 3),)
a, b, c = variables(SIGNATURE)
EXACT = {
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b,
    "neg": lambda a: -a,
    "pow": mpmath.power,
    "log2": lambda a: mpmath.log(a, 2),
    "abs": abs,
    "rint": mpmath.nint,
    "mod": lambda a, b: a - b * mpmath.floor(a / b),
    "min": min,
    "max": max,
    "minimum": min,
    "maximum": max,
    "lt": lambda a, b: mpmath.mpf(a < b),
    "le": lambda a, b: mpmath.mpf(a <= b),
    "eq": lambda a, b: mpmath.mpf(a == b),
    "where": lambda a, b, c: b if a else c,
}


def graph_of(name):
    return Graph(SIGNATURE, (apply(name, *(a, b, c)[: OPERATIONS[name].arity]),))


@pytest.mark.parametrize("name", OPERATIONS)
def test_value_and_slopes(name):
    arity, exact = OPERATIONS[name].arity, EXACT.get(name) or getattr(mpmath, name)
    for point in ([0.3, 1.7, 4], [0.9, 0.4, -2]) if name != "acosh" else ([1.7, 0, 0],):
        with mpmath.workdps(40):
            at = [mpmath.mpf(x) for x in point[:arity]]
            value = float(exact(*at))
            slopes = [
                float(mpmath.diff(exact, at, order)) for order in np.eye(arity, dtype=int).tolist()
            ]
        assert graph_of(name)(point) == pytest.approx([value], rel=1e-14)
        J = jacobian(graph_of(name), np.array(point, dtype=float)).checked()
        assert J[0, :arity] == pytest.approx(slopes, rel=1e-13)


@pytest.mark.parametrize("name", OPERATIONS)
def test_printed_code_agrees_with_the_interpreter_at_the_edges(name):
    graph = graph_of(name)
    for x, y in itertools.product([0, -1.5, 2.5, 1e300, math.inf, math.nan], repeat=2):
        point = np.array([x, y, 7])
        expected = graph.values(point)[graph.outputs[0]]
        assert graph(point) == pytest.approx([expected], rel=1e-14, nan_ok=True)


def slope_at_zero(node):
    J, faults = jacobian(Graph(SIGNATURE, (node,)), np.zeros(3))
    return faults.get(0, J[0, 0])


def test_slopes_on_a_switching_surface():
    size = apply("abs", a)
    assert slope_at_zero(a * size + 2 * a) == 2
    assert slope_at_zero(apply("sign", a) * a * a) == 0
    assert slope_at_zero(interp(a, Table((-1, 0, 1), (-3, 0, 3)))) == 3
    assert slope_at_zero(a * apply("hypot", a, b)) == 0
    assert slope_at_zero(apply("where", a, apply("sin", a) / a, 1) + a) == pytest.approx(1)
    assert "kink" in slope_at_zero(size)
    assert "kink" in slope_at_zero(apply("sqrt", a * a))
    assert "kink" in slope_at_zero(interp(a, Table((-1, 0, 1), (-3, 0, 4))))
    assert "no finite slope" in slope_at_zero(apply("sign", a))
    assert "no finite slope" in slope_at_zero(apply("cbrt", a))


def test_affine_outputs_are_recognised():
    line, product, corner = affine_forms([(2 * (a + 3) - b) / 4 - a, a * b, apply("abs", a)])
    assert (line.slopes, line.offset, product, corner) == ({a: -0.5, b: -0.25}, 1.5, None, None)


def test_long_chain_is_evaluated_and_pickled():
    total = a
    for _ in range(5000):
        total = total + b
    graph = pickle.loads(pickle.dumps(Graph(SIGNATURE, (total,))))
    assert graph == Graph(SIGNATURE, (total,))
    assert graph([1, 2, 0]) == [10001]
