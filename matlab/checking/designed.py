"""The gains that a script computes with place, acker, lqr and similar functions."""

import re
from dataclasses import replace

import numpy as np

from stateloop.designers.models.systems import is_system, realise
from stateloop.designers.poles import Poles
from stateloop.designers.structure.controllability import stabilizable_split
from stateloop.diagrams.analysis.integral_action import with_integrators
from stateloop.errors import StateloopError
from stateloop.matlab.checking.feedback import Feedback
from stateloop.matlab.checking.models import (
    Model,
    as_matrix,
    as_numbers,
    same,
    time_base_of,
    variable,
)
from stateloop.matlab.checking.names import NBAR, OBSERVER
from stateloop.matlab.checking.remarks import FINDING, NOTE, UNCHECKED, Remark
from stateloop.matlab.workspace import Call, Workspace
from stateloop.matrices import Array, shape_text
from stateloop.timebase import TimeBase
from stateloop.wording import listing

PLACING = ("place", "acker")
DESIGNING = (*PLACING, "lqr", "dlqr", "lqi", "lqe", "kalman")
_TRANSPOSED = re.compile(r".*'\s*\)?|c?transpose\s*\(.*", re.DOTALL)


def gain_from_call(
    call: Call, workspace: Workspace, models: list[Model]
) -> tuple[Feedback | None, list[Remark]]:
    """The gain as the call returned it, and what is wrong with the call itself."""
    where = f"{call.function} on line {call.line}"
    if not call.results and len(call.arguments) == 1 and isinstance(call.arguments[0], str):
        return None, [Remark(UNCHECKED, f"{where}: {call.arguments[0]}")]
    pair = _design_pair(call, workspace, models)
    if pair is None:
        if call.function in PLACING and not call.results:
            return None, [Remark(FINDING, f"{where} fails. {_shape_mismatch_text(call)}")]
        return None, [Remark(UNCHECKED, f"{where}: {_reason(call, workspace)}")]
    A, B, dt, observer, plant = pair
    name = _target(call)
    gain = Feedback(name, call.line, np.zeros(B.T.shape), A, B, dt, observer, plant)
    if call.function in PLACING:
        last = 1 if is_system(call.arguments[0]) else 2
        desired = as_numbers(call.arguments[last]) if len(call.arguments) > last else None
        if desired is None:
            return None, [Remark(FINDING, f"{where} needs a list of finite poles.")]
        written = call.texts[last].strip()
        desired_name = written if written.isidentifier() else f"its {call.function}"
        gain = replace(gain, desired=desired.ravel(), desired_name=desired_name)
    if not call.results or (gain.desired is not None and len(gain.desired) != len(A)):
        return None, [_failure(gain, call, where, workspace)]

    G = as_matrix(call.results[1 if call.function == "kalman" else 0])
    if G is not None and call.function in ("lqe", "kalman"):
        G = G.T
    if G is None or G.shape != B.T.shape:
        return None, [Remark(UNCHECKED, f"{where}: its gain is not for the whole of {plant}.")]
    gain = replace(gain, G=G)
    return gain, _check_function_choice(gain, call, where)


def _target(call: Call) -> str:
    targets = [name for name in call.targets if name != "~"]
    if call.function == "kalman":
        targets = [name for name in call.targets[1:2] if name != "~"]
        targets = [name for name in call.targets if name.startswith("L")] or targets
    return targets[0] if targets else f"the gain of {call.function}"


def _design_pair(
    call: Call, workspace: Workspace, models: list[Model]
) -> tuple[Array, Array, TimeBase | None, bool, str] | None:
    """(A, B) or (Aᵀ, Cᵀ), dt, whether it is an observer's pair, and the script's name for it."""
    if call.arguments and is_system(call.arguments[0]):
        A, B, C, D, dt, _ = realise(call.arguments[0])
        if call.function in ("lqe", "kalman"):
            return A.T, C.T, dt, True, call.texts[0]
        if call.function == "lqi":
            A, B = with_integrators(A, B, -C, -D, dt or 0)
            return A, B, dt, False, f"{call.texts[0]} with its integrator"
        # Octave's place(sys, poles) finds an observer's gain from the dual system.
        if call.function in PLACING and OBSERVER.fullmatch(_target(call)):
            return A, B, dt, True, f"the dual of {call.texts[0]}"
        return A, B, dt, False, call.texts[0]
    second = 2 if call.function == "lqe" else 1
    if len(call.arguments) <= second:
        return None
    first, other = as_matrix(call.arguments[0]), as_matrix(call.arguments[second])
    if first is None or other is None:
        return None
    A, B = (first.T, other.T) if call.function == "lqe" else (first, other)
    if A.shape != (len(B), len(B)):
        return None
    texts = [call.texts[0].strip(), call.texts[second].strip()]
    marked = [bool(_TRANSPOSED.fullmatch(text)) for text in texts]
    direct = any(same(A, m.A) and same(B, m.B) for m in models)
    sensing = [m for m in models if m.C is not None and same(B, m.C.T)]
    dual = any(same(A, m.A.T) for m in sensing)
    observer = call.function == "lqe" or all(marked) or (dual and (marked[1] or not direct))
    plant = listing(re.sub(r"^(\w+)\.?'$", r"\1", text) if observer else text for text in texts)
    if not observer and not direct and marked[1] and any(same(A, m.A) for m in sensing):
        A, observer = A.T, True
        plant = f"{texts[0]} (which the call fails to transpose) and {texts[1]}"
    dt = time_base_of(A, models, workspace)
    if dt is None and call.function not in PLACING:
        dt = call.function == "dlqr" or 0
    return A, B, dt, observer, plant


