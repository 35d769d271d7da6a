"""The steady-state gain (C − DK)(BK − A)⁻¹B·Nbar + D·Nbar that a file's Nbar really gives."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stateloop.designers.models.systems import is_system
from stateloop.matlab.checking.feedback import Feedback, copying_error
from stateloop.matlab.checking.models import Model, as_matrix, contains, same, systems, variable
from stateloop.matlab.checking.names import NBAR, SURE_NBAR
from stateloop.matlab.checking.remarks import FINDING, NOTE, OK, UNCHECKED, Remark
from stateloop.matlab.checking.source import Source
from stateloop.matlab.workspace import Workspace
from stateloop.matrices import Array, shape_text
from stateloop.steady import steady_state
from stateloop.timebase import origin
from stateloop.wording import listing, matrix_text, number

# The steady-state error allowed: half the 2% settling band. An Nbar tuned by trial gets this near.
_OFFSET = 0.01
# An entry of a steady-state gain below this fraction of the largest is shown as zero.
_NEGLIGIBLE = 1e-10


class _Loop:
    """The steady state of a plant under one state-feedback gain."""

    def __init__(self, gain: Feedback, C: Array, D: Array) -> None:
        self.gain, self.C, self.D = gain, C, D
        self.steady = steady_state(gain.closed, gain.B, C - D @ gain.G, D, gain.time_base)

    def tracked(self, N: Array) -> list[int] | None:
        """The outputs that follow the entries of the reference, if each has one."""
        G, state = self.steady.gain, self.steady.state
        # The rounding of K moves u as a change of Nbar would.
        slack = _OFFSET + np.abs(G) @ (
            copying_error(N) + copying_error(self.gain.G) @ np.abs(state @ N)
        )
        rows = []
        for wanted in np.eye(N.shape[1]):
            near = (np.abs(G @ N - wanted) <= np.minimum(slack, 0.5)).all(axis=1)
            if not near.any():
                return None
            rows.append(int(near.argmax()))
        return rows


def check_references(
    workspace: Workspace, source: Source, models: list[Model], gains: list[Feedback]
) -> list[Remark]:
    """Judge each Nbar with the K that it is used with."""
    controllers = [gain for gain in gains if not gain.observer]
    loops = [loop for gain in controllers for loop in _loops(gain, workspace, models)]
    scaled = {
        name for call in workspace._calls if call.function == "rscale" for name in call.targets
    }
    values = {
        name: N
        for name in workspace
        if (NBAR.fullmatch(name) or name in scaled) and name not in {gain.name for gain in gains}
        if (N := variable(workspace, name)) is not None
    }
    have_nbar = {id(k.gain) for k in loops for N in values.values() if _tracks(k, N)}
    remarks = []
    for name, N in values.items():
        sure = SURE_NBAR.fullmatch(name) or name in scaled or _scales_input(name, source)
        if sure or (N.size <= 1 and name.startswith("N") and any(_tracks(k, N) for k in loops)):
            remarks += _check_final_value(name, N, loops, have_nbar, controllers, source, models)
    if not any(remark.kind == FINDING for remark in remarks):
        remarks += _check_built_loops(workspace, loops, set(values))
    if not remarks and not any(map(SURE_NBAR.fullmatch, workspace.unknown)):
        remarks += [
            Remark(
                NOTE,
                f"With {k.gain.title}, the steady-state gain before any Nbar is {_gain_text(k, None)}.",
            )
            for k in {id(k.gain): k for k in reversed(loops)}.values()
            if k.gain.final
            and k.steady.exists
            and not k.gain.non_decaying.size
            and not _integrates(k.gain, models)
        ]
    return remarks + _discrete_rscale_remarks(workspace)


def _loops(gain: Feedback, workspace: Workspace, models: list[Model]) -> Iterator[_Loop]:
    """The gain with each output matrix that the file has for its plant, the plant's own first."""
    pairs: list[tuple[Array | None, Array | None]]
    pairs = [(m.C, m.D) for m in models if same(m.A, gain.A) and m.C is not None]
    pairs += [(s.C, s.D) for _, s in systems(workspace) if same(s.A, gain.A)]
    pairs += [
        (variable(workspace, n), None) for n in workspace if re.fullmatch(r"C_?[a-z\d]{0,3}", n)
    ]
    seen: list[Array] = []
    for C, D in pairs:
        if C is None or C.shape[1] != len(gain.A) or any(same(C, other) for other in seen):
            continue
        if D is None and len(C) == len(gain.A) and seen:
            continue
        seen.append(C)
        shape = (len(C), gain.B.shape[1])
        yield _Loop(gain, C, D if D is not None and D.shape == shape else np.zeros(shape))


def _as_reference_gain(loop: _Loop, N: Array) -> Array | None:
    inputs = loop.gain.B.shape[1]
    if N.size == 1:
        return np.asarray(N.item() * np.eye(inputs))
    return N if len(N) == inputs and N.shape[1] <= len(loop.C) else None


def _tracks(loop: _Loop, N: Array) -> bool:
    sized = _as_reference_gain(loop, N)
    return sized is not None and loop.tracked(sized) is not None


def _scales_input(name: str, source: Source) -> bool:
    made = any(s.names & {"dcgain", "inv"} for s in source.assignments(name))
    return (name[0] in "NK" and made) or bool(source.search(rf"\bB\w*\s*\*\s*{name}\s*[,;)\]]"))


def _integrates(gain: Feedback, models: list[Model]) -> bool:
    return any(len(m.A) < len(gain.A) and contains(gain.A, m.A) for m in models)


