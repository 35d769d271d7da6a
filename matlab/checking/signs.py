"""Whether a file closes its loop with a plus or a minus, against what its gain was made for."""

import re
from dataclasses import replace

from stateloop.matlab.checking.feedback import Feedback, check_poles, with_sign_corrected
from stateloop.matlab.checking.models import Model, as_matrix, same, systems, variable
from stateloop.matlab.checking.remarks import FINDING, NOTE, Remark
from stateloop.matlab.checking.source import Source
from stateloop.matlab.workspace import Workspace
from stateloop.wording import numbers


def check_as_used(
    gain: Feedback, workspace: Workspace, source: Source, models: list[Model]
) -> tuple[Feedback, list[Remark]]:
    """Check a gain with the sign that the file uses it with. Return it in the form A − BG."""
    plus = _closed_with_plus(gain, workspace, source)
    if plus is None and _is_negated(gain, source):
        other = replace(gain, G=-gain.G)
        text = f"{gain.title} is negated and closes no loop here. It is taken to be added."
        return other, [Remark(NOTE, text), *check_poles(other)]
    if plus is None:
        return gain, check_poles(gain) + _on_other_plants(gain, workspace, models)
    other = replace(gain, G=-gain.G)
    loop = f"A + {gain.name}*C" if gain.observer else f"A + B*{gain.name}"
    if with_sign_corrected(other) is None and (
        with_sign_corrected(gain) or not other.non_decaying.size
    ):
        convention = Remark(NOTE, f"{plus} closes the loop as {loop}, so that sign is taken.")
        return other, [convention, *check_poles(other)]
    remarks = check_poles(gain)
    if all(remark.kind != FINDING for remark in remarks):
        unstable = ", which are unstable" if other.non_decaying.size else ""
        remarks.append(
            Remark(
                FINDING,
                f"{plus} has the wrong sign: {loop} has the poles {numbers(other.poles)}{unstable}. "
                f"{gain.title} is made for {loop.replace('+', '-')}.",
            )
        )
    return gain, remarks


def _is_negated(gain: Feedback, source: Source) -> bool:
    """Whether it is written as F = -place(…), for a law u = Fx that stands in another file."""
    own = [s.code for s in source.assignments(gain.name) if s.line == gain.line]
    negated = any(re.match(r"-\s*(place|acker|d?lqr)\b", code) for code in own)
    return negated and not source.uses(gain.name)


def _closed_with_plus(gain: Feedback, workspace: Workspace, source: Source) -> str | None:
    """Where the file has A + BK or A + LC."""
    if not (gain.B @ gain.G).any() or not gain.name.isidentifier():
        return None
    A = gain.A.T if gain.observer else gain.A
    product = rf"{gain.name}\s*\*\s*\w+" if gain.observer else rf"\w+\s*\*\s*{gain.name}"
    # Whatever follows must not make it a part of some other sum, as in A + B*K - L*C.
    pattern = rf"(?:^|[(\[,;])\s*(\w+)\s*\+\s*{product}\s*(?:$|[)\],;])"
    later = [s.line for s in source.assignments(gain.name) if s.line > gain.line]
    for line, match in source.search(pattern):
        if gain.line <= line < min(later, default=line + 1) and same(
            variable(workspace, match[1]), A
        ):
            return f"Line {line}"
    plus = replace(gain, G=-gain.G).closed
    held = [(name, as_matrix(value)) for name, value in workspace.items()]
    held += [(label, system.A) for label, system in systems(workspace)]
    # A workspace has no code to search, so look for a matrix that equals A + BK.
    return next(
        (name for name, M in held if len(A) > 1 and same(M, plus) and not source.text), None
    )


def _on_other_plants(gain: Feedback, workspace: Workspace, models: list[Model]) -> list[Remark]:
    """The loops that the file closes with this gain around a plant that it was not made for."""
    if gain.observer:
        return []
    held = [system.A for _, system in systems(workspace)]
    held += [M for M in map(as_matrix, workspace.values()) if M is not None]
    remarks = []
    for model in models:
        if model.B.shape == gain.B.shape and not same(model.A, gain.A):
            moved = replace(gain, A=model.A, B=model.B, dt=model.dt, plant=model.name, desired=None)
            if gain.G.any() and any(same(M, moved.closed) for M in held):
                remarks += check_poles(moved)
    return remarks
