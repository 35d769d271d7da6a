"""Whether the gains of a script or workspace do what it says."""

import re
from dataclasses import replace

import numpy as np

from stateloop.designers.structure.controllability import controllability, observability
from stateloop.errors import ModelFileError, filter_warnings
from stateloop.matlab.checking.designed import DESIGNING, gain_from_call, on_final_plant
from stateloop.matlab.checking.desired_poles import DesiredPoles, find_desired_poles, same_poles
from stateloop.matlab.checking.feedback import Feedback, check_poles
from stateloop.matlab.checking.models import (
    Model,
    as_matrix,
    contains,
    periods,
    plants,
    same,
    variable,
)
from stateloop.matlab.checking.names import CONTROLLER, OBSERVER, SURE_NBAR
from stateloop.matlab.checking.reference import check_references
from stateloop.matlab.checking.remarks import FINDING, NOTE, OK, UNCHECKED, Remark
from stateloop.matlab.checking.signs import check_as_used
from stateloop.matlab.checking.source import Source
from stateloop.matlab.checking.typed import not_transposed_remark, typed_gains
from stateloop.matlab.workspace import Call, Workspace
from stateloop.timebase import plane
from stateloop.wording import count, numbers

# A plant with more poles than this is reported without listing them.
_MAX_LISTED_POLES = 12


def audit(workspace: Workspace, source: Source, name: str | None = None) -> list[Remark]:
    """Check the plant, each K and L, and each Nbar. `name` picks the plant for typed-in gains."""
    with filter_warnings(), np.errstate(all="ignore"):
        # The designers' warnings are silenced, since the audit reports the same faults as findings.
        try:
            return list(dict.fromkeys(_audit(workspace, source, name)))
        except np.linalg.LinAlgError as fault:
            raise ModelFileError(
                f"{workspace.source} cannot be checked: its numbers overflow ({fault})."
            ) from None


def _audit(workspace: Workspace, source: Source, name: str | None) -> list[Remark]:
    models, fault = plants(workspace, source, name)
    calls = [call for call in workspace._calls if call.function in DESIGNING]
    remarks: list[Remark] = []
    made: list[tuple[Feedback, Call]] = []
    for call in calls:
        gain, faults = gain_from_call(call, workspace, models)
        remarks += faults
        if gain is not None:
            gain, faults = _final_gain(gain, workspace, source)
            remarks += faults
            made.append((gain, call))
    if fault is not None and not models and not made and all(r.kind != FINDING for r in remarks):
        raise fault

    designed = [gain for gain, _ in made]
    pole_sets = find_desired_poles(workspace, source, models)
    typed, typed_remarks = typed_gains(
        workspace, source, models[:1] if name else models, pole_sets, designed
    )
    gains = []
    for gain in sorted([*designed, *typed], key=lambda gain: gain.line):
        used, gain_remarks = check_as_used(gain, workspace, source, models)
        gains.append(used)
        remarks += gain_remarks
    for gain, call in made:
        if gain.final:
            remarks += _check_stale(gain, call, workspace, source, gains, pole_sets)
    remarks += typed_remarks + check_references(workspace, source, models, gains)

    reported = {target for call in calls if not call.results for target in call.targets}
    for unknown, reason in workspace.unknown.items():
        kinds = (CONTROLLER, OBSERVER, SURE_NBAR)
        if unknown not in reported and any(kind.fullmatch(unknown) for kind in kinds):
            remarks.append(Remark(UNCHECKED, f"{unknown} is unknown: {reason}"))
    if not gains and not calls:
        remarks.append(Remark(UNCHECKED, "No gain was found under a name such as K or L."))
    if not models:
        return [Remark(UNCHECKED, f"The plant as a whole: {fault}"), *remarks]
    if fault is not None and models[0].C is not None:
        remarks.insert(0, Remark(NOTE, f"The plant had to be guessed. {fault}"))
    if periods(workspace) and not any(m.dt is not None for m in models):
        remarks += [
            Remark(
                UNCHECKED,
                f"The file has a sample time, but no ss or c2d says whether {gain.plant} are "
                "discrete. They are taken as continuous.",
            )
            for gain in gains
            if gain.dt is None and not gain.time_base
        ]
    return _check_plant(models[0] if name else _controlled_plant(models, gains), gains) + remarks


def _controlled_plant(models: list[Model], gains: list[Feedback]) -> Model:
    """The first model that some gain is designed for, with or without added integrators."""
    made_for = [gain.A.T if gain.observer else gain.A for gain in gains]
    return next((m for m in models if any(contains(A, m.A) for A in made_for)), models[0])


