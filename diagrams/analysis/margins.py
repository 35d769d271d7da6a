"""Gain, phase and delay margins, with a lower gain limit as well as an upper one.

`control.margin` reports one gain margin and does not ask whether the loop is stable. It takes no
delay, and goes through polynomials, which fail at a few dozen states.
"""

import math
from dataclasses import dataclass
from typing import Any

from stateloop.diagrams.analysis.crossings import Crossings, find_crossings
from stateloop.diagrams.analysis.delay_model import DelayModel, singular_loop
from stateloop.diagrams.analysis.extraction import delayed_network
from stateloop.diagrams.analysis.loop import Cut, cut_loop
from stateloop.diagrams.analysis.modes import Modes, NotStable, are_hidden, find_modes
from stateloop.diagrams.analysis.pade_check import APART, check_figures
from stateloop.diagrams.analysis.stability import modes_by_loop
from stateloop.diagrams.analysis.step import scalar_tap
from stateloop.diagrams.graph.lookup import Tap, find
from stateloop.diagrams.model.network import Network
from stateloop.diagrams.synthesis.gains import Designed
from stateloop.errors import warn
from stateloop.wording import listing

# A margin whose bound on rounding is above this share of it may be wrong in the digits shown.
_INACCURATE = 1e-3


@dataclass(frozen=True, repr=False)
class Margins:
    """How far one wire may be from ideal while the loop stays stable.

    Attributes
    ----------
    gain_lower, gain_upper : float
        The loop is stable for every factor between these. They are 0 and inf where there is no limit.
    phase : float
        The least phase shift, in degrees and in either direction, that makes it unstable.
    delay : float
        The least delay, in seconds, that does.
    frequency_lower, frequency_upper, frequency_phase : float
        Where, in rad/s, the loop would then oscillate. NaN where there is no limit.
    at : str
        The wire.
    note : str
        A caution where a mode that does not decay lies off the loop, or where an observer shares
        the cut and so knows of the change; else empty.
    """

    gain_lower: float
    gain_upper: float
    phase: float
    delay: float
    frequency_lower: float
    frequency_upper: float
    frequency_phase: float
    at: str
    note: str

    def __repr__(self) -> str:
        lower, upper = (
            f"{k:.4g} ({20 * math.log10(k):+.3g} dB)" if 0 < k < math.inf else f"{k:g}"
            for k in (self.gain_lower, self.gain_upper)
        )
        where = f" at {self.frequency_phase:.4g} rad/s" if math.isfinite(self.phase) else ""
        return (
            f"Stable for gains from {lower} to {upper}\n"
            f"  phase margin  {self.phase:.4g}°{where}\n"
            f"  delay margin  {self.delay:.4g} s\n"
            f"  taken at      {self.at}{self.note and '. '}{self.note}"
        )


def margins(designed: Designed, at: Any) -> Margins:
    """The margins at a scalar wire, with every other wire closed."""
    tap = scalar_tap(find(designed.checked, at), "margins")
    return check_figures(
        delayed_network(designed),
        lambda network: _margins(designed, network, tap),
        _differences,
    )


def _margins(designed: Designed, network: Network, tap: Tap) -> Margins:
    cut = cut_loop(designed, network, tap)
    loop = cut.model()
    closed = _close_loop(loop)
    modes = find_modes(closed)
    if not modes.stable and not are_hidden(modes):
        how = "unstable" if modes.stable is False else "within rounding of being unstable"
        raise NotStable(
            f"The loop through {tap.name} has no margins, since it is not stable: it is {how}, "
            f"with {modes}."
        )
    found = find_crossings(loop, closed, modes)
    warn(_accuracy_warnings(found, tap))
    lower, upper, phase = found.lower, found.upper, found.phase
    delay = min((lag.value / lag.omega for lag in found.lags), default=math.inf)
    notes = [*_modes_off_the_loop(designed, cut, modes), _observer_note(designed, tap)]
    return Margins(
        lower.value,
        upper.value,
        math.degrees(phase.value),
        0.0 if found.unit_gain_at_infinity else delay,
        lower.omega,
        upper.omega,
        phase.omega,
        tap.name,
        " ".join(filter(None, notes)),
    )


def _close_loop(loop: DelayModel) -> DelayModel:
    """T = L/(1 + L)."""
    S = loop.matrix
    if not (returned := 1 + S[-1, -1]):
        raise singular_loop()
    S[-1] /= returned
    S[:-1, :-1] -= S[:-1, -1:] @ S[-1:, :-1]
    S[:-1, -1] /= returned
    return loop.with_matrix(S, len(loop.A))


def _modes_off_the_loop(designed: Designed, cut: Cut, own: Modes) -> list[str]:
    """A sentence for each place with modes that last. Those about growing ones are warnings too."""
    places, notes = [(f"{cut.wire} does not reach or does not see", own)], []
    for names, modes in modes_by_loop(cut.whole, {*cut.inside}, designed.nonlinear_blocks):
        if modes is None:
            notes.append(f"Off this loop, the stability of {listing(names)} cannot be judged.")
        else:
            verb = "has" if len(names) == 1 else "have"
            places.append((f"Off this loop, {listing(names)} {verb}", modes))
    for place, modes in places:
        if modes.stable is False:
            notes.append(f"{place} {modes}, so the diagram is unstable whatever the gain here.")
            warn(notes[-1:])
        elif modes.stable is None:
            notes.append(f"{place} {modes}, whose motion does not decay whatever the gain here.")
    return notes


def _accuracy_warnings(found: Crossings, tap: Tap) -> list[str]:
    warnings = []
    errors = [c.error / c.value for c in (found.lower, found.upper, found.phase) if c.value]
    error = max(found.blur, *errors)
    if error > _INACCURATE:
        warnings.append(
            f"The margins at {tap.name} may be off by {100 * error:.2g}%: the loop is so sensitive "
            "that the rounding of its own entries moves them."
        )
    if found.unsearched < math.inf:
        warnings.append(
            f"The margins at {tap.name} may be smaller: above {found.unsearched:.3g} rad/s the "
            "delays turn too often to follow, and the loop's gain has not yet rolled off."
        )
    return warnings


def _differences(approximate: Margins, true: Margins) -> list[str]:
    pairs = {
        name: (getattr(approximate, name), getattr(true, name))
        for name in ("gain_lower", "gain_upper", "phase", "delay")
    }
    return [
        f"{name} is {b:.4g}, not {a:.4g}"
        for name, (a, b) in pairs.items()
        if not math.isclose(a, b, rel_tol=APART)
    ]


def _observer_note(designed: Designed, tap: Tap) -> str:
    fed = [target for target, source in designed.network.wires.items() if source == tap.port]
    observers = [
        target for target in fed if target.block in designed.estimates and target.name == "u"
    ]
    others = [target for target in fed if target not in observers]
    if not (observers and others):
        return ""
    return (
        f"{observers[0].block} is told of the change too. For an error of the "
        f'actuator, take at="{others[0]}".'
    )
