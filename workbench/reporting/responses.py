"""The section of responses. Every curve is the diagram's own, limits and delays included."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from stateloop.blocks.equations import Linear
from stateloop.blocks.nonlinear_plant import NonlinearPlant
from stateloop.blocks.sources import Constant
from stateloop.diagrams.analysis.modes import modes_of
from stateloop.diagrams.simulation.response import Response
from stateloop.errors import SimulationError, StateloopError
from stateloop.matrices import Array
from stateloop.wording import listing, number
from stateloop.workbench.plots import curves, style
from stateloop.workbench.readings import signals
from stateloop.workbench.reporting import elements
from stateloop.workbench.reporting.context import ReportContext
from stateloop.workbench.reporting.horizon import shorter_end, time_grid

_MOST_STEPS = 4
# A run whose last part is within this share of the small-signal run has followed it.
_FOLLOWS = 0.1
_SMALLER_STEPS = 4
# Shortening stops once a run is below this share of its first length.
_SHORTEST = 1e-9


@dataclass(frozen=True)
class Scenario:
    """The user's own run, as in `Diagram.simulate`. None leaves the choice to the report."""

    t: Any
    inputs: Mapping[Any, Any] | None
    x0: Mapping[Any, Any] | None


def responses(context: ReportContext, scenario: Scenario) -> str:
    """The run that was asked for, or else a step of each reference and a start off rest."""
    context.require_design()
    t, cut = time_grid(context) if scenario.t is None else (scenario.t, False)
    runs = _Runs(context, t, scenario.t is None)
    if scenario.inputs is not None or scenario.x0 is not None:
        figures = [
            runs.free("The run with the given inputs and start.", scenario.inputs, scenario.x0)
        ]
    else:
        figures = [*runs.steps(), context.attempt(runs.start)]
    notes = runs.notes + ["The runs end before the slowest motion does."] * cut
    if sources := context.structure.sources:
        notes.append(f"The diagram's own sources are on in every run: {listing(sources)}.")
    if context.not_linear:
        notes.append(f"These are real responses, with {listing(context.not_linear)} as drawn.")
    if not any(figures):
        return elements.missing("The diagram has no input, no source and no state to move it.")
    return elements.side_by_side(figures) + elements.paragraph(" ".join(notes), "note")


class _Runs:
    def __init__(self, context: ReportContext, t: Any, may_shorten: bool) -> None:
        self.context, self.t, self.may_shorten = context, t, may_shorten
        self.parts, self.notes = context.designed.network.parts, list[str]()
        self.size = _modest_size(context)
        self.rest = {
            name: 0
            for name, part in self.parts.items()
            if part.states
            and (isinstance(part.equations, Linear) or name in context.structure.plants)
        }

    def steps(self) -> list[str]:
        source = self.context.structure.input
        if source is None:
            return []
        names = self.context.channels(source, as_input=True)
        if len(names) > _MOST_STEPS:
            self.notes.append(f"The first {_MOST_STEPS} of {len(names)} channels are stepped.")
        height = self.size
        return [
            self.context.attempt(partial(self._step, source, name, unit, height))
            for name, unit in zip(names[:_MOST_STEPS], np.eye(len(names)), strict=False)
        ]

    def _step(self, source: str, name: str, unit: Array, height: float) -> str:
        """Where the real loop does not follow this step, a smaller one that it does follow too."""
        shown = ""
        for size in height / 10.0 ** np.arange(_SMALLER_STEPS + 1):
            inputs = {source: Constant(size * unit)}
            run, stop = self._run(inputs, self.rest)
            small = self._small_signal(inputs, self.t if stop else run.t)
            follows = small is None or (not stop and _follows(run, small))
            caption = f"A step of {number(size)} in {name}, from rest. {stop}"
            if not shown and (stop or not follows):
                outcome = stop or "The real output ends far from the small-signal one."
                self.context.alerts.append(
                    f"After a step of {number(size)} in {name}, {outcome[0].lower()}{outcome[1:]}"
                )
            if follows or not shown:
                shown += _picture(run, caption, small)
            if follows:
                self.size = min(self.size, size)
                break
        return shown

    def _small_signal(self, inputs: Mapping[str, Any], t: Any) -> Response | None:
        """The linear run, where there is a stable one for the real run to differ from."""
        context, split = self.context, self.context.split()
        if not context.structure.nonlinear or context.designed.nonlinear_blocks or split is None:
            return None
        # The linear run counts from the point of rest, and the real one from zero.
        if context.designed.equilibrium.displaced:
            return None
        if not modes_of(split.system.A, split.poles, split.system.dt).stable:
            return None
        return context.linear.simulate(t, inputs, self.rest, progress=False)

    def start(self) -> str:
        """From the diagram's own start. Where that is rest, from a plant's first state."""
        own = [getattr(part.equations, "x0", None) for part in self.parts.values()]
        driven = self.context.structure.sources
        stepped = self.context.structure.input is not None
        if any(x0 is not None and np.any(x0) for x0 in own) or (driven and not stepped):
            return self.free("From the diagram's own initial state, with its inputs at zero.")
        movable = [
            name for name in (*self.context.structure.plants, *self.rest) if name in self.rest
        ]
        if not movable or (stepped and not self.context.designed.estimates):
            return ""
        name = movable[0]
        states = self.parts[name].states
        caption = f"From {name}.{states[0]} = {number(self.size)}, with all else at zero."
        return self.free(caption, None, {name: self.size * np.eye(len(states))[0]})

    def free(self, caption: str, inputs: Any = None, x0: Any = None) -> str:
        """One run, and what its observers make of it."""
        run, stop = self._run(inputs, x0)
        if stop:
            self.context.alerts.append(f"{caption} {stop}")
        shown = _picture(run, f"{caption} {stop}")
        if self.context.designed.estimates:
            shown += self.context.attempt(partial(_estimates, run, caption))
        return shown

    def _run(self, inputs: Any, x0: Any) -> tuple[Response, str]:
        try:
            run = self.context.diagram.simulate(self.t, inputs, x0, progress=False)
            # In a stiff loop the slowest mode may hardly show, and would hide all the others.
            while self.may_shorten and (end := shorter_end(run.t, _shown_signals(run))):
                t = time_grid(self.context, end)[0]
                if t[-1] > run.t[-1] / 2:
                    break
                run = self.context.diagram.simulate(t, inputs, x0, progress=False)
                if t[-1] < _SHORTEST * self.t[-1]:
                    break
            return run, ""
        except SimulationError as fault:
            if fault.response is None:
                raise
            return fault.response, f"The run stopped early. {signals.why_stopped(fault)}"


