"""Sources through linear diagrams, against closed forms."""

import numpy as np
import pytest
from references import chain, grids, held_linear, lag_step, output, under_computer
from support import alone, assert_close, lag, refused

import stateloop as sl


def lag_ramp(t):
    return np.maximum(t, 0) - lag_step(t) / 2


def lag_sine(t, omega, phase):
    steady = 2 / (2 + 1j * omega) * np.exp(1j * phase)
    return (steady * (np.exp(1j * omega * t) - np.exp(-2 * t))).imag


SOURCES = {
    "ramp": (sl.Ramp(3, at=0.37), lambda t: 3 * lag_ramp(t - 0.37)),
    "early ramp": (sl.Ramp(3, at=-1), lambda t: 3 * lag_ramp(t) + 3 * lag_step(t)),
    "sine": (sl.Sine(2, 7, 0.4), lambda t: 2 * lag_sine(t, 7, 0.4)),
    "fast sine": (sl.Sine(1, 300), lambda t: lag_sine(t, 300, 0)),
    "pulse": (sl.Pulse(5, 0.31, 0.9), lambda t: 5 * (lag_step(t - 0.31) - lag_step(t - 1.21))),
    "short pulse": (
        sl.Pulse(1e4, 1.3001, 1e-4),
        lambda t: 1e4 * (lag_step(t - 1.3001) - lag_step(t - 1.3002)),
    ),
    "samples": (
        sl.Samples([1.3, 1.4, 1.6], [0, 2, 1]),
        lambda t: 20 * lag_ramp(t - 1.3) - 25 * lag_ramp(t - 1.4) + 5 * lag_ramp(t - 1.6),
    ),
}
sources = pytest.mark.parametrize(("source", "expected"), SOURCES.values(), ids=SOURCES)


@grids
@sources
def test_source_is_exact_on_any_grid(grid, source, expected):
    result = alone(lag(2)).simulate(3 * grid, {"u": source})
    assert result.method.startswith("exact")
    assert_close(result.signal("y"), expected(3 * grid), 1e-10)


@sources
@pytest.mark.parametrize("between", [sl.Saturation(1e5), sl.Function(lambda u: u)], ids=repr)
def test_source_survives_a_nonlinear_block_on_a_coarse_grid(source, expected, between):
    t = np.array([0, 1, 2.0])
    assert_close(output(chain(between=between, lag=lag(2)), t, u=source), expected(t), 1e-7)


@sources
def test_source_as_a_block_and_in_an_expression(source, expected):
    d, t = sl.Diagram("sum"), np.linspace(0, 3, 7)
    d.connect(d.add("source", source) + source + 1, d.add("lag", lag(2)))
    d.output("y", "lag.y")
    assert_close(output(d, t), 2 * expected(t) + lag_step(t), 1e-10)


def test_sine_on_a_grid_that_starts_late():
    t = 10 + np.linspace(0, 3, 7)
    assert_close(output(alone(lag(2)), t, u=sl.Sine(1, 7)), lag_sine(t - 10, 7, 70))


def test_sine_at_the_frequency_of_an_undamped_mode():
    t = np.linspace(0, 50, 6)
    y = output(alone(sl.TransferFunction([1], [1, 0, 1])), t, u=sl.Sine())
    assert_close(y, (np.sin(t) - t * np.cos(t)) / 2)


def test_sharp_resonance_builds_up_fully():
    t = np.linspace(0, 10, 100_001)
    y = output(alone(sl.TransferFunction([1e5], [1, 1, 1e6])), t, u=sl.Sine(1, 1000))
    damped = np.sqrt(1e6 - 0.25)
    transient = np.exp(-t / 2) * (np.cos(damped * t) + np.sin(damped * t) / (2 * damped))
    assert_close(y, 100 * (transient - np.cos(1000 * t)), 1e-8)
    assert y[t >= 9.9].max() == pytest.approx(99.32, abs=0.005)


def test_vector_source():
    t = np.linspace(0, 1, 3)
    y = output(alone(sl.Integrator(), 2), t, u=sl.Pulse([1, -3], 0.1, 0.2))
    assert_close(y, np.outer([0.2, -0.6], t > 0))


