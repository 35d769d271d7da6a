"""The run that the explorer plots: what excites the loop, and for how long."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stateloop.diagrams.analysis.run_length import RESOLVED_RADIANS, run_length
from stateloop.diagrams.diagram import Diagram
from stateloop.diagrams.simulation.response import Response
from stateloop.errors import SimulationError, collect_warnings
from stateloop.matrices import Array
from stateloop.timebase import TimeBase, grows
from stateloop.wording import listing, matrix_text
from stateloop.workbench.exploring.tuning import Tuning
from stateloop.workbench.readings.signals import states_of

# A real part below this share of the largest pole is rounding, and no growth.
_ON_AXIS = 1e-6
_FEWEST_POINTS, _MOST_POINTS = 300, 2000
# A run of more samples than this no longer follows a drag.
_MOST_SAMPLES = 20_000
# Where the plant starts, as a fraction of each state's peak in a step response.
_OFFSET = -0.2
# A nonlinear run that leaves the linear one by this fraction says little about the poles.
_NEARLY_LINEAR = 0.25


@dataclass(frozen=True)
class Experiment:
    """The arguments of `Diagram.simulate`. `t` is None where the poles decide it."""

    t: Any
    inputs: Mapping[Any, Any]
    x0: Mapping[Any, Any]

    def run(self, diagram: Diagram, grid: Array) -> Response:
        t = grid if self.t is None else self.t
        return diagram.simulate(t, self.inputs, self.x0, progress=False)

    def scaled(self, factor: float) -> "Experiment":
        return replace(
            self,
            inputs={name: factor * value for name, value in self.inputs.items()},
            x0={name: factor * value for name, value in self.x0.items()},
        )


def duration(modes: Array, before: float | None = None) -> float:
    """Long enough for these s-plane modes. `before` is kept if it is near, so the axis stays still."""
    needed = run_length(modes, radians=RESOLVED_RADIANS)
    if before is not None and before / 4 <= needed <= 1.5 * before:
        return before
    return float(f"{needed:.1g}")


def time_grid(end: float, modes: Array, dt: TimeBase) -> Array:
    """Even steps that resolve the fastest mode, or the sampling instants."""
    if (growing := modes[grows(modes, 0, _ON_AXIS * np.abs(modes).max(initial=0))]).size:
        end = min(end, run_length(growing))
    if dt:
        samples = min(max(math.ceil(end / dt), 2 * len(modes)), _MOST_SAMPLES)
        return np.arange(0, samples + 1, math.ceil(samples / _MOST_POINTS)) * float(dt)
    points = np.clip(4 * end * np.abs(modes).max(initial=0), _FEWEST_POINTS, _MOST_POINTS)
    return np.linspace(0, end, int(points) + 1)


def choose_experiment(
    tuning: Tuning, plant: str, output: str, grid: Array, t: Any, inputs: Any, x0: Any
) -> tuple[Experiment, str]:
    """The user's experiment, or else one that shows every pole at work; and a caption for it."""
    if inputs is not None or x0 is not None:
        given = Experiment(t, dict(inputs or {}), dict(x0 or {}))
        driven = f"with the given {listing(given.inputs)}" if given.inputs else "with no input"
        return given, f"The run {driven}{', from the given state' if given.x0 else ''}."

    # The linear diagram only sets the size of the experiment, so its approximants may be rough.
    with collect_warnings():
        linear, reference = tuning.diagram.linearize(), tuning.structure.input
    free = Experiment(t, {}, {}).run(linear, grid)
    moving = np.any(free.x[:, 0] if reference else free.x)
    if moving:
        # A step should not dwarf what the diagram does by itself.
        height = float(f"{np.abs(free.signal(output)).max():.1g}")
        found = Experiment(t, {reference: height} if reference and height else {}, {})
    else:
        found = Experiment(t, {reference: 1.0} if reference else {}, {})
        network = tuning.designed.network
        peaks = np.abs(states_of(found.run(linear, grid), network, [plant])).max(axis=1)
        if not peaks.any():
            found = replace(found, x0={plant: np.ones(len(peaks))})
        elif tuning.structure.observers:
            start = np.array([float(f"{_OFFSET * peak:.1g}") + 0.0 for peak in peaks])
            found = replace(found, x0={plant: start})
        if tuning.structure.nonlinear:
            found = _nearly_linear(found, tuning.diagram, linear, output, grid)
    step = [f"A step of {height:g} in {name}" for name, height in found.inputs.items()]
    origin = "the diagram's own start" if moving else "rest"
    if found.x0:
        origin = f"{plant}.x = {matrix_text(found.x0[plant], 3)}"
    return found, f"{step[0] if step else 'The run'}, from {origin}."


def _nearly_linear(
    unit: Experiment, real: Diagram, linear: Diagram, output: str, grid: Array
) -> Experiment:
    """The largest power of ten of an experiment, up to 1, under which the loop is nearly linear."""
    best = None
    for size in (1e-4, 1e-3, 1e-2, 1e-1, 1.0):
        try:
            found, expected = (
                unit.scaled(size).run(d, grid).signal(output) for d in (real, linear)
            )
            near = found.shape == expected.shape and (
                np.abs(found - expected).max() <= _NEARLY_LINEAR * np.abs(expected).max()
            )
        except SimulationError:
            near = False
        if near:
            best = size
        elif best is not None:
            # Dead zones and quantizers fail at small sizes, so only a later failure ends the search.
            break
    return unit.scaled(best or 1.0)
