"""The route to one gain, K or L, and its check against the designer's."""

from dataclasses import dataclass

import numpy as np

from stateloop.designers.faster import Faster
from stateloop.designers.kalman import Kalman
from stateloop.designers.lqr import LQR
from stateloop.designers.poles import Poles
from stateloop.designers.specs import Specs
from stateloop.diagrams.analysis.loop_structure import LoopGain
from stateloop.errors import DesignError
from stateloop.matrices import Array
from stateloop.wording import count
from stateloop.workbench.explanation import exact as ex
from stateloop.workbench.explanation import placing
from stateloop.workbench.explanation.modes import BY_HAND, fits, list_poles, show_poles
from stateloop.workbench.explanation.optimal import riccati
from stateloop.workbench.explanation.pair import Pair, rank_section
from stateloop.workbench.explanation.steps import Section

# An entry that is exactly zero comes out of a numerical method as this fraction of the largest.
_ZERO_ENTRY = 1e-10
# One sentence and its formula do not earn a heading of their own.
_BARE_OPENING = 2


@dataclass(frozen=True)
class Worked:
    """A design's sections. `G` is its gain as rationals, where it has one and is small."""

    gain: LoopGain
    pair: Pair
    G: ex.Exact | None
    sections: list[Section]


def work_gain(gain: LoopGain, pair: Pair, opening: Section) -> Worked:
    name, design, designer = gain.name, gain.design, gain.designer
    sections = [opening, rank_section(pair, name)]
    if len(opening.steps) <= _BARE_OPENING:
        ranks = sections.pop()
        sections = [Section(ranks.title, opening.steps + ranks.steps)]
    routes: list[ex.Exact] = []
    if isinstance(designer, LQR | Kalman) and design is not None and "P" in design.details:
        sections.append(Section(f"The Riccati equation: {name}"))
        by_formula = riccati(sections[-1], pair, designer, design.details["P"])
        routes = [ex.exact(by_formula)] if pair.small else []
    elif (poles := _desired_poles(gain)) is not None:
        routes = _place(sections, gain, pair, poles)
    if gain.G is None:
        if routes:
            sections[-1].say(
                "The design stopped, so there is no designer's gain to compare this with."
            )
        return Worked(gain, pair, None, sections)
    agreed = bool(routes) and all(_confirms(ex.floats(route), gain.G) for route in routes)
    G = routes[0] if agreed else ex.exact(gain.G) if pair.small else None
    sections.append(_result(gain, pair, G, routes, agreed))
    return Worked(gain, pair, G, sections)


def _confirms(route: Array, G: Array) -> bool:
    return ex.agree(G, route) or ex.difference(G, route) <= _ZERO_ENTRY


def _desired_poles(gain: LoopGain) -> Array | None:
    if gain.design is not None:
        return gain.design.requested
    if not isinstance(gain.designer, Poles):
        return None
    try:
        return gain.designer._in_plane_of(gain.problem)
    except DesignError:
        return None


def _place(sections: list[Section], gain: LoopGain, pair: Pair, poles: Array) -> list[ex.Exact]:
    """Add the sections on pole placement, and return the gain that each route gives."""
    name, by_hand, verdict = gain.name, pair.small and pair.single, pair.verdict
    section = Section(f"{'Matching coefficients' if by_hand else 'Placing the poles'}: {name}")
    sections.append(section)
    _origin_of_poles(section, gain)
    if len(poles) == verdict.rank < pair.n:
        section.say("The fixed modes join the poles that were asked for.")
        poles = np.concatenate([poles, verdict.fixed_modes])
    if len(poles) != pair.n:
        if by_hand:
            placing.match_coefficients(section, pair, None)
        section.say(
            "The characteristic polynomial of $@$ has degree @, and so @. It cannot equal one with "
            "the @ that @ was given.",
            pair.closed,
            str(pair.n),
            count(pair.n, "root"),
            count(len(poles), "root"),
            name,
        )
        return []
    if not by_hand:
        _summary(section, pair, poles)
        return []
    p = placing.desired_polynomial(section, pair, poles)
    K = placing.match_coefficients(section, pair, p)
    if K is None or pair.n == 1:
        return [] if K is None else [K]
    form = Section(f"{'By duality' if pair.dual else 'Through the canonical form'}: {name}")
    formula = Section(f"Ackermann's formula: {name}")
    sections += [form, formula]
    return [K, placing.canonical(form, pair, p), placing.ackermann(formula, pair, p)]


