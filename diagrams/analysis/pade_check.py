"""Figures of a diagram with Padé approximants, held against those with the true delays."""

from collections.abc import Callable
from typing import TypeVar

from stateloop.blocks.sampling import Approximant
from stateloop.diagrams.analysis.extraction import parts_with, restored_delays
from stateloop.diagrams.analysis.modes import NotStable
from stateloop.diagrams.model.network import Network
from stateloop.errors import DesignError, StateloopError, collect_warnings, warn
from stateloop.wording import listing

# Figures that differ by more than this share would be read as different.
APART = 0.01
_ADVICE = " Raise pade=, or keep the delay for margins and step_info with linearize(pade=None)."

Figures = TypeVar("Figures")


def check_figures(
    network: Network,
    analyse: Callable[[Network], Figures],
    differences: Callable[[Figures, Figures], list[str]],
) -> Figures:
    """Analyse the network as it is, and warn if the delays that it approximates tell otherwise."""
    if not (names := parts_with(network, Approximant)):
        return analyse(network)
    true: Figures | StateloopError
    try:
        with collect_warnings():
            true = analyse(restored_delays(network))
    except StateloopError as fault:
        true = fault
    try:
        approximate = analyse(network)
    except DesignError:
        if not isinstance(true, StateloopError):
            warn_of_approximants(names, "the loop is stable, and has these figures")
        raise
    if isinstance(true, NotStable):
        warn_of_approximants(names, f"there are no such figures. {str(true).rstrip('.')}")
    elif isinstance(true, StateloopError):
        warn_of_approximants(names, f"the analysis stops. {str(true).rstrip('.')}", checked=False)
    elif found := differences(approximate, true):
        warn_of_approximants(names, "; ".join(found))
    return approximate


def warn_of_approximants(names: list[str], finding: str, *, checked: bool = True) -> None:
    verdict = "misleads" if checked else "cannot be checked"
    advice = _ADVICE if checked else ""
    warn(
        [
            f"The Padé approximant of {listing(names)} {verdict}: with the true delay, {finding}.{advice}"
        ]
    )