def noise_values(noise, t, width=1):
    return output(alone(sl.Gain(1), width), t, u=noise)


def test_noise_is_gaussian_white_and_held():
    t = 0.01 * np.arange(20_000)
    early, late = (noise_values(sl.Noise(3, 0.01, seed=1), t + lead) for lead in (0.001, 0.009))
    assert np.array_equal(early[:-1], late[:-1])
    # Each bound is four standard errors.
    assert abs(early.mean()) < 0.085
    assert abs(early.std() - 3) < 0.06
    assert abs(np.mean(np.abs(early) < 3) - 0.6827) < 0.0132
    assert abs(np.corrcoef(early[1:], early[:-1])[0, 1]) < 0.029


def test_the_period_of_noise_is_its_dt():
    assert sl.Noise(1, 0.25, seed=0).period == 0.25


def test_noise_depends_on_its_seed_and_not_on_the_run():
    t, noise = 0.005 + 0.01 * np.arange(5000), sl.Noise(1, 0.01, seed=4)
    whole = noise_values(noise, t)
    assert np.array_equal(noise_values(sl.Noise(1, 0.01, seed=4), t[:50]), whole[:50])
    assert np.array_equal(noise_values(noise, t[4000::7]), whole[4000::7])
    assert abs(np.corrcoef(whole, noise_values(sl.Noise(1, 0.01, seed=5), t))[0, 1]) < 0.06
    assert abs(np.corrcoef(noise_values(noise, t, width=2))[0, 1]) < 0.06


@grids
@pytest.mark.parametrize("limit", [np.inf, 0.7])
def test_noise_drives_a_plant_alike_on_every_grid(grid, limit):
    noise = sl.Noise(1, 0.01, seed=2)
    values = np.clip(noise_values(noise, 0.005 + 0.01 * np.arange(101)), -limit, limit)
    expected, _ = under_computer(held_linear(-2, 2), lambda k, x: values[k], 0.01, grid, [0])
    d = chain(limit=sl.Saturation(limit), lag=lag(2)) if limit < np.inf else alone(lag(2))
    assert_close(output(d, grid, u=noise), expected[0])


@grids
def test_disturbance_enters_the_standard_loop(grid):
    d, t = sl.feedback_loop(sl.Plant(-1, 1, 1, disturbance=4), sl.Poles([-2])), 3 * grid
    assert_close(output(d, t, r=1, d=sl.Step(at=1.1)), lag_step(t) + 2 * lag_step(t - 1.1))


def test_measurement_noise_leaves_the_design_alone_and_reaches_the_estimate():
    d, noise = sl.Diagram("noisy"), sl.Noise(0.1, 0.05, seed=3)
    plant = d.add("plant", sl.Plant(-1, 1, 1))
    observer = d.add("observer", sl.LuenbergerObserver(sl.Poles([-6])))
    K = d.add("K", sl.Gain(sl.Poles([-3])))
    d.connect(-K, plant.u, observer.u)
    d.connect(plant.y + noise, observer.y)
    d.connect(observer.xhat, K)
    t, values = np.linspace(0, 1, 8), noise_values(noise, 0.025 + 0.05 * np.arange(21))
    flow = held_linear([[-1, -2], [5, -8]], [[0], [5]])
    expected, _ = under_computer(flow, lambda k, x: values[k], 0.05, t, [0, 0])
    assert_close(d.simulate(t).states, expected)


@pytest.mark.parametrize(
    ("make", "word"),
    [
        (lambda: sl.Pulse(1, 0, -1), "width"),
        (lambda: sl.Sine(1, np.nan), "omega"),
        (lambda: sl.Ramp("steep"), "slope"),
        (lambda: sl.Samples([0, 2, 1], [1, 2, 3]), "t"),
        (lambda: sl.Samples([0, 1, 2], [1, 2]), "values"),
        (lambda: sl.Noise(-1, seed=0), "std"),
        (lambda: sl.Noise(1, 0, seed=0), "dt"),
        (lambda: sl.Noise(seed=None), "seed"),
    ],
)
def test_bad_source_is_refused(make, word):
    with refused(sl.StateloopError, word):
        make()
