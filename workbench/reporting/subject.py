"""The diagram under report, with what several sections need of it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from stateloop.diagrams.analysis.extraction import delayed_network
from stateloop.diagrams.analysis.loop_structure import LoopStructure, loop_structure, plant_names
from stateloop.diagrams.analysis.separation import Separation
from stateloop.diagrams.diagram import Diagram
from stateloop.diagrams.graph.lookup import find
from stateloop.diagrams.model.compiling import nonlinear_parts
from stateloop.diagrams.synthesis.gains import Designed
from stateloop.errors import StateloopError, collect_warnings
from stateloop.wording import listing
from stateloop.workbench.readings.spectra import Spectra, spectra
from stateloop.workbench.reporting.elements import missing

# Its phase is within a degree of the delay's for more than a full turn.
_PADE = 6


class Subject:
    """`alerts` gathers what has to stand at the top of the page."""

    def __init__(self, d: Diagram) -> None:
        self.d, self.designed = d, d._attempted()
        self.checked = self.designed.checked
        self.plants = plant_names(self.checked.netlist)
        self.nonlinear = nonlinear_parts(self.designed.network)
        self.delays = self.designed.delays(self.nonlinear)
        self.alerts = self.designed.warnings
        if self.designed.failure is not None:
            self.alerts.insert(0, f"The design failed. {self.designed.failure}")

    def attempt(self, part: Callable[[], str]) -> str:
        """A part of the page, or the reason why it cannot be had."""
        try:
            return part()
        except StateloopError as fault:
            return missing(f"Not available. {fault}")
        except Exception as fault:
            # One part's fault must not cost the others, nor pass for a property of the design.
            reason = f"Its computation stopped with {type(fault).__name__}: {fault}"
            self.alerts.append(f"A part of this report is missing. {reason}")
            return missing(f"Not available. {reason}")

    def require_design(self) -> None:
        if self.designed.failure is not None:
            raise StateloopError("The design failed, so the loop cannot be closed.")

    @cached_property
    def parts(self) -> LoopStructure:
        return loop_structure(self.designed)

    @cached_property
    def linear(self) -> Diagram:
        """The diagram itself, or its form for small signals."""
        self.require_design()
        # No verdict is read off the approximants, so it does not matter if they would mislead.
        with collect_warnings():
            return self.d.linearize(_PADE) if self.nonlinear else self.d

    @cached_property
    def small_signal(self) -> Designed:
        """The design for small signals, with its true delays."""
        if not self.delays:
            return self.linear._designed()
        self.require_design()
        return replace(self.designed, network=delayed_network(self.designed))

    @cached_property
    def separation(self) -> Separation:
        self.require_design()
        if not self.delays:
            return self.d.separation()
        with collect_warnings():
            return self.linear.separation()

    @cached_property
    def spectra(self) -> Spectra:
        """With a delay, the closed loop's poles are those with its approximant."""
        found = spectra(self.designed)
        if not self.delays or (split := self.split()) is None:
            return found
        return Spectra({**found.poles, "closed loop": split.poles}, found.dt)

    def split(self) -> Separation | None:
        """The separation, where the loop has one linear model."""
        try:
            return self.separation
        except (StateloopError, np.linalg.LinAlgError):
            return None

    @property
    def caveat(self) -> str:
        """What was changed to get a linear model. Empty where nothing was."""
        others = [name for name in self.nonlinear if name not in self.delays]
        return f"For small signals, with {listing(others)} taken as linear." if others else ""

    @property
    def caveat_of_poles(self) -> str:
        """The same for what needs finitely many poles."""
        if not self.delays:
            return self.caveat
        return (
            f"{self.caveat} Approximate: {listing(self.delays)} is replaced by a Padé approximant "
            f"of order {_PADE}."
        ).strip()

    def channels(self, name: str, *, as_input: bool = False) -> list[str]:
        """A name for each entry of a signal."""
        return find(self.checked, name, as_input=as_input).labels()