def _modest_size(context: ReportContext) -> float:
    """1, but for a nonlinear plant a power of ten well below its output at the equilibrium."""
    blocks = context.checked.netlist.blocks
    levels = [
        np.abs(block.y_eq).max() or 1
        for block in blocks.values()
        if isinstance(block, NonlinearPlant)
    ]
    return float(10.0 ** (round(np.log10(min(levels))) - 1)) if levels else 1.0


def _shown_signals(run: Response) -> Array:
    """The outputs and efforts of a run, and the size of its estimation error."""
    rows = [curve.values for curve in (*signals.outputs(run), *signals.efforts(run))]
    with contextlib.suppress(StateloopError):
        errors = [x.values - xhat.values for x, xhat in signals.estimates(run)]
        # An error that starts at zero is mostly rounding.
        if any(error[0] for error in errors):
            rows.append(np.abs(errors).max(axis=0))
    return np.array(rows) if rows else np.asarray(run.x)


def _follows(run: Response, small: Response) -> bool:
    real, ideal = (np.array([c.values for c in signals.outputs(r)]) for r in (run, small))
    if not real.size:
        return True
    last = slice(-max(1, len(run.t) // 10), None)
    return bool(np.abs(real - ideal)[:, last].max() <= _FOLLOWS * np.abs(ideal).max())


def _picture(run: Response, caption: str, small: Response | None = None) -> str:
    """The output, above the effort if there is a plant."""
    outputs = signals.outputs(run) or [
        signals.Curve(name, row, False)
        for name, row in zip(run.state_labels or (), run.x, strict=True)
    ]
    if not outputs:
        raise StateloopError("The diagram has no output and no state to show.")

    def draw(axes: list[Axes]) -> None:
        top = axes[0]
        curves.family(top, run, outputs)
        if small is not None and len(outputs) == 1 and (ideal := signals.outputs(small)):
            top.lines[0].set_label("real")
            options: dict[str, Any] = {
                "color": style.GREY,
                "ls": "--",
                "lw": 1,
                "drawstyle": ideal[0].drawstyle,
            }
            top.plot(small.t, ideal[0].values, label="small-signal", **options)
        top.set_ylabel(style.label(outputs[0].name, 18) if len(outputs) == 1 else "output")
        if len(axes) > 1:
            curves.effort(run, axes[1])
        curves.finish(axes, run)
        if len(top.lines) > 1:
            style.legend(top)

    rows = 2 if signals.efforts(run) else 1
    return elements.picture(draw, caption.strip(), rows, 1.9 + rows * 1.1)


def _estimates(run: Response, start: str) -> str:
    rows = min(len(signals.estimates(run)), curves.MOST_CURVES)
    states = elements.picture(
        partial(curves.estimates, run),
        f"States and their estimates. {start}",
        rows,
        max(4.1, 0.6 + 1.05 * rows),
    )
    return states + elements.picture(
        lambda axes: curves.estimation_error(run, axes[0]),
        f"The estimation error. {start}",
        height=4.1,
    )
