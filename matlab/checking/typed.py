"""The gains that come from no design call: typed in, changed by hand, or saved in a workspace."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stateloop.designers.lqr import LQR
from stateloop.diagrams.analysis.integral_action import with_integrators
from stateloop.errors import DesignError
from stateloop.matlab.checking.desired_poles import DesiredPoles, same_poles
from stateloop.matlab.checking.feedback import Feedback, with_sign_corrected
from stateloop.matlab.checking.models import Model, contains, periods, same, variable
from stateloop.matlab.checking.names import CONTROLLER, INTEGRAL, OBSERVER
from stateloop.matlab.checking.remarks import FINDING, UNCHECKED, Remark
from stateloop.matlab.checking.source import Source
from stateloop.matlab.workspace import Workspace
from stateloop.matrices import Array, shape_text
from stateloop.timebase import decays, z_plane
from stateloop.wording import listing

# For each function, the positions of the outputs that are not feedback or observer gains.
_NO_GAINS = {
    **dict.fromkeys(("care", "dare"), range(2)),
    **dict.fromkeys(("lqr", "dlqr", "lqi", "lqry"), range(1, 3)),
    # These give discrete gains for a continuous plant, so they do not belong in its loop.
    **dict.fromkeys(("lqrd", "kalmd"), range(5)),
    **dict.fromkeys(("ctrbf", "obsvf"), range(5)),
}


def typed_gains(
    workspace: Workspace,
    source: Source,
    models: list[Model],
    pole_sets: list[DesiredPoles],
    designed: list[Feedback],
) -> tuple[list[Feedback], list[Remark]]:
    """Pair each such gain with the plant and the poles that suit it best."""
    remarks, candidates = [], {}
    for name in workspace:
        value = variable(workspace, name)
        if value is None or any(g.final and g.name == name for g in designed):
            continue
        used, observer = _role(name, workspace, source, models)
        if observer is None or _is_copy(name, value, source, designed):
            continue
        if any(gain.desired_name == name for gain in designed) or _is_by_product(name, source):
            continue
        found = list(_interpretations(name, value, observer, workspace, source, models))
        if value.size == 1 and not used:
            # A lone K or L is a motor constant or an inductance, unless the file shows otherwise.
            found = [g for g in found if _is_scalar_gain(g, source, pole_sets, designed)]
        if found:
            candidates[name] = found
        elif value.size > 1:
            remarks += _shape_remarks(
                name, value, observer, used, workspace, source, models, pole_sets
            )

    chosen: dict[str, Feedback] = {}
    for name, found in candidates.items():
        trials = [t for gain in found for t in _trials(gain, pole_sets, designed, workspace)]
        fitting = [t for t in trials if t.places_poles] or [
            t for t in trials if with_sign_corrected(t)
        ]
        if fitting:
            chosen[name] = min(fitting, key=lambda trial: not _is_typed(trial.desired))
    # Poles that agree with a gain but were never typed may have been computed from it.
    maybe_computed = {
        name for name, g in chosen.items() if not source.text and not _is_typed(g.desired)
    }
    taken = [g for g in (*designed, *chosen.values()) if g.desired is not None]
    free = [
        pole_set
        for pole_set in pole_sets
        if not any(_is_designed_for(pole_set, gain) for gain in taken)
    ]
    for name, found in candidates.items():
        if name in chosen and name not in maybe_computed:
            continue
        # The poles of a design call also apply to a gain that overwrites its result, and to plain K
        # and L.
        calls = [g for g in designed if g.name == name or name in ("K", "L")]
        typed = [pole_set for pole_set in free if name not in chosen or _is_typed(pole_set.poles)]
        trials = [t for gain in found for t in _trials(gain, typed, calls[-1:], workspace)]
        if trials:
            chosen[name] = min(trials, key=lambda t: (not _plausible(t), t.pole_error))
        elif name not in chosen and (optimal := _lqr_trials(found, workspace, source)):
            chosen[name] = min(
                optimal, key=lambda trial: (not trial.places_poles, trial.pole_error)
            )
        elif name not in chosen:
            chosen[name] = min(found, key=lambda gain: bool(gain.non_decaying.size))
            remarks.append(
                Remark(UNCHECKED, f"No variable says which poles {chosen[name].title} should give.")
            )
    for name in candidates:
        lines = {s.line for s in source.assignments(name)[:-1]} - {g.line for g in designed}
        if lines := lines - {source.last_set(name)}:
            earlier = f"line{'s' * (len(lines) > 1)} {listing(sorted(lines))}"
            remarks.append(Remark(UNCHECKED, f"The earlier value of {name} on {earlier}."))
    return list(chosen.values()), remarks


def _lqr_trials(found: list[Feedback], workspace: Workspace, source: Source) -> list[Feedback]:
    """The gain with the poles that LQR gives for Q and R, if these serve nothing else."""
    Q, R = variable(workspace, "Q"), variable(workspace, "R")
    if Q is None or R is None:
        return []
    trials = []
    for gain in found:
        if not gain.observer and Q.shape == gain.A.shape and len(R) == len(gain.G):
            with contextlib.suppress(DesignError):
                poles = LQR(Q, R).state_feedback(gain.A, gain.B, dt=gain.time_base).poles
                trials.append(replace(gain, desired=poles, desired_name="LQR with Q and R"))
    # Q and R may instead be the noise covariances of a filter, or the weights of another gain.
    others = [name for name in workspace if CONTROLLER.fullmatch(name) or OBSERVER.fullmatch(name)]
    shared = bool(source.uses("Q")) or (not source.text and len(others) > 1)
    return [trial for trial in trials if trial.places_poles or not shared]


def _role(
    name: str, workspace: Workspace, source: Source, models: list[Model]
) -> tuple[bool, bool | None]:
    """Whether the script closes a loop with the variable, and whether that is an observer's."""
    for observer, product in ((False, rf"\w+\s*\*\s*{name}"), (True, rf"{name}\s*\*\s*\w+")):
        for _, match in source.search(rf"\b(\w+)\s*[-+]\s*{product}\b(?!\s*[*(/'])"):
            factor = match[0].split("*")[-1] if observer else match[0].split("*")[0]
            other = variable(workspace, factor.replace("+", "-").split("-")[-1].strip())
            for model in models:
                if same(variable(workspace, match[1]), model.A) and (
                    same(other, model.C if observer else model.B)
                    and not same(variable(workspace, name), model.B if observer else model.C)
                ):
                    return True, observer
    if OBSERVER.fullmatch(name):
        return False, True
    return False, False if CONTROLLER.fullmatch(name) else None