def _check_final_value(
    name: str,
    N: Array,
    loops: list[_Loop],
    have_nbar: set[int],
    controllers: list[Feedback],
    source: Source,
    models: list[Model],
) -> list[Remark]:
    line = source.last_set(name)
    title = f"{name} (line {line})" if line else name
    plain = [
        k for k in loops if not _integrates(k.gain, models) and _as_reference_gain(k, N) is not None
    ]
    right = [k for k in plain if _tracks(k, N)]
    current = [k for k in plain if k.gain.final]
    used = [statement.line for statement in source.uses(name)]
    for loop in sorted(right, key=lambda k: not k.gain.final):
        successors = [
            k for k in current if k.gain.name == loop.gain.name and k.gain is not loop.gain
        ]
        if loop.gain.final or not successors:
            return [_pass_remark(title, N, loop)]
        successor = successors[0].gain
        if id(successor) in have_nbar or (used and max(used) < successor.line):
            return [_pass_remark(title, N, loop)]
        stale = (
            f"It fits {loop.gain.title}, and was not computed again after {successor.name} changed."
        )
        return [_failure_remark(title, N, successors[0], stale)]
    if any(_integrates(gain, models) and gain.final for gain in controllers) and not current:
        return [Remark(NOTE, f"Under integral action {title} does not affect the steady state.")]
    if not plain:
        reason = f"it is {shape_text(N)}, and no K with a plant and its C goes with it"
        return [Remark(UNCHECKED, f"The steady-state gain under {title}: {reason}.")]
    plain = [k for k in plain if not used or k.gain.line <= max(used)]
    if not plain:
        return [Remark(UNCHECKED, f"{title} is used only with an earlier K, whose value is gone.")]
    read = {word for statement in source.assignments(name)[-1:] for word in statement.names}
    ending = re.sub(r"(?i)^n_?bar|^nb|^k_?r|^n", "", name)

    def likelihood(loop: _Loop) -> tuple[int, ...]:
        gain = loop.gain
        named = gain.name in read, gain.name[1:] == ending
        return gain.final, *named, id(gain) not in have_nbar, gain.line

    return [_failure_remark(title, N, max(plain, key=likelihood))]


def _check_built_loops(workspace: Workspace, loops: list[_Loop], names: set[str]) -> list[Remark]:
    """Each ss(A − B*K, B*Nbar, …), with the values that K and Nbar had on that line."""
    remarks = []
    for call in workspace._calls:
        if call.function != "ss" or not call.results or len(call.arguments) < 4:
            continue
        match = re.fullmatch(r"\s*\w+\s*\*\s*(\w+)\s*", call.texts[1])
        A, B = map(as_matrix, call.arguments[:2])
        built = [k for k in loops if same(k.gain.closed, A)]
        if match and match[1] in names and B is not None and built:
            N = np.linalg.lstsq(built[0].gain.B, B)[0]
            if len(built[0].C) >= N.shape[1] and not any(_tracks(k, N) for k in built):
                remarks.append(
                    _failure_remark(f"{match[1]}, as line {call.line} uses it,", N, built[0])
                )
    return remarks


def _gain_text(loop: _Loop, N: Array | None) -> str:
    sized = None if N is None else _as_reference_gain(loop, N)
    G = loop.steady.gain if sized is None else loop.steady.gain @ sized
    G = np.where(np.abs(G) < _NEGLIGIBLE * np.abs(G).max(), 0, G)
    return number(G.item()) if G.size == 1 else matrix_text(G)


def _pass_remark(title: str, N: Array, loop: _Loop) -> Remark:
    sized = _as_reference_gain(loop, N)
    rows = [] if sized is None else loop.tracked(sized) or []
    which = ""
    if len(rows) < len(loop.C):
        which = f": it tracks {listing(f'y({row + 1})' for row in rows)}"
    text = (
        f"{title} with {loop.gain.title} gives a steady-state gain of {_gain_text(loop, N)}{which}."
    )
    if loop.gain.non_decaying.size:
        return Remark(NOTE, f"{text} The loop is not stable, so it never gets there.")
    return Remark(OK, text)


def _failure_remark(title: str, N: Array, loop: _Loop, cause: str = "") -> Remark:
    gain, G = loop.gain, loop.steady.gain
    if not loop.steady.exists:
        where = origin(gain.time_base)
        return Remark(
            FINDING, f"{title} has no steady state to scale: the loop has a pole at {where}."
        )
    if gain.time_base and _tracks(_Loop(replace(gain, dt=0), loop.C, loop.D), N):
        cause = "It comes from the continuous formula, but the plant is discrete."
    elif _tracks(loop, -N):
        cause = "Its sign is wrong."
    elif loop.D.any() and _tracks(_Loop(gain, loop.C, 0 * loop.D), N):
        cause = "It leaves out D."
    inputs = G.shape[1]
    first = _Loop(gain, loop.C[:inputs], loop.D[:inputs]).steady
    if not first.has_zero:
        right = np.linalg.pinv(first.gain)
        value = number(right.item(), 8) if right.size == 1 else matrix_text(right, 8)
        remedy = f"The right value is {value}{' for the first output' * (len(G) > inputs)}."
    elif len(G) <= inputs:
        remedy = f"No value will do: the plant has a zero at {origin(gain.time_base)}."
    else:
        remedy = ""
    gives = f"{title} with {gain.title} gives a steady-state gain of {_gain_text(loop, N)}, not 1."
    return Remark(FINDING, " ".join(filter(None, (gives, cause, remedy))))


def _discrete_rscale_remarks(workspace: Workspace) -> list[Remark]:
    return [
        Remark(
            UNCHECKED,
            f"rscale on line {call.line} is given a discrete system. It is read with the discrete "
            "formula; an rscale.m written for continuous time gives another number. "
            "--octave runs the one beside the script.",
        )
        for call in workspace._calls
        if call.function == "rscale" and call.results
        if is_system(call.arguments[0]) and call.arguments[0].dt
    ]
