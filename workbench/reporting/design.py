"""The sections on the design itself: gains, verdicts and poles."""

from functools import partial

import numpy as np

from stateloop.blocks.gains import Multiplier
from stateloop.blocks.observer import Observer
from stateloop.blocks.routing import Mux
from stateloop.designers.problem import default_states
from stateloop.designers.structure.controllability import controllability, observability
from stateloop.diagrams.analysis.modes import modes_of, multiplicities
from stateloop.diagrams.graph.sketch import Port
from stateloop.errors import StateloopError
from stateloop.matrices import Array
from stateloop.timebase import TimeBase, plane
from stateloop.wording import count, listing, matrix_text
from stateloop.workbench.plots.matrix import draw_matrix
from stateloop.workbench.plots.pole_map import draw_poles
from stateloop.workbench.readings.stability import stability_text, stability_with_delays
from stateloop.workbench.reporting import elements
from stateloop.workbench.reporting.context import ReportContext
from stateloop.workbench.reporting.elements import figure_text, heading, missing, paragraph

_MOST_LISTED = 16


def gains(context: ReportContext) -> str:
    """Every gain that has a name of the user's, whether designed or given."""
    netlist = context.checked.netlist
    names = [
        name
        for name, block in netlist.blocks.items()
        if name in context.designed.designs
        or (isinstance(block, Multiplier | Observer) and name not in netlist.origins)
    ]
    if not names:
        return missing("The diagram has no gain block and no observer.")
    names.sort(key=lambda name: name not in context.structure.controllers)
    cards = (f"<div>{context.attempt(partial(_gain, context, name))}</div>" for name in names)
    return f'<div class="cards">{"".join(cards)}</div>'


def _gain(context: ReportContext, name: str) -> str:
    block = context.structure.blocks[name]
    assert isinstance(block, Multiplier | Observer)
    title = heading(f"L of {name}" if isinstance(block, Observer) else name)
    if block.matrix is None:
        return title + missing("It has no value: the design failed here or before.")
    design = context.designed.designs.get(name)
    how = "Given as numbers."
    if design is not None:
        how = f"Method: {design.method}."
        if design.requested is not None:
            how += f" Relative error of the poles: {figure_text(design.error, 2)}."
        if (bypass := design.details.get("bypass_gain")) is not None:
            how += (
                " The reference also reaches the output by another path, with the steady-state "
                f"gain H = {matrix_text(bypass, 4)}, so this gain supplies only I − H."
            )
    values = np.atleast_2d(block.matrix)
    rows, columns = (
        default_states(size, word) if size > 1 else (word,)
        for size, word in zip(values.shape, ("out", "in"), strict=True)
    )
    if name in context.structure.observers:
        states = context.structure.observers[name].problem.states
        rows = states if len(states) == len(rows) else rows
        columns = default_states(len(columns), "y") if len(columns) > 1 else ("y",)
    elif len(read := _entries(context, Port(name, "u"))) == len(columns):
        columns = tuple(read)
    return title + elements.matrix(values, rows, columns) + paragraph(how, "note")


def _entries(context: ReportContext, port: Port) -> list[str]:
    """A name for each entry of the wire into a port."""
    netlist = context.checked.netlist
    source = netlist.wires[port]
    block, width = netlist.blocks[source.block], context.checked.widths[source.block][source.name]
    if isinstance(block, Mux):
        return [e for inlet in block.inputs for e in _entries(context, Port(source.block, inlet))]
    if source.name == "xhat" and source.block in context.designed.estimates:
        return list(context.designed.estimates[source.block].model.states)
    if source.name == "x":
        return list(context.designed.network.parts[source.block].states)
    name = "in" if source.block in netlist.origins else source.block
    return list(default_states(width, name)) if width > 1 else [name]


def verdicts(context: ReportContext) -> str:
    """Controllability and observability of each plant, stability, and separation."""
    rows = []
    for name, plant in context.structure.models.items():
        lead = f"{name}, linearized" if name in context.not_linear else name
        rows += [
            [f"{lead}: open loop", _stability(plant.A, np.linalg.eigvals(plant.A), plant.dt)],
            [f"{lead}: from u", repr(controllability(plant))],
            [f"{lead}: from y", repr(observability(plant))],
        ]
    try:
        split = context.separation
    except StateloopError as fault:
        rows.append(["Whole diagram", f"Stability is not judged. {fault}"])
    else:
        whole = split.system.A, split.poles, split.system.dt
        rests: bool | None
        if context.delays:
            rests, verdict = stability_with_delays(context.designed)
        else:
            rests, verdict = bool(modes_of(*whole).stable), _stability(*whole)
        verdict = f"{verdict} {context.caveat}".strip()
        rows.append(["Whole diagram", verdict])
        if not rests:
            lead = "may" if rests is None else "does"
            context.alerts.append(f"The diagram {lead} not come to rest. {verdict}")
        if context.designed.estimates:
            reason = f"Separation {'holds' if split.holds else 'does not hold'}. {split.reason}"
            rows.append(["Observer", reason])
            if not split.holds:
                context.alerts.append(reason)
    return elements.table([], rows, "verdicts")


def _stability(A: Array, poles: Array, dt: TimeBase) -> str:
    if not poles.size:
        return "It has no state, and so no poles."
    growing = [figure_text(pole) for pole in np.unique(modes_of(A, poles, dt).growing)]
    where = f" It grows with {plane(dt)} = {listing(growing)}." if growing else ""
    return f"{stability_text(A, poles, dt).capitalize()}.{where}"


def poles(context: ReportContext) -> str:
    """The map, the matrix in [x; e], and the numbers."""
    found = context.spectra
    if not found.poles:
        return missing("No block has a linear state, so there are no poles.")
    caption = f"The poles in the {plane(found.dt)}-plane. {context.caveat_of_poles}".strip()
    height = 4.4 if found.dt else 3.6
    figures = [elements.picture(lambda axes: draw_poles(axes[0], found), caption, height=height)]
    split = context.split()
    if split is not None and split.observer_poles.size:
        caption = (
            "The loop's state matrix in the coordinates [x; e], where e is the observer's error."
        )
        figures.append(
            elements.picture(lambda axes: draw_matrix(axes[0], split), caption, height=height)
        )
    rows = [[kind, _pole_list(values, found.dt)] for kind, values in found.poles.items()]
    numbers = elements.table([], rows, "verdicts")
    if (most := max(map(len, found.poles.values()))) > _MOST_LISTED:
        numbers = elements.folded(f"The numbers: up to {count(most, 'pole')} of a kind", numbers)
    return elements.side_by_side(figures) + numbers


def _pole_list(values: Array, dt: TimeBase) -> str:
    texts = []
    for pole, times in multiplicities(values, dt):
        if pole.imag >= 0:
            text = figure_text(pole.real) if pole.real or not pole.imag else ""
            if pole.imag:
                text += f"\u00a0±\u00a0{figure_text(pole.imag)}j"
            texts.append(text.strip() + (f"\u00a0({times}\u00a0times)" if times > 1 else ""))
    return ", ".join(texts)