def _is_by_product(name: str, source: Source) -> bool:
    """Whether it is a result such as the poles in [X, L, G] = care(…), or the k of ctrbf."""
    return any(
        statement.targets.index(name) in _NO_GAINS.get(statement.code.partition("(")[0].strip(), ())
        for statement in source.assignments(name)[-1:]
    )


def _is_copy(name: str, value: Array, source: Source, designed: list[Feedback]) -> bool:
    """Whether it is a designed gain, or a part of one, under another name."""
    for gain in designed:
        whole = gain.G.T if gain.observer else gain.G
        if gain.name == name and whole.shape == value.shape:
            continue
        if any(contains(M, value) or contains(M, -value) for M in (whole, whole.T)):
            return True
    made = {gain.name for gain in designed if gain.G.size > value.size}
    return any(statement.names & made for statement in source.assignments(name)[-1:])


def _interpretations(
    name: str,
    value: Array,
    observer: bool,
    workspace: Workspace,
    source: Source,
    models: list[Model],
) -> Iterator[Feedback]:
    """The gain on each plant that it fits, with integral action where it is wider than the plant."""
    line = source.last_set(name)
    wide = [(name, value)]
    for other in () if observer else filter(INTEGRAL.fullmatch, workspace):
        Ki = variable(workspace, other)
        if other != name and Ki is not None and len(Ki) == len(value):
            wide += [(f"[{name} {other}]", np.hstack([value, Ki]))]
    for model in models:
        if observer and model.C is not None and value.shape == model.C.T.shape:
            pair = Feedback(name, line, value.T, model.A.T, model.C.T, model.dt, True, model.name)
            yield pair
            if model.dt:
                current = f"{model.name}, as a current estimator,"
                yield replace(pair, B=(model.C @ model.A).T, plant=current)
        elif not observer and value.shape == model.B.T.shape:
            yield Feedback(name, line, value, model.A, model.B, model.dt, False, model.name)
    for label, G in () if observer else wide:
        own = [model for model in models if model.B.T.shape == G.shape]
        if own and label == name:
            continue
        for model in models:
            for A, B in _integral_augmentations(model, G.shape):
                plant = f"{model.name} with integral action"
                yield Feedback(label, line, G, A, B, model.dt, False, plant)


