"""All that the explorer shows of one design, as plain data for the browser."""

import math
from typing import Any

import numpy as np

from stateloop.diagrams.analysis.loop_structure import LoopStructure
from stateloop.diagrams.analysis.modes import modes_of
from stateloop.diagrams.analysis.separation import Separation
from stateloop.diagrams.analysis.separation import separation as find_separation
from stateloop.diagrams.diagram import Diagram, structure_of
from stateloop.diagrams.graph.lookup import find
from stateloop.diagrams.simulation.response import Response
from stateloop.errors import SimulationError, StateloopError, collect_warnings
from stateloop.matrices import Array
from stateloop.timebase import visible_rates
from stateloop.wording import listing, number
from stateloop.workbench.exploring.experiment import choose_experiment, duration, time_grid
from stateloop.workbench.exploring.mismatch import with_model_error
from stateloop.workbench.exploring.tuning import Tuning
from stateloop.workbench.readings import signals
from stateloop.workbench.readings.signals import Curve
from stateloop.workbench.readings.stability import stability_with_delays

Data = dict[str, Any]


class Stage:
    """What stays the same from design to design: the plant, the signals and the experiment."""

    def __init__(self, start: Tuning, t: Any, inputs: Any, x0: Any) -> None:
        structure = start.structure
        self.plant, self.dt = structure.driven_plant(start.controller), start.sets[0].dt
        self.output = structure.output or str(structure.output_port(self.plant))
        self.effort = structure.input_port(self.plant)
        modes = _designed_modes(start)
        self.end = duration(modes)
        self.experiment, self.caption = choose_experiment(
            start, self.plant, self.output, time_grid(self.end, modes, self.dt), t, inputs, x0
        )

    def scene(self, tuning: Tuning, error: float) -> Data:
        """The poles, gains, verdict and curves of a design, on a plant with this model error."""
        actual = with_model_error(tuning, self.plant, error)
        notes, modes = tuning.designed.warnings, _designed_modes(tuning)
        self.end = duration(modes, self.end)
        structure = structure_of(actual) if error else tuning.structure
        separation = _separation(actual, structure, notes)
        poles = np.zeros(0) if separation is None else separation.poles
        modes = np.concatenate([modes, visible_rates(poles, self.dt)])
        try:
            with collect_warnings() as raised:
                response = self.experiment.run(actual, time_grid(self.end, modes, self.dt))
            notes += [text for text in raised if text not in notes]
        except SimulationError as fault:
            if fault.response is None:
                raise
            response = fault.response
            notes.append(signals.why_stopped(fault))
        given = [
            name for name in tuning.structure.references if name not in tuning.designed.designs
        ]
        if given:
            notes.append(f"{listing(given)} is given as a number, so it does not follow the poles.")
        return {
            "title": tuning.diagram.name,
            "plant": self.plant,
            "caption": self.caption,
            "sets": [
                {
                    "name": one.name,
                    "role": "observer" if index else "controller",
                    "dt": float(one.dt),
                    "poles": _points(one.movable),
                    "fixed": _points(one.fixed),
                }
                for index, one in enumerate(tuning.sets)
            ],
            "actual": _points(poles),
            "error": error,
            **self._verdict(structure, separation, error),
            "gains": _gains(tuning),
            "t": response.t.tolist(),
            "charts": self._charts(tuning, response),
            "notes": notes,
        }

    def _verdict(
        self, structure: LoopStructure, separation: Separation | None, error: float
    ) -> Data:
        if separation is None:
            return {"verdict": "", "sound": False}
        if not structure.designed.estimates:
            holds = not error
            moved = "The wrong model moves the actual poles away from the designed ones."
            text = moved if error else separation.reason
        else:
            holds = separation.holds
            text = f"Separation {'holds' if holds else 'fails'}. {separation.reason}"
            if error and not holds:
                text = (
                    "Separation fails. The observer's model is wrong, so the state drives the "
                    "estimation error, and the actual poles are not the designed ones."
                )
        if structure.delays:
            rests, sentence = stability_with_delays(structure.designed)
            return {"verdict": f"{text} {sentence}", "sound": holds and bool(rests)}
        growing = modes_of(separation.system.A, separation.poles, self.dt).growing
        if growing.size:
            worst = growing[visible_rates(growing, self.dt).real.argmax()]
            text += f" The loop is unstable, with a pole at {number(worst, 4)}."
        return {"verdict": text, "sound": holds and not growing.size}

    def _charts(self, tuning: Tuning, response: Response) -> list[Data]:
        checked, network, parts = (
            tuning.structure.checked,
            tuning.designed.network,
            tuning.designed.linear.parts,
        )
        between = set(tuning.controller.blocks) - {self.plant, *tuning.structure.observers}
        # A continuous actuator behind the hold smooths the steps.
        held = bool(self.dt) and all(parts[n].dt or not parts[n].order for n in between)
        effort = signals.with_limits(
            response, ".".join(self.effort), checked.netlist.wires[self.effort]
        )
        charts = [
            _chart("Response", signals.curves(response, find(checked, self.output))),
            _chart("Control effort", effort, held=held),
        ]
        for name, estimate in tuning.designed.estimates.items():
            if estimate.blocks:
                x = estimate.T @ signals.states_of(response, network, estimate.blocks)
                errors = x - response.signal(f"{name}.xhat")
                title = "Estimation error" + (f" of {name}" if len(tuning.sets) > 2 else "")
                named = zip(estimate.model.states, errors, strict=True)
                charts.append(_chart(title, [Curve(state, row, False) for state, row in named]))
        return charts


def _designed_modes(tuning: Tuning) -> Array:
    return np.concatenate([visible_rates(np.append(s.movable, s.fixed), s.dt) for s in tuning.sets])


def _separation(actual: Diagram, structure: LoopStructure, notes: list[str]) -> Separation | None:
    try:
        if delays := structure.delays:
            notes.append(
                f"The actual poles are those with {listing(delays)} as a Padé approximant."
            )
            # The verdict is the true delay's, so an approximant that would mislead does no harm.
            with collect_warnings():
                return actual.linearize().separation()
        return find_separation(structure.designed.finished().at_rest)
    except StateloopError as fault:
        notes.append(f"The actual poles are not shown. {fault}")
        return None


def _gains(tuning: Tuning) -> list[Data]:
    blocks: Data = tuning.structure.blocks
    values = {tuning.sets[0].name: blocks[tuning.sets[0].name].gain}
    values |= {f"{one.name} Lᵀ": blocks[one.name].gain.T for one in tuning.sets[1:]}
    return [
        {"name": name, "rows": [[number(x, 5) for x in row] for row in np.atleast_2d(value)]}
        for name, value in (values | tuning.structure.references).items()
    ]


def _chart(title: str, curves: list[Curve], *, held: bool = False) -> Data:
    return {
        "title": title,
        "labels": [curve.name for curve in curves],
        "rows": [curve.values.tolist() for curve in curves],
        "held": held,
        "limits": sorted({float(x) for curve in curves for x in curve.limits if math.isfinite(x)}),
    }


def _points(poles: Array) -> list[list[float]]:
    return [[float(pole.real), float(pole.imag)] for pole in poles]
