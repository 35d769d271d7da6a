"""The page: what stands at its top, and the order of its sections."""

import os
import re
from collections.abc import Callable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from stateloop.diagrams.diagram import Diagram
from stateloop.errors import SimulationError, StateloopError, collect_warnings, filter_warnings
from stateloop.files import PathLike, write_file
from stateloop.markup import xml_text
from stateloop.wording import count, listing
from stateloop.workbench.arguments import require_diagram
from stateloop.workbench.explanation.document import explain_structure
from stateloop.workbench.reporting import design, figures
from stateloop.workbench.reporting.context import ReportContext
from stateloop.workbench.reporting.elements import image, paragraph
from stateloop.workbench.reporting.horizon import time_grid
from stateloop.workbench.reporting.responses import Scenario, responses

# The browser itself then refuses any script and any request.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# Below this share of its size, the lettering of a drawing cannot be read, so it scrolls instead.
_SMALLEST_DRAWING = 0.45


def report(
    diagram: Diagram,
    path: PathLike,
    *,
    t: Any = None,
    inputs: Mapping[Any, Any] | None = None,
    x0: Mapping[Any, Any] | None = None,
) -> Path:
    """Write the design as one HTML file that needs no network and holds no script.

    Warnings, and a design that failed, stand at the top of the page and are not raised. A part
    that cannot be had says why. A mistake in the wiring or in the arguments is raised, and leaves
    any old file as it was.

    Parameters
    ----------
    t, inputs, x0 : optional
        As in `Diagram.simulate`: the run to show. By default each reference takes a step, and the
        loop is let go from its initial state, for as long as its slowest mode lives.
    """
    require_diagram(diagram, "report")
    if not isinstance(path, str | os.PathLike):
        raise StateloopError(f'report needs the name of a file, such as "loop.html", not {path!r}.')
    if Path(path).suffix.lower() in (".pdf", ".png", ".svg", ".tex"):
        raise StateloopError(
            f"A report is HTML, so {path} would not open. End its name in .html, and print it from a browser."
        )
    # The browser sets the lettering, with fonts that Matplotlib may lack.
    with collect_warnings() as raised, filter_warnings(message="Glyph .* missing from"):
        context, scenario = ReportContext(diagram), Scenario(t, inputs, x0)
        _check(context, scenario)
        sections = _sections(context, scenario)
    context.alerts += raised
    return write_file(path, _page(context, sections))


def _check(context: ReportContext, scenario: Scenario) -> None:
    """A run that cannot even start is a mistake in the call, and no finding about the design."""
    if context.designed.failure or all(v is None for v in vars(scenario).values()):
        return
    t = time_grid(context)[0] if scenario.t is None else scenario.t
    try:
        context.diagram.simulate(t, scenario.inputs, scenario.x0, progress=False)
    except SimulationError as fault:
        if fault.response is None:
            raise


def _sections(context: ReportContext, scenario: Scenario) -> dict[str, str]:
    parts: dict[str, Callable[[], str]] = {
        "Diagram": lambda: _drawing(context.diagram),
        "Gains": lambda: design.gains(context),
        "Verdicts": lambda: design.verdicts(context),
        "Poles": lambda: design.poles(context),
        "Responses": lambda: responses(context, scenario),
        "Step figures": lambda: figures.step_figures(context),
        "Margins": lambda: figures.margins(context),
        "Worked steps": lambda: explain_structure(context.structure).html,
    }
    return {title: context.attempt(part) for title, part in parts.items()}


def _drawing(d: Diagram) -> str:
    svg = d.draw().svg
    found = re.search(r'<svg[^>]*?\swidth="([\d.]+)', svg)
    least = _SMALLEST_DRAWING * float(found[1]) if found else 0
    picture = image(svg, f"The block diagram of {d.name}")
    return f'<div class="scroll drawing" style="--least: {least:.0f}px">{picture}</div>'


def _summary(context: ReportContext) -> str:
    parts = context.designed.network.parts.values()
    netlist, periods = context.checked.netlist, sorted({p.dt for p in parts if p.dt})
    states = sum(len(part.states) for part in parts)
    if not periods:
        time = "Continuous time"
    elif periods[0] is True:
        time = "Discrete time, with an unknown period"
    else:
        time = f"Sampled every {listing(f'{dt:g} s' for dt in periods)}"
    size = "" if context.designed.failure else f", {count(states, 'state')}"
    return f"{time}{size}. Inputs: {listing(netlist.inputs)}. Outputs: {listing(netlist.outputs)}."


def _page(context: ReportContext, sections: dict[str, str]) -> str:
    name = xml_text(context.diagram.name)
    anchors = {title: title.lower().replace(" ", "-") for title in sections}
    links = "".join(f'<a href="#{anchor}">{title}</a>' for title, anchor in anchors.items())
    alerts = "".join(f"<li>{xml_text(alert)}</li>" for alert in dict.fromkeys(context.alerts))
    alerts = alerts and f'<section id="warnings"><h2>Warnings</h2><ul>{alerts}</ul></section>'
    body = "\n".join(
        f'<section id="{anchors[title]}"><h2>{title}</h2>\n{content}</section>'
        for title, content in sections.items()
    )
    css = files("stateloop.workbench.reporting").joinpath("report.css").read_text("utf-8")
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{name}: design report</title>
<style>
{css}</style>
</head>
<body>
<header><h1>{name}</h1>{paragraph(_summary(context), "note")}<nav>{links}</nav></header>
<main>
{alerts}
{body}
</main>
</body>
</html>
"""
