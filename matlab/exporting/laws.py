"""Each block's equations as text, in the letters of the script."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, TypeAlias

import numpy as np

from stateloop.blocks.equations import Linear
from stateloop.diagrams.model.network import Part
from stateloop.matlab.exporting.models import Letters, copies_of_y, output_rows
from stateloop.matlab.exporting.terms import Terms, column
from stateloop.matrices import Array


class View(Protocol):
    """What a block sees of the loop around it."""

    def at(self, port: str) -> Terms:
        """The signal at one of its inputs."""

    def own(self, port: str) -> Terms:
        """The signal at one of its outputs."""

    def state(self, block: str | None = None) -> Terms:
        """Its state, or another block's."""

    def kept(self, signal: Terms) -> Terms:
        """The signal as one variable."""

    def rows(self, signal: Terms, positions: list[int]) -> Terms:
        """Some entries of a signal."""


Formula: TypeAlias = Callable[[View], Terms]


@dataclass(frozen=True)
class Law:
    """A formula for each output, and one for ẋ or x⁺."""

    outputs: Mapping[str, Formula]
    update: Formula = lambda view: Terms()


def state_space(model: Letters, part: Part, others: Law) -> Law:
    """ẋ = Ax + Bu + Ed and y = Cx + Du, where u is the first input and d holds the rest.

    `others` is the law of `beyond_model(part)`.
    """
    (u, _), *disturbances = part.inputs.items()
    copies = copies_of_y(part)

    def update(v: View) -> Terms:
        d = column([(v.at(port), width) for port, width in disturbances]) if model.E else Terms()
        return model.A * v.state() + model.B * v.at(u) + model.E * d

    def output(port: str, v: View) -> Terms:
        y = model.C * v.state() + _direct(model, v, u) if port in copies else Terms()
        return y + others.outputs[port](v)

    return Law({port: partial(output, port) for port in part.outputs}, update)


def beyond_model(part: Part) -> Part:
    """A plant's part without its dynamics, and without the Cx + Du of y."""
    equations = part.equations
    assert isinstance(equations, Linear)
    n, m = part.order, next(iter(part.inputs.values()))
    rows, copies = output_rows(part), copies_of_y(part)
    for port in copies:
        rows[port][:, : n + m] = 0
    C, D = np.split(np.vstack(list(rows.values())), [n], axis=1)
    return replace(part, equations=Linear(0 * equations.A, 0 * equations.B, C, D))


def integrator(dt: float) -> Law:
    """ż = u, or z⁺ = z + Ts·u."""

    def update(v: View) -> Terms:
        if not dt:
            return v.at("u")
        return v.state() + (v.at("u") if dt is True else "Ts" * v.at("u"))

    return Law({"y": lambda v: v.state()}, update)


def luenberger(model: Letters, L: str, current: bool, picks: Mapping[str, list[int]]) -> Law:
    """The predictor or the current form. `picks` splits an augmented estimate into its ports."""

    def correction(v: View) -> Terms:
        return L * (v.at("y") - model.C * v.state() - _direct(model, v))

    def estimate(v: View) -> Terms:
        return v.state() + correction(v) if current else v.state()

    def update(v: View) -> Terms:
        if current:
            return model.A * (v.kept(estimate(v)) if picks else v.own("xhat")) + model.B * v.at("u")
        return model.A * v.state() + model.B * v.at("u") + correction(v)

    def pick(port: str, v: View) -> Terms:
        return v.rows(estimate(v), picks[port])

    if picks:
        return Law({port: partial(pick, port) for port in picks}, update)
    return Law({"xhat": estimate, "yhat": partial(_yhat, model)}, update)


def reduced_order(model: Letters, L: str, E: str, M: str, N: str) -> Law:
    """x̂ = Nz + (M + NL)(y − Du) and ż = (E − LC)(Ax̂ + Bu)."""
    return Law(
        {"xhat": lambda v: N * v.state() + f"({M} + {N}*{L})" * (v.at("y") - _direct(model, v))},
        lambda v: f"({E} - {L}*{model.C})" * (model.A * v.own("xhat") + model.B * v.at("u")),
    )


def perfect(model: Letters, blocks: Mapping[str, int], T: str | None) -> Law:
    """An observer that reads the states of `blocks`, or runs its model if there are none."""

    def estimate(v: View) -> Terms:
        if not blocks:
            return v.state()
        true = column([(v.state(block), order) for block, order in blocks.items()])
        return T * true if T else true

    return Law(
        {"xhat": estimate, "yhat": partial(_yhat, model), "dhat": lambda v: Terms()},
        lambda v: model.A * v.state() + model.B * v.at("u"),
    )


def gain(name: Callable[[], str]) -> Law:
    """y = K·u. The name is asked for only where u is not zero, since that may write a design."""
    return Law({"y": lambda v: name() * u if (u := v.at("u")) else u})


def mux(part: Part) -> Law:
    """y = [u1; u2; …]."""
    return Law({"y": lambda v: column([(v.at(port), w) for port, w in part.inputs.items()])})


def linear(part: Part, define: Callable[[str, Array], str]) -> Law:
    """Any other block, from its own matrices. Signs, wires and selections need no name."""
    equations = part.equations
    assert isinstance(equations, Linear)

    def product(letter: str, matrix: Array) -> Callable[[View, Terms], Terms]:
        if np.array_equal(matrix, np.eye(len(matrix))):
            return lambda v, signal: signal
        if np.array_equal(matrix, -np.eye(len(matrix))):
            return lambda v, signal: -signal
        if np.array_equal(matrix, np.eye(matrix.shape[1])[matrix.argmax(axis=1)]):
            return lambda v, signal: v.rows(signal, matrix.argmax(axis=1).tolist())
        name = define(letter, matrix)
        return lambda v, signal: name * signal

    def formula(letters: str, on_state: Array, on_inputs: Array) -> Formula:
        own = product(letters[0], on_state) if on_state.any() else None
        pieces = zip(part.inputs, _split(on_inputs, part.inputs, 1), strict=False)
        fed = {port: product(letters[1], matrix) for port, matrix in pieces if matrix.any()}
        return lambda v: sum(
            (times(v, v.at(port)) for port, times in fed.items()),
            own(v, v.state()) if own else Terms(),
        )

    update = formula("AB", equations.A, equations.B)
    C, D = (_split(matrix, part.outputs, 0) for matrix in (equations.C, equations.D))
    return Law({port: formula("CD", C[i], D[i]) for i, port in enumerate(part.outputs)}, update)


def _split(matrix: Array, widths: Mapping[str, int], axis: int) -> list[Array]:
    return np.split(matrix, np.cumsum(list(widths.values()), dtype=int)[:-1], axis=axis)


def _direct(model: Letters, view: View, port: str = "u") -> Terms:
    return model.direct * view.at(port) if model.direct else Terms()


def _yhat(model: Letters, view: View) -> Terms:
    return model.C * view.own("xhat") + _direct(model, view)