def _integral_augmentations(model: Model, shape: tuple[int, ...]) -> Iterator[tuple[Array, Array]]:
    """The usual ways of adding integrators: before or after x, of y − r or of r − y."""
    m, added = model.B.shape[1], shape[1] - len(model.A)
    if model.C is None or model.D is None or shape[0] != m or added not in (1, len(model.C)):
        return
    picks = (
        [slice(None)] if added == len(model.C) else [slice(i, i + 1) for i in range(len(model.C))]
    )
    for rows in picks:
        C, D = model.C[rows], model.D[rows]
        inputs = [(C, D)]
        if model.dt:
            inputs += [(model.dt * C, model.dt * D), (C @ model.A, C @ model.B)]
        for (from_x, from_u), sign in ((pair, sign) for pair in inputs for sign in (1, -1)):
            A, B = with_integrators(model.A, model.B, sign * from_x, sign * from_u, bool(model.dt))
            yield A, B
            yield np.roll(A, added, (0, 1)), np.roll(B, added, 0)


def _trials(
    gain: Feedback, pole_sets: list[DesiredPoles], designed: list[Feedback], workspace: Workspace
) -> Iterator[Feedback]:
    """The gain with each set of poles that could be meant for it."""
    for pole_set in pole_sets:
        if len(pole_set.poles) == len(gain.A) and pole_set.observer in (None, gain.observer):
            yield replace(gain, desired=pole_set.poles, desired_name=pole_set.name)
            if gain.dt and decays(pole_set.poles, 0).all():
                for period in periods(workspace) if gain.dt is True else [gain.dt]:
                    mapped = z_plane(pole_set.poles, period)
                    yield replace(
                        gain, desired=mapped, desired_name=f"exp({pole_set.name}*{period:g})"
                    )
    for other in designed:
        if other.observer == gain.observer and same(other.A, gain.A):
            desired = other.poles if other.desired is None else other.desired
            yield replace(gain, desired=desired, desired_name=f"the design on line {other.line}")


def _is_designed_for(pole_set: DesiredPoles, gain: Feedback) -> bool:
    if gain.desired is None:
        return False
    if pole_set.name == gain.desired_name or same_poles(pole_set.poles, gain.desired):
        return True
    return bool(gain.dt) and same_poles(z_plane(pole_set.poles, gain.dt or 0), gain.desired)


def _plausible(trial: Feedback) -> bool:
    """Whether the poles are stable in the plane of the plant that they are tried on."""
    desired = trial.poles if trial.desired is None else trial.desired
    return bool(decays(desired, trial.time_base).all())


def _is_typed(poles: Array | None) -> bool:
    return poles is not None and all(complex(f"{pole:.8g}") == pole for pole in poles)


def _is_scalar_gain(
    gain: Feedback, source: Source, pole_sets: list[DesiredPoles], designed: list[Feedback]
) -> bool:
    if gain.G.size > 1:
        return False
    if any(other.name == gain.name for other in designed):
        return True
    if source.text and not any(statement.targets for statement in source.uses(gain.name)):
        return (
            not designed
            and any(len(pole_set.poles) == 1 for pole_set in pole_sets)
            and not gain.observer
        )
    return any(replace(gain, desired=w.poles).places_poles for w in pole_sets if len(w.poles) == 1)


def _shape_remarks(
    name: str,
    value: Array,
    observer: bool,
    used: bool,
    workspace: Workspace,
    source: Source,
    models: list[Model],
    pole_sets: list[DesiredPoles],
) -> list[Remark]:
    transposed = list(_interpretations(name, value.T, observer, workspace, source, models))
    right = any(
        t.places_poles for gain in transposed for t in _trials(gain, pole_sets, [], workspace)
    )
    if transposed and (used or right) and not source.transposes(name):
        return [not_transposed_remark(name, value)]
    fault = f"{name} is {shape_text(value)}, which fits no plant of the file"
    if used:
        return [Remark(FINDING, f"{fault}, yet the script closes a loop with it.")]
    return [Remark(UNCHECKED, f"{fault}.")]


def not_transposed_remark(name: str, value: Array) -> Remark:
    """The finding for a gain that is correct only when transposed."""
    return Remark(
        FINDING,
        f"{name} is not transposed: this {shape_text(value)} matrix gives its poles only as {name}'. "
        "K has a column for each state and L a row, as in L = place(A', C', poles)'.",
    )