def _shape_mismatch_text(call: Call) -> str:
    shapes = [
        f"{text.strip()} is {'not a real matrix' if M is None else shape_text(M)}"
        for text, M in zip(call.texts, map(as_matrix, call.arguments[:2]), strict=False)
    ]
    return (
        f"{listing(shapes)}, but the first must be square, and the second needs a row for each "
        f"state. An observer's gain is {call.function}(A', C', poles)'."
    )


def _failure(gain: Feedback, call: Call, where: str, workspace: Workspace) -> Remark:
    """Why a call has no result: a fault of the design, or a limit of the reader."""
    try:
        stabilizable_split(gain.problem)
        if gain.desired is not None:
            Poles(gain.desired)
            gain.exact()
    except StateloopError as fault:
        silent = " acker may return a gain all the same." if call.function == "acker" else ""
        return Remark(FINDING, f"{where} cannot do what it is asked. {fault}{silent}")
    if gain.desired is not None and len(gain.desired) != len(gain.A):
        return Remark(
            FINDING, f"{where} has {len(gain.desired)} poles, but MATLAB needs {len(gain.A)}."
        )
    return Remark(FINDING, f"{where} fails: {_reason(call, workspace)}")


def _reason(call: Call, workspace: Workspace) -> str:
    reasons = (workspace.unknown[name] for name in call.targets if name in workspace.unknown)
    return next(reasons, "its arguments do not fit together.")


def _check_function_choice(gain: Feedback, call: Call, where: str) -> list[Remark]:
    if call.function == "place" and gain.desired is not None:
        copies = np.unique(gain.desired, return_counts=True)[1].max()
        if copies > np.linalg.matrix_rank(gain.B):
            return [Remark(NOTE, f"MATLAB refuses the repeated poles of {where}. Use acker there.")]
    if call.function in PLACING or is_system(call.arguments[0]):
        return []
    if gain.dt and call.function != "dlqr":
        fault = f"{where} solves the continuous problem, but {gain.plant} are discrete."
        return [Remark(FINDING, f"{fault} Use d{call.function}.")]
    if not gain.dt and call.function == "dlqr":
        fault = f"{where} solves the discrete problem, but {gain.plant} are continuous."
        return [Remark(FINDING, f"{fault} Use lqr, or the matrices that c2d gives.")]
    return []


def on_final_plant(
    gain: Feedback, call: Call, workspace: Workspace, gains: list[Feedback]
) -> Feedback | None:
    """The gain on its plant's final matrices, if they changed and no other design explains that."""
    if is_system(call.arguments[0]) or call.function == "lqe":
        return None
    now = []
    for text, old in zip(call.texts, (gain.A, gain.B), strict=False):
        name = re.sub(r"\.?'$", "", text.strip())
        value = variable(workspace, name)
        if value is not None and name != text.strip():
            value = value.T
        now.append(value if value is not None and value.shape == old.shape else old)
    A, B = now
    # B·Nbar in the place of B, and A − BK in the place of A, are closed loops and no new plant.
    factors = (variable(workspace, name) for name in workspace if NBAR.fullmatch(name))
    scaled = any(
        same(gain.B @ N, B) for N in factors if N is not None and len(N) == gain.B.shape[1]
    )
    if same(A, gain.A) and (scaled or same(B, gain.B) or gain.observer):
        return None
    for other in gains:
        if same(A, other.closed) or same(A.T, other.closed):
            return None
        if other.observer == gain.observer and same(A, other.A) and same(B, other.B):
            return None
    if same(A, np.asarray(call.arguments[0])) and same(B, gain.B):
        return None
    plant = f"{gain.plant}, as they stand at the end of the script,"
    return replace(gain, A=A, B=B, plant=plant)
