"""The sections that are read off the linear model: step figures and margins, by channel."""

import itertools
import math

from stateloop.diagrams.analysis.margins import Margins
from stateloop.diagrams.analysis.margins import margins as margins_at
from stateloop.diagrams.analysis.step import step_info
from stateloop.errors import StateloopError
from stateloop.steady import steady_state
from stateloop.workbench.reporting.context import ReportContext
from stateloop.workbench.reporting.elements import figure_text, missing, paragraph, table

# Each channel is a computation of its own, and a row of a table.
_MOST_CHANNELS = 9
# With more states, each channel takes many seconds.
_LARGE = 300
_DIGITS = 4


def step_figures(context: ReportContext) -> str:
    """One column for each way from the reference to the output."""
    source, target = context.structure.input, context.structure.output
    if source is None or target is None:
        lack = "input to step" if source is None else "output, and no plant"
        return missing(f"The diagram has no {lack}.")
    linear, most = context.small_signal, _most_channels(context)
    starts, ends = context.channels(source, as_input=True), context.channels(target)
    pairs = list(itertools.product(starts, ends))
    notes = [context.caveat, "The step is 1, the rise is from 10% to 90%, and the band is 2%."]
    if context.delays:
        notes.append("These figures are those of the true delay, not of a Padé approximant.")
    if len(pairs) > most:
        total = len(pairs)
        if min(len(starts), len(ends)) > 1:
            pairs = list(zip(starts, ends, strict=False))
        pairs = pairs[:most]
        notes.append(f"Shown: {len(pairs)} of {total} channels; d.step_info gives any other.")
    unit = "samples" if context.spectra.dt is True else "s"
    names = {
        "Final": "final value",
        "RiseTime": f"rise time ({unit})",
        "SettlingTime": f"settling time ({unit})",
        "Overshoot": "overshoot (%)",
        "Undershoot": "undershoot (%)",
        "Peak": "peak size",
        "PeakTime": f"peak time ({unit})",
    }
    columns, failures = {}, {}
    for start, end in pairs:
        try:
            columns[f"{start} → {end}"] = step_info(linear, start, end, 0.02, (0.1, 0.9)) | {
                "Final": _final(context, start, end)
            }
        except StateloopError as fault:
            failures[f"{start} → {end}"] = str(fault)
    if any(math.isnan(figures["RiseTime"]) for figures in columns.values()):
        notes.append("A dash marks what is measured against a final value of zero.")
    if any(math.isinf(figures["PeakTime"]) for figures in columns.values()):
        notes.append("A peak time of ∞ means that the response never passes its final value.")
    rows = [
        [name, *(figure_text(figures[key], _DIGITS) for figures in columns.values())]
        for key, name in names.items()
    ]
    return _by_channel(list(columns), rows, notes, failures)


def _most_channels(context: ReportContext) -> int:
    order = sum(part.order for part in context.designed.linear.parts.values())
    return _MOST_CHANNELS if order <= _LARGE else 1


def _final(context: ReportContext, start: str, end: str) -> float:
    system = context.linear.compile(start, end)
    steady = steady_state(system.A, system.B, system.C, system.D, system.dt)
    if not steady.exists:
        return math.nan
    return 0.0 if steady.has_zero else float(steady.gain.item())


def margins(context: ReportContext) -> str:
    """One column for each input of each plant."""
    if not (inputs := context.structure.plant_inputs):
        return missing(
            "There is no plant at whose input to break a loop. d.margins takes any wire."
        )
    linear, most = context.small_signal, _most_channels(context)
    wires = [wire for port in inputs for wire in context.channels(str(port))]
    notes = [context.caveat, "The loop stays stable for any gain between the two factors."]
    if len(wires) > 1:
        notes.append("One wire is broken at a time; changes in several at once may be worse.")
    if len(wires) > most:
        notes.append(f"Shown: {most} of {len(wires)} wires; d.margins gives any other.")
    columns, failures = {}, {}
    for wire in wires[:most]:
        try:
            found = margins_at(linear, wire)
            columns[wire] = _margin_cells(found)
            notes += [found.note] * (found.note not in notes)
        except StateloopError as fault:
            failures[wire] = str(fault)
    unit = "sample" if context.spectra.dt is True else "s"
    names = [
        "lowest gain factor",
        "highest gain factor",
        "phase margin (°)",
        f"at frequency (rad/{unit})",
        f"delay margin ({'samples' if unit == 'sample' else unit})",
    ]
    rows = [[name, *(cells[i] for cells in columns.values())] for i, name in enumerate(names)]
    return _by_channel(list(columns), rows, notes, failures)


def _margin_cells(found: Margins) -> list[str]:
    factors = [
        figure_text(k, _DIGITS)
        + (f" ({figure_text(20 * math.log10(k), 3)} dB)" if 0 < k < math.inf else "")
        for k in (found.gain_lower, found.gain_upper)
    ]
    others = (found.phase, found.frequency_phase, found.delay)
    return [*factors, *(figure_text(value, _DIGITS) for value in others)]


def _by_channel(
    channels: list[str], rows: list[list[str]], notes: list[str], failures: dict[str, str]
) -> str:
    shown = table(["", *channels], rows) if channels else ""
    for reason in dict.fromkeys(failures.values()):
        where = ", ".join(name for name, own in failures.items() if own == reason)
        shown += missing(f"Not available for {where}. {reason}")
    return shown + paragraph(" ".join(notes if channels else notes[:1]).strip(), "note")
