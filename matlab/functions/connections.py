"""Feedback, series and parallel connections of two systems."""

from typing import Any, NamedTuple

import control
import numpy as np

from stateloop import matrices
from stateloop.designers.models.characteristic import Matrices
from stateloop.designers.models.realisation import in_parallel, in_series, with_static_gains
from stateloop.designers.models.systems import control_system, is_system
from stateloop.designers.models.transfer import Ratio, is_rational, map_entries, ratios_of
from stateloop.errors import WiringError
from stateloop.matlab.functions.algebra import unitless_rank
from stateloop.matlab.functions.arguments import call_forms, indices, is_improper, state_space
from stateloop.matlab.functions.models import ss, tf
from stateloop.matlab.functions.results import data, to_ratios, transfer_function
from stateloop.matrices import EPS, Array
from stateloop.timebase import TimeBase
from stateloop.wording import count

_NO_SOLUTION = "The loop has no solution: its direct terms cancel, so I − sign·D₂·D₁ is singular."


class _Pair(NamedTuple):
    """The two systems, their common time base, and whether neither is in state space."""

    first: Any
    second: Any
    dt: TimeBase | None
    rational: bool

    @property
    def by_ratios(self) -> bool:
        return self.rational or is_improper(self.first) or is_improper(self.second)

    def ratios(self) -> list[Array]:
        return [ratios_of(tf(system)) for system in self[:2]]

    def matrices(self) -> list[Matrices]:
        return [data(state_space(system, "ss")) for system in self[:2]]

    def result(self, model: Matrices | Array, inputs: list[str], outputs: list[str]) -> Any:
        """As in MATLAB, the result is in state space if either system is."""
        labels = {
            key: names if len(set(names)) == len(names) else len(names)
            for key, names in (("inputs", inputs), ("outputs", outputs))
        }
        if not isinstance(model, tuple):
            result = transfer_function(model, self.dt, **labels)
            return result if self.rational or is_improper(result) else ss(result)
        if self.rational:
            return transfer_function(to_ratios(model, int(bool(self.dt))), self.dt, **labels)
        whole = [system.state_labels for system in self[:2] if system.nstates == len(model[0])]
        return control_system(*model, self.dt, states=whole[0] if whole else None, **labels)


@call_forms
def feedback(sys1: Any, sys2: Any = 1, *rest: Any) -> Any:
    """y = sys1·(r + sign·sys2·y), with sign = −1 unless it is given.

    ``feedback(sys1, sys2, sign)`` or ``feedback(sys1, sys2, feedin, feedout, sign)``, where feedin
    and feedout pick the inputs and outputs of sys1 that are in the loop.
    """
    _refuse_names("feedback", *rest)
    sign = matrices.scalar(rest[-1], "sign", error=WiringError) if len(rest) % 2 else -1
    if len(rest) > 3 or sign not in (1, -1):
        raise WiringError("feedback takes (sys1, sys2), perhaps feedin and feedout, and a sign ±1.")
    pair = _make_pair(sys1, sys2)
    feedin, feedout = rest[:2] if len(rest) > 1 else (None, None)
    into = _selection_matrix(feedin, "feedin", pair.first.ninputs, "input").T
    out_of = _selection_matrix(feedout, "feedout", pair.first.noutputs, "output")
    _check_sizes("feedback", pair.second.ninputs, pair.second.noutputs, len(out_of), len(into.T))
    model: Matrices | Array
    if pair.by_ratios and pair.first.issiso():
        G, H = (ratios[0, 0] for ratios in pair.ratios())
        if not (den := G.den * H.den + Ratio.of([-sign]).num * G.num * H.num):
            raise WiringError(_NO_SOLUTION)
        model = np.array([[Ratio(G.num * H.den, den)]])
    else:
        forward, back = pair.matrices()
        model = _close_loop(forward, with_static_gains(out_of, back, sign * into))
    return pair.result(model, pair.first.input_labels, pair.first.output_labels)


@call_forms
def series(sys1: Any, sys2: Any, outputs1: Any = None, inputs2: Any = None) -> Any:
    """y = sys2·sys1·u: the signal passes sys1 first. The states of sys2 come first, as in MATLAB.

    With outputs1 and inputs2, only these outputs of sys1 drive these inputs of sys2.
    """
    _refuse_names("series", outputs1)
    pair = _make_pair(sys1, sys2)
    first, second = pair[:2]
    out_of = _selection_matrix(outputs1, "outputs1", first.noutputs, "output")
    into = _selection_matrix(inputs2, "inputs2", second.ninputs, "input").T
    _check_sizes("series", len(into.T), second.noutputs, len(out_of), second.noutputs)
    model: Matrices | Array
    if pair.by_ratios:
        G, H = pair.ratios()
        model = H @ _gain(into @ out_of) @ G
    else:
        ahead, behind = pair.matrices()
        model = in_series(with_static_gains(np.eye(first.ninputs), ahead, into @ out_of), behind)
    # A scalar gain has no signal names of its own, so the other system's are kept.
    inputs = (second if _is_factor(sys1) and inputs2 is None else first).input_labels
    outputs = (first if _is_factor(sys2) and outputs1 is None else second).output_labels
    return pair.result(model, inputs, outputs)


