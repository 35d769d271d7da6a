"""Each function of the corpus traces, and its graph gives what the function gives."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from stateloop.expressions.calls import call
from stateloop.expressions.tracing import trace

CORPUS = runpy.run_path(str(Path(__file__).with_name("tracing_corpus.py")))["CORPUS"]

pytestmark = pytest.mark.filterwarnings("ignore:the matrix subclass")


@pytest.mark.parametrize("name", CORPUS)
def test_the_graph_agrees_with_the_function(name):
    function, states, inputs = CORPUS[name]
    graph = trace(function, {"t": 0.0, "x": np.zeros(states), "u": np.zeros(inputs)})
    assert graph.reasons == ()
    random, compared = np.random.default_rng(1), 0
    for trial in range(200):
        point = random.normal(size=1 + states + inputs) * random.choice([0.3, 1, 3])
        if trial % 4 == 0:
            # Multiples of a half lie exactly on the thresholds.
            point = np.round(2 * point) / 2 + 0.0
        arguments = point[0], point[1 : 1 + states], point[1 + states :]
        values = graph.values(*arguments)
        traced = np.array([values[node] for node in graph.outputs])
        try:
            with np.errstate(all="ignore"):
                expected = call(function, *arguments)
        except ValueError:
            assert not np.isfinite(traced).all()
            continue
        if np.abs(expected).max() < 1e9:
            compared += 1
            np.testing.assert_allclose(traced, expected, rtol=1e-9, atol=1e-11)
    assert compared > 100
