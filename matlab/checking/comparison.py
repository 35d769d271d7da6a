"""Our reading of a script against Octave's run of it, variable by variable."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import control
import numpy as np
from scipy.optimize import linear_sum_assignment

from stateloop.errors import filter_warnings
from stateloop.matlab.checking.designed import PLACING, gain_from_call
from stateloop.matlab.checking.desired_poles import same_poles
from stateloop.matlab.checking.models import as_matrix, same, variable
from stateloop.matlab.checking.octave import Run, run_script
from stateloop.matlab.checking.remarks import FINDING, NOTE, OK, UNCHECKED, Remark
from stateloop.matlab.checking.source import Source, Statement
from stateloop.matlab.functions.responses import jumps
from stateloop.matlab.workspace import Workspace
from stateloop.matrices import Array, shape_text
from stateloop.timebase import same_period
from stateloop.wording import count, listing, number

# Two values agree to within the first fraction of the entry, or the second of the largest entry.
_ENTRY_TOLERANCE, _NORM_TOLERANCE = 1e-6, 1e-9
# The rounding error allowed in a difference, relative to the operands that it came from.
_CANCELLATION_TOLERANCE = 1e-10
_UNORDERED = {"eig", "pole", "zero", "tzero", "roots", "damp", "pzmap", "esort", "dsort"}
_UNORDERED |= {
    "lqr",
    "dlqr",
    "lqi",
    "lqry",
    "lqrd",
    "lqe",
    "care",
    "dare",
    "tf2zp",
    "ss2zp",
    "zpkdata",
}
# Any basis will do for the results of these, so MATLAB, Octave and we may each pick another.
_ANY_BASIS = {"tf2ss", "zp2ss", "ssdata", "canon", "ctrbf", "obsvf", "minreal", "balreal"}
_ANY_BASIS |= {"null", "orth", "svd", "qr", "schur"}
# These choose their own grid, or pad their coefficients in their own way.
_ANY_FORM = {"step", "impulse", "initial", "bode", "nyquist", "ss2tf", "tfdata"}
# A vector of up to this length is more likely an initial state than an input signal.
_SHORTEST_SIGNAL = 10
_RANDOM = {"rand", "randn", "randi", "rss", "drss"}


def compare_with_octave(
    path: Path, workspace: Workspace, source: Source, seconds: float
) -> list[Remark]:
    """Run the script in Octave, and report each variable that differs from our reading."""
    run = run_script(path, source.text, seconds)
    with filter_warnings(), np.errstate(all="ignore"):
        return _compare_variables(run, workspace, source)


def _compare_variables(run: Run, workspace: Workspace, source: Source) -> list[Remark]:
    remarks = [_stop_remark(run, source)] if run.stopped else []
    theirs = {**run.numbers, **run.systems}
    agreed, non_unique, passed_over = [], set[str](), []
    for name in sorted(workspace, key=source.last_set):
        ours = workspace[name]
        if name == "ans" or not (isinstance(ours, control.LTI) or _is_numeric(ours)):
            continue
        if run.stopped and (name not in theirs or source.last_set(name) >= run.line):
            passed_over.append(name)
            continue
        if name not in theirs:
            remarks.append(Remark(FINDING, f"Octave has no number or system called {name}."))
            continue
        difference = _difference(ours, theirs[name], _cancellation_error(name, workspace, source))
        if difference is None:
            agreed.append(name)
            if isinstance(ours, control.LTI) and not same(
                getattr(ours, "A", None), theirs[name][0]
            ):
                non_unique.add(f"{name}'s states")
        elif explanation := _explain_difference(name, theirs[name], workspace, source, non_unique):
            non_unique.add(name)
            remarks.append(explanation)
        else:
            remarks.append(Remark(FINDING, f"{name} differs in Octave: {difference}."))
    if agreed:
        text = f"Octave agrees on {count(len(agreed), 'variable')}: {', '.join(agreed)}."
        remarks.append(Remark(OK, text))
    if passed_over:
        remarks.append(Remark(UNCHECKED, f"Octave did not get as far as {', '.join(passed_over)}."))
    if unread := sorted(set(theirs) - set(workspace) - {"ans"}):
        remarks.append(Remark(UNCHECKED, f"Only Octave has a value for {', '.join(unread)}."))
    return remarks


def _stop_remark(run: Run, source: Source) -> Remark:
    """An error of the script is a finding. A function that Octave lacks is not."""
    missing = re.match(r"'(\w+)' undefined", run.stopped)
    lacking = run.identifier == "stateloop:input" or bool(
        missing
        and not source.assignments(missing[1])
        and source.search(rf"\b{missing[1]}\s*\(|^{missing[1]}\b")
    )
    where = f" on line {run.line}" if run.line > 0 else ""
    infos = {name for s in source.uses("stepinfo") for name in s.targets} | {"stepinfo"}
    if any(s.line == run.line and s.names & infos for s in source.statements):
        return Remark(UNCHECKED, f"Octave stopped{where}: it has no stepinfo.")
    reason = " ".join(run.stopped.split("\n\n")[0].split()).rstrip(".")
    return Remark(UNCHECKED if lacking else FINDING, f"Octave stopped{where}: {reason}.")


def _is_numeric(value: Any) -> bool:
    return np.asarray(value).dtype.kind in "biufc"


def _cancellation_error(name: str, workspace: Workspace, source: Source) -> float:
    """The rounding error to allow in a variable that the script computes as a difference."""
    last = [
        s for s in source.assignments(name)[-1:] if re.search(r"[\w)']\s*-\s*[A-Za-z(]", s.code)
    ]
    read = [workspace[n] for s in last for n in s.names if n in workspace and n != name]
    sizes = [
        np.abs(v).max(initial=0) for v in read if not isinstance(v, control.LTI) and _is_numeric(v)
    ]
    return _CANCELLATION_TOLERANCE * max(filter(np.isfinite, sizes), default=0)


def _difference(ours: Any, theirs: Any, tolerance: float) -> str | None:
    if isinstance(ours, control.LTI) != isinstance(theirs, tuple):
        return "it is a system in one, and a matrix in the other"
    if isinstance(theirs, tuple):
        return _system_difference(ours, *theirs)
    ours = np.atleast_2d(ours) * 1.0
    if not ours.size and not theirs.size:
        return None
    if ours.shape != theirs.shape:
        return f"it is {shape_text(theirs)} there, and {shape_text(ours)} here"
    wrong = ~_close(ours, theirs, tolerance)
    if not wrong.any():
        return None
    at = tuple(np.argwhere(wrong)[0])
    entry = "it" if ours.size == 1 else f"entry ({', '.join(str(i + 1) for i in at)})"
    return f"{entry} is {number(theirs[at], 10)} there, and {number(ours[at], 10)} here"


def _close(ours: Array, theirs: Array, tolerance: float = 0) -> Array:
    largest = np.abs(ours[np.isfinite(ours)]).max(initial=0)
    return np.isclose(
        theirs, ours, _ENTRY_TOLERANCE, max(_NORM_TOLERANCE * largest, tolerance), equal_nan=True
    )


def _system_difference(
    ours: Any, A: Array, B: Array, C: Array, D: Array, E: Array, dt: Array
) -> str | None:
    """Compare responses at points among the poles, since realisations are not unique."""
    period = True if dt.item() == -1 else max(dt.item(), 0)
    if A.size and ours.dt is not None and not same_period(ours.dt, period):
        return f"its sample time is {period} there, and {ours.dt} here"
    if D.shape != (ours.noutputs, ours.ninputs):
        return "it has other numbers of inputs and outputs"
    centre = 1 if period else 0
    rates = np.abs(ours.poles() - centre)
    rates = rates[rates > _ENTRY_TOLERANCE * rates.max(initial=0)]
    for rate in np.geomspace(rates.min() / 2, 2 * rates.max(), 5) if rates.size else (0.5, 2):
        point = centre + rate * np.exp(1.1j)
        response = D + (C @ np.linalg.solve(point * E - A, B) if A.size else 0)
        if not _close(ours(point, squeeze=False), response).all():
            return f"its response at {'z' if period else 's'} = {number(point, 3)} is another"
    return None


def _explain_difference(
    name: str, theirs: Any, workspace: Workspace, source: Source, non_unique: set[str]
) -> Remark | None:
    """Why a variable may differ though both are right."""
    statements = source.assignments(name)
    read = {word for statement in statements for word in statement.names}
    ours = workspace[name]
    if not isinstance(theirs, tuple) and not isinstance(ours, control.LTI):
        ours = np.atleast_2d(ours)
        if read & _UNORDERED and _same_up_to_order(ours, theirs):
            return Remark(
                OK, f"Octave agrees on {name}, apart from the order and rounding of its values."
            )
        if _same_placement(name, theirs, workspace):
            return Remark(NOTE, f"Octave's {name} is another gain that gives the same poles.")
        if "eig" in read and any(len(statement.targets) > 1 for statement in statements):
            return Remark(UNCHECKED, f"{name}: eigenvectors have no fixed order or scale.")
    if free := read & (_ANY_BASIS | _ANY_FORM | _RANDOM):
        return Remark(
            UNCHECKED, f"{name} differs in Octave, but {listing(sorted(free))} has no one result."
        )
    if "lsim" in read and _may_jump(statements, workspace):
        return Remark(
            UNCHECKED, f"{name}: MATLAB's lsim holds an input that jumps. Octave's does not."
        )
    causes = read & non_unique
    causes |= {
        f"{word}'s states"
        for word in read
        if f"{word}'s states" in non_unique and not isinstance(workspace[name], control.LTI)
    }
    if causes:
        text = f"{name} differs in Octave, but follows from {listing(sorted(causes))}, which may."
        return Remark(UNCHECKED, text)
    return None


def _may_jump(statements: list[Statement], workspace: Workspace) -> bool:
    """Whether a variable that these statements read is a signal which `lsim` would hold."""
    values = (variable(workspace, name) for s in statements for name in s.names)
    signals = (u if len(u) > u.shape[1] else u.T for u in values if u is not None)
    return any(len(u) > _SHORTEST_SIGNAL and jumps(u).any() for u in signals)


def _same_up_to_order(ours: Array, theirs: Array) -> bool:
    first, second = (
        (
            np.diag(M) if min(M.shape) > 1 and not (M - np.diag(np.diag(M))).any() else M
            for M in (ours, theirs)
        )
        if ours.shape[0] == ours.shape[1] and ours.shape == theirs.shape
        else (ours, theirs)
    )
    if first.size != second.size or first.size != max(first.shape):
        return False
    first, second = first.ravel(), second.ravel()
    if not (np.isfinite(first).all() and np.isfinite(second).all()):
        return False
    order = linear_sum_assignment(np.abs(first[:, None] - second))[1]
    # Rounding scatters the copies of a repeated eigenvalue, but leaves their polynomial.
    return bool(_close(first, second[order]).all()) or same_poles(first, second)


def _same_placement(name: str, theirs: Array, workspace: Workspace) -> bool:
    """Whether Octave's gain gives the poles of the call, where more than one gain does."""
    calls = [c for c in workspace._calls if c.function in PLACING and name in c.targets]
    G = as_matrix(theirs)
    gain = gain_from_call(calls[-1], workspace, [])[0] if calls else None
    if gain is None or G is None:
        return False
    ours = np.atleast_2d(workspace[name])
    forms = [(sign * ours, sign * G) for sign in (1, -1)]
    forms += [(mine.T, other.T) for mine, other in forms]
    return any(
        same(mine, gain.G)
        and other.shape == mine.shape
        and same_poles(replace(gain, G=other).poles, gain.poles)
        for mine, other in forms
    )