def _origin_of_poles(section: Section, gain: LoopGain) -> None:
    designer = gain.designer
    if isinstance(designer, Specs):
        section.say(
            "Specs asks for a settling time of at most @ s and an overshoot of at most @%. It starts "
            "from a dominant pair, and adjusts the poles until the step response meets both.",
            f"{designer.settling_time:g}",
            f"{designer.overshoot:g}",
        )
    elif isinstance(designer, Faster):
        section.say(
            "Faster chooses the poles from the controller's, at @ times their speed.",
            f"{designer.factor:g}",
        )
    elif isinstance(designer, Poles) and designer.plane == "s" and gain.problem.dt:
        section.say(
            "The poles were given in the $s$-plane. Each is mapped by $z = exp(sh)$, with $h = @$.",
            ex.number(ex.rational(gain.problem.dt)),
        )


def _summary(section: Section, pair: Pair, poles: Array) -> None:
    if pair.small:
        placing.desired_polynomial(section, pair, poles)
    else:
        list_poles(section, poles, pair.problem.dt, "The wanted")
    if pair.single:
        section.say(
            "Matching coefficients gives @ linear equations, too many to work by hand.", str(pair.n)
        )
        return
    section.say(
        "With @, $@$ has @ entries, and the poles set only @ conditions on them. So the poles do "
        "not determine $@$, and the formulas for one @ do not apply.",
        count(pair.problem.B.shape[1], pair.channel),
        pair.gain,
        str(pair.problem.B.size),
        str(pair.verdict.rank),
        pair.gain,
        pair.channel,
    )


def _result(
    gain: LoopGain, pair: Pair, G: ex.Exact | None, routes: list[ex.Exact], agreed: bool
) -> Section:
    section, design, value = Section(f"Result: {gain.name}"), gain.design, gain.G
    assert value is not None
    if design is None:
        section.say("The gain was given as numbers.")
    else:
        section.say("The designer's method is @.", design.method)
    if fits(value):
        section.show(
            "@ = @", pair.gain, ex.result(pair.upright(ex.exact(value) if G is None else G))
        )
    else:
        section.say("$@$ is a $@ × @$ matrix.", pair.gain, *map(str, pair.upright(value).shape))
    if agreed:
        routes_agree = "All three routes above agree" if len(routes) > 1 else "The working agrees"
        section.say("@ with the designer's gain.", routes_agree)
    elif routes:
        gap = max(ex.difference(value, ex.floats(route)) for route in routes)
        section.say(
            "The working above differs from this gain, by $@$ of the largest entry: the problem is "
            "sensitive to rounding. The diagram uses the designer's gain, and so do the steps below.",
            ex.number(ex.rational(float(f"{gap:.1e}"))),
        )
    own = gain.matrix
    if own is not None and not ex.agree(pair.upright(value), own):
        section.say(
            "That is the gain on the states. The input of @ holds more than those states, and the "
            "block has the same effect with its own gain@",
            gain.name,
            "" if fits(own) else ".",
        )
        if fits(own):
            section.show("@", ex.result(ex.exact(own)))
    problem = pair.problem
    closed = pair.upright(problem.A - problem.B @ value if G is None else pair.A - pair.B * G)
    if pair.n <= BY_HAND:
        section.say("Put it back in:")
        section.show("@ = @", pair.closed, ex.matrix(closed))
    subject = "On the observer's model, the loop" if gain.on_model else "This loop"
    subject = "With a right model, the estimation error" if pair.dual else subject
    # An exact gain has exactly the poles that were asked for, where repeated ones would scatter.
    known = design.requested if agreed and design is not None else None
    show_poles(
        section,
        closed,
        problem.dt,
        pair.closed,
        subject,
        gain.poles if known is None else known,
    )
    for warning in design.warnings if design is not None else ():
        section.say("Warning: @", warning)
    return section