@call_forms
def parallel(
    sys1: Any, sys2: Any, inp1: Any = None, inp2: Any = None, out1: Any = None, out2: Any = None
) -> Any:
    """y = (sys1 + sys2)·u.

    With index lists, the inputs inp1 and inp2 are joined, and the outputs out1 and out2 are added.
    The other signals of sys1 come before these in the result, and those of sys2 after them.
    """
    _refuse_names("parallel", inp1)
    pair = _make_pair(sys1, sys2)
    first, second = pair[:2]
    ins = (
        _selection_matrix(inp1, "inp1", first.ninputs, "input"),
        _selection_matrix(inp2, "inp2", second.ninputs, "input"),
    )
    outs = (
        _selection_matrix(out1, "out1", first.noutputs, "output"),
        _selection_matrix(out2, "out2", second.noutputs, "output"),
    )
    _check_sizes("parallel", len(ins[1]), len(outs[1]), len(ins[0]), len(outs[0]))
    rights, inputs = _merge_signals(ins, first.input_labels, second.input_labels, "u")
    lefts, outputs = _merge_signals(outs, first.output_labels, second.output_labels, "y")
    model: Matrices | Array
    if pair.by_ratios:
        G, H = (_gain(lefts[k]) @ x @ _gain(rights[k].T) for k, x in enumerate(pair.ratios()))
        model = G + H
    else:
        model = in_parallel(
            [with_static_gains(rights[k].T, x, lefts[k]) for k, x in enumerate(pair.matrices())]
        )
    return pair.result(model, inputs, outputs)


def _make_pair(*given: Any) -> _Pair:
    first, second = (tf(s) if is_rational(s) else ss(s) for s in given)
    # A gain that was given no sample time fits any.
    periods = [None if _is_static(s) and not s.dt else s.dt for s in (first, second)]
    try:
        dt = control.common_timebase(*periods)
    except ValueError:
        raise WiringError(
            f"sys1 has dt = {first.dt}, but sys2 has dt = {second.dt}. Convert one with c2d or d2c."
        ) from None
    rational = all(isinstance(s, control.TransferFunction) or not is_system(s) for s in given)
    return _Pair(first, second, dt, rational)


def _close_loop(forward: Matrices, back: Matrices) -> Matrices:
    """The loop with positive feedback, with the states of the forward path first."""
    (A1, B1, C1, D1), (A2, B2, C2, D2) = forward, back
    n, m = B1.shape
    loop = np.eye(m) - D2 @ D1
    if unitless_rank(loop * (np.abs(loop) > 2 * EPS * np.abs(D2) @ np.abs(D1))) < m:
        raise WiringError(_NO_SOLUTION)
    # Each row below is a signal as a map of [x₁; x₂; r].
    u = np.linalg.solve(loop, np.hstack([D2 @ C1, C2, np.eye(m)]))
    y = np.pad(C1, ((0, 0), (0, len(A2) + m))) + D1 @ u
    rates = np.vstack([B1 @ u, B2 @ y])
    rates[:n, :n] += A1
    rates[n:, n:-m] += A2
    return rates[:, :-m], rates[:, -m:], y[:, :-m], y[:, -m:]


def _selection_matrix(value: Any, name: str, size: int, noun: str) -> Array:
    """A row of the identity for each chosen signal. By default all are chosen."""
    return np.asarray(np.eye(size)[indices(value, name, size, noun, range(size))])


def _merge_signals(
    shared: tuple[Array, Array], first: list[str], second: list[str], letter: str
) -> tuple[list[Array], list[str]]:
    """The matrices that place each system's signals among the merged ones, and the merged names."""
    one, two = (np.eye(len(rows.T))[~rows.any(axis=0)] for rows in shared)
    places = [
        np.vstack([one, shared[0], np.zeros((len(two), len(first)))]),
        np.vstack([np.zeros((len(one), len(second))), shared[1], two]),
    ]
    names = [f"{letter}[{k}]" for k in range(len(places[0]))]
    for place, labels in ((places[1], second), (places[0], first)):
        for k, own in np.argwhere(place):
            names[k] = names[k] if labels[own] == f"{letter}[{own}]" else labels[own]
    return places, names


def _gain(matrix: Array) -> Array:
    return map_entries(lambda entry: Ratio.of([entry]), matrix)


def _is_static(system: Any) -> bool:
    if isinstance(system, control.StateSpace):
        return not system.nstates
    return all(len(p) == 1 for p in (*system.num_array.flat, *system.den_array.flat))


def _is_factor(value: Any) -> bool:
    if is_system(value):
        return False
    gain = matrices.matrix(value, "The gain")
    return np.array_equal(gain, gain[0, 0] * np.eye(len(gain)))


def _refuse_names(caller: str, *arguments: Any) -> None:
    if any(isinstance(argument, str) for argument in arguments):
        raise WiringError(f"{caller} does not connect by 'name'. Give the signals' numbers.")


def _check_sizes(caller: str, inputs: int, outputs: int, *needed: int) -> None:
    if (inputs, outputs) != needed:
        raise WiringError(
            f"In {caller}, sys2 has {count(inputs, 'input')} and {count(outputs, 'output')}, "
            f"but needs {needed[0]} and {needed[1]} to fit sys1."
        )