def _final_gain(
    gain: Feedback, workspace: Workspace, source: Source
) -> tuple[Feedback, list[Remark]]:
    """Compare a call's gain with the final value of its variable: negated, transposed or replaced."""
    name, value = gain.name, variable(workspace, gain.name)
    proper = gain.G.T if gain.observer else gain.G
    later = [s for s in source.assignments(name) if s.line > gain.line]
    if any(s.names & set(DESIGNING) for s in later):
        own = [s.code for s in source.assignments(name) if s.line == gain.line]
        negated = any(code.startswith("-") for code in own)
        return replace(gain, G=-gain.G if negated else gain.G, final=False), []
    for sign in (1, -1):
        if same(value, sign * proper):
            return replace(gain, G=sign * gain.G), []
        if value is not None and same(value, sign * proper.T):
            meant = re.fullmatch("L|K", name) or source.search(rf"\b{name}\s*\*|\*\s*{name}\b")
            if (meant or OBSERVER.fullmatch(name)) and not source.transposes(name):
                return gain, [not_transposed_remark(name, value)]
            return gain, []
    # A part of the gain, such as K = K(1:n), leaves the design in force.
    replaced = value is not None and value.shape == proper.shape
    return replace(gain, final=not replaced and name not in workspace.unknown), []


def _check_stale(
    gain: Feedback,
    call: Call,
    workspace: Workspace,
    source: Source,
    gains: list[Feedback],
    pole_sets: list[DesiredPoles],
) -> list[Remark]:
    """Report a gain whose plant, weights or desired poles change later, with no new design."""
    changed = on_final_plant(gain, call, workspace, gains)
    if changed is not None:
        gain_remarks = check_poles(changed)
        if changed.desired is None:
            gain_remarks.append(
                Remark(NOTE, f"{gain.title} is optimal for the earlier plant only.")
            )
        return gain_remarks
    weights = zip(call.texts[-2:], call.arguments[-2:], strict=True)
    for text, old in weights if call.function in ("lqr", "dlqr", "lqi") else ():
        weight, line = text.strip(), source.last_set(text.strip())
        now = variable(workspace, weight)
        unused = line > gain.line and not any(s.line > line for s in source.uses(weight))
        if unused and now is not None and not same(now, as_matrix(old)):
            stale = f"{gain.title} is stale: line {line} changes {weight}, and no design follows."
            return [Remark(FINDING, stale)]
    for pole_set in pole_sets:
        others = [g.desired for g in gains if g.desired is not None]
        if (
            pole_set.name == gain.desired_name
            and len(pole_set.poles) == len(gain.A)
            and not any(same_poles(pole_set.poles, poles) for poles in others)
            and not any(s.line > source.last_set(pole_set.name) for s in source.uses(pole_set.name))
        ):
            since = f"{pole_set.name}, as line {source.last_set(pole_set.name)} changes it,"
            return check_poles(replace(gain, desired=pole_set.poles, desired_name=since))
    return []


def _check_plant(model: Model, gains: list[Feedback]) -> list[Remark]:
    """The plant's poles and rank tests. A fixed mode is a finding only if a gain must move it."""
    own = [gain for gain in gains if same(gain.A.T if gain.observer else gain.A, model.A)]
    dt = model.dt if model.dt is not None else next((gain.time_base for gain in own), 0)
    time = "discrete" if dt else "continuous" if model.dt == 0 else "taken as continuous"
    poles = np.sort_complex(np.linalg.eigvals(model.A))
    shown = f", with the poles {numbers(poles)}" if len(poles) <= _MAX_LISTED_POLES else ""
    remarks = [
        Remark(NOTE, f"The plant is {model.label}: {count(len(poles), 'state')}, {time}{shown}.")
    ]

    def rank_remark(
        full: bool, weak: bool, words: tuple[str, str], modes: str, needed: bool
    ) -> Remark:
        if full:
            return Remark(OK, f"The plant is {words[0]}.")
        if weak:
            return Remark(NOTE, f"The plant is not {words[0]}, but {words[1]}: {modes}.")
        kind = FINDING if needed else NOTE
        return Remark(kind, f"The plant is neither {words[0]} nor {words[1]}: {modes}.")

    reach = controllability(model.A, model.B, dt=dt)
    modes = f"rank {reach.rank} of {len(poles)}, no input reaches {plane(dt)} = {numbers(reach.fixed_modes)}"
    # Gains that work on other matrices, or an observer alone, do not need these modes moved.
    needed = not gains or any(not gain.observer for gain in own)
    words = ("controllable", "stabilizable")
    remarks.append(rank_remark(reach.controllable, reach.stabilizable, words, modes, needed))
    if model.C is None:
        return [*remarks, Remark(UNCHECKED, "Observability: the file has no C for this plant.")]
    sight = observability(model.A, model.C, dt=dt)
    modes = f"rank {sight.rank} of {len(poles)}, no output shows {plane(dt)} = {numbers(sight.fixed_modes)}"
    needed = any(gain.observer and same(gain.B.T, model.C) for gain in own)
    words = ("observable", "detectable")
    return [*remarks, rank_remark(sight.observable, sight.detectable, words, modes, needed)]
