"""The step figures of one channel of a diagram."""

import math
from dataclasses import replace
from typing import Any

from stateloop.blocks.equations import Delayed
from stateloop.designers.step_response.step_info import step_figures
from stateloop.diagrams.analysis.delayed_step import delayed_step_figures
from stateloop.diagrams.analysis.extraction import extract, parts_with
from stateloop.diagrams.analysis.pade_check import APART, check_figures
from stateloop.diagrams.graph.lookup import Tap
from stateloop.diagrams.model.compiling import channels, linear_network
from stateloop.diagrams.model.influence import isolate
from stateloop.diagrams.model.intersample import channel
from stateloop.diagrams.model.network import Network
from stateloop.diagrams.synthesis.gains import Designed
from stateloop.errors import WiringError

# Percentages that are this many points apart agree, however small they are. Every approximant
# wiggles below zero while the delay lasts, so the undershoot gets more room.
_POINTS = {"Overshoot": 0.1, "Undershoot": 1.0}


def step_info(
    designed: Designed, input: Any, output: Any, threshold: float, rise: Any
) -> dict[str, float]:
    """Only the blocks between the two signals count, so a drifting block elsewhere does no harm."""
    network = designed.network
    delays = designed.delays(network.parts)
    remedy = "d.linearize(pade=None)" if delays else "d.linearize()"
    linear_network(replace(designed, network=network.opened(delays)), remedy)
    chosen = channels(designed, network, [input], [output])
    start, end = (
        scalar_tap(chosen.inputs[0], "step_info"),
        scalar_tap(chosen.outputs[0], "step_info"),
    )

    def figures(whole: Network) -> dict[str, float]:
        network, inside = isolate(whole, start.port, end.port)
        if parts_with(network, Delayed, inside):
            return delayed_step_figures(extract(network, inside, start, end), threshold, rise)
        model = channel(network, start.port, start.entries[0], end.port, end.entries[0])
        return step_figures(*model, threshold, rise)

    return check_figures(chosen.network, figures, _differences)


def _differences(approximate: dict[str, float], true: dict[str, float]) -> list[str]:
    keys = ["RiseTime", "SettlingTime", "Overshoot", "Undershoot", "Peak"]
    # The time of a peak that hardly stands out says little.
    keys += ["PeakTime"] * (not true["Overshoot"] < 100 * APART)
    return [
        f"{key} is {true[key]:.4g}, not {approximate[key]:.4g}"
        for key in keys
        if not math.isnan(true[key])
        and not math.isclose(
            approximate[key], true[key], rel_tol=APART, abs_tol=_POINTS.get(key, 0)
        )
    ]


def scalar_tap(tap: Tap, purpose: str) -> Tap:
    """Refuse a vector where one channel is needed."""
    if len(tap.entries) > 1:
        raise WiringError(
            f"{tap.name} is {len(tap.entries)} wide, but {purpose} takes one channel. "
            f'Pick one, as in "{tap.name}[0]".'
        )
    return tap
