"""The exact discrete model of a sampled network with delays of whole or fractional samples.

Within a period the continuous states move with shifted copies of themselves and of held signals.
At each sample the copies start anew from the past, so lifting adds delay lines and no other mode.
Times are in samples here.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from stateloop.blocks.equations import Delayed, Linear
from stateloop.diagrams.analysis.delay_model import DelayModel, Undecided, close_around
from stateloop.diagrams.graph.lookup import Tap
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.assembly import Model, between_samples
from stateloop.diagrams.model.elimination import dense
from stateloop.diagrams.model.network import Network
from stateloop.errors import WiringError
from stateloop.exponential import Exponential
from stateloop.matrices import Array
from stateloop.schur import loops
from stateloop.step_schedule import LIFETIME
from stateloop.wording import listing

# Shifts that agree to this many decimals of a sample, such as 0.3 / 0.1 and 3, are one.
_DECIMALS = 9

# A signal as a sum: the weight of each (column of the assembly, shift into the past).
Terms: TypeAlias = dict[tuple[int, float], float]


class Lifting:
    """The channel from `start` to `end`, or with neither the unforced system.

    Attributes
    ----------
    edges
        The instants from 0 to 1 between which every signal is smooth.
    """

    def __init__(
        self, network: Network, delays: list[str], dt: float, start: Tap | None, end: Tap | None
    ) -> None:
        digital = {
            name: part.equations
            for name, part in network.parts.items()
            if part.dt and isinstance(part.equations, Linear)
        }
        self._digital = [Model(e.A, e.B, e.C, e.D, dt) for e in digital.values()]
        between = between_samples(network)
        self._dt, self._n, self._F = dt, between.order, dense(between.F) * dt
        self._delayed = between.columns(Port(name, "y") for name in delays).tolist()
        self._entering = between.readout(Port(name, "u") for name in delays)
        self._lags = (channel_delays(network, delays) / dt).tolist()
        self._refuse_continuous_loops(delays)
        self._held = between.columns(p for n in digital for p in network.outputs_of(n)).tolist()
        self._sampled = between.readout(p for n in digital for p in network.inputs_of(n))
        self._input, self._input_shift = -1, 0.0
        if start is not None and end is not None:
            self._input = int(between.columns([start.port])[start.entries[0]])
            self._held.append(self._input)
            self._output = between.readout([end.port])[end.entries[0]]

    @property
    def edges(self) -> list[float]:
        return self._edges(self._variables([self._terms(self._output)]))

    def smooth_steps(self, span: float, turn: float) -> list[float]:
        """Times from 0 to `span`, at most `turn` radians apart for each mode that has not decayed."""
        poles, times = np.linalg.eigvals(self._F[:, : self._n]), [0.0]
        while times[-1] < span:
            speed = np.abs(poles[poles.real * times[-1] > -LIFETIME]).max(initial=0)
            times.append(span if speed * (span - times[-1]) <= turn else times[-1] + turn / speed)
        return times

    def unforced(self) -> DelayModel:
        return self._model([], {}, [])

    def output_at(self, instants: Sequence[tuple[float, float]]) -> DelayModel:
        """An output for each instant of a period, given as an edge and the time since."""
        return self._model([], self._terms(self._output), instants)

    def loop(self, wire: str) -> DelayModel:
        """The channel around a cut wire, in the phase in which that wire is held or sampled."""
        returning = self._terms(self._output)
        phases = {_fraction(shift) for _, shift in returning}
        if len(phases) > 1 or any(column < self._n for column, _ in returning):
            flowing = [key for row in self._F for key in self._terms(row)]
            read = [key for row in self._sampled for key in self._terms(row)]
            phases = {-_fraction(shift) for column, shift in read if column == self._input}
            if len(phases) > 1 or any(column == self._input for column, _ in flowing):
                raise WiringError(
                    f"{wire} is neither held nor sampled once a period, so there is no loop "
                    "transfer function. Break the loop at a sampled or held signal."
                )
        self._input_shift = phases.pop() if phases else 0.0
        return self._model([self._terms(self._output, -self._input_shift)], {}, [])

    def _refuse_continuous_loops(self, delays: list[str]) -> None:
        coupling = np.vstack([self._F, self._entering])[:, [*range(self._n), *self._delayed]]
        if np.diag(coupling)[self._n :].any() or any(g.max() >= self._n for g in loops(coupling)):
            raise Undecided(
                f"A loop through {listing(delays)} runs between the samples of a sampled system, "
                "which then has no exact model. Check it with simulate."
            )

    def _terms(self, row: Array, shift: float = 0.0) -> Terms:
        terms: Terms = defaultdict(float)
        for column in np.flatnonzero(row).tolist():
            if column in self._delayed:
                i = self._delayed.index(column)
                for key, weight in self._terms(self._entering[i], shift + self._lags[i]).items():
                    terms[key] += row[column] * weight
            elif column < self._n or column in self._held:
                own = self._input_shift if column == self._input else 0.0
                terms[column, _round_shift(shift + own)] += row[column]
        return terms

    def _variables(self, wanted: list[Terms]) -> dict[tuple[int, float], Terms]:
        """All that moves with the states and with these signals, each with its derivative."""
        waiting = [(i, 0.0) for i in range(self._n)] + [key for terms in wanted for key in terms]
        found: dict[tuple[int, float], Terms] = {}
        for column, shift in waiting:
            if (column, shift) not in found:
                slope = self._terms(self._F[column], shift) if column < self._n else {}
                found[column, shift] = slope
                waiting += slope
        return found

    def _edges(self, variables: dict[tuple[int, float], Terms]) -> list[float]:
        return sorted({0.0, 1.0, *(_fraction(s) for column, s in variables if column >= self._n)})

    def _model(
        self, outputs: list[Terms], watched: Terms, instants: Sequence[tuple[float, float]]
    ) -> DelayModel:
        n, held = self._n, self._held
        readings = [*(self._terms(row) for row in self._sampled), *outputs]
        variables = self._variables([watched])
        place, edges = {key: i for i, key in enumerate(variables)}, self._edges(variables)

        def weights(terms: Terms) -> Array:
            row = np.zeros(len(place))
            row[[place[key] for key in terms]] = list(terms.values())
            return row

        # What is known at a sample: x, the held signals, and the outputs of delay lines. A line
        # carries a held signal, or a sum of states as it was some time ago.
        copies = [key for key in variables if key[0] < n and key[1]]
        of_states: list[tuple[Terms, float]] = [({(i, 0.0): 1.0}, shift) for i, shift in copies]
        readers = []
        for reader, terms in enumerate(readings):
            for shift in sorted({s for column, s in terms if column < n and s}):
                of_states.append(
                    ({(i, 0.0): w for (i, s), w in terms.items() if i < n and s == shift}, shift)
                )
                readers.append(reader)
        needed = {(j, math.floor(s)) for j, s in variables if j >= n}
        needed |= {
            (j, math.ceil(s))
            for keys in (list(variables), *map(list, readings))
            for j, s in keys
            if j >= n
        }
        of_held = sorted(key for key in needed if key[1])
        first = n + len(held)
        known = np.eye(first + len(of_states) + len(of_held))
        past = {(j, 0): known[n + k] for k, j in enumerate(held)}
        past |= dict(zip(of_held, known[first + len(of_states) :], strict=True))

        flow = np.array([weights(slope) for slope in variables.values()])
        exponential = Exponential(flow) if n else lambda _: np.eye(len(place))
        values, starts = np.zeros((len(place), len(known))), {}
        values[:n] = known[:n]
        values[[place[key] for key in copies]] = known[first : first + len(copies)]
        for edge, following in pairwise(edges):
            for (j, shift), k in place.items():
                if j >= n:
                    values[k] = past[j, math.floor(shift) + (edge < _fraction(shift))]
            starts[edge], values = values, exponential(following - edge) @ values

        def evaluate(terms: Terms, edge: float, since: float) -> Array:
            return np.asarray(weights(terms) @ exponential(since) @ starts[edge])

        lines, lengths = [], []
        for terms, shift in of_states:
            instant = _fraction(-shift)
            edge = max(edge for edge in starts if edge <= instant)
            lines.append(evaluate(terms, edge, instant - edge))
            lengths.append(math.ceil(shift))
        for j, lag in of_held:
            before = max(other for i, other in past if i == j and other < lag)
            lines.append(past[j, before])
            lengths.append(lag - before)
        read = np.zeros((len(readings), len(known)))
        read[readers, first + len(copies) + np.arange(len(readers))] = 1
        for row, terms in zip(read, readings, strict=True):
            for (column, shift), weight in terms.items():
                if column >= n:
                    row += weight * past[column, math.ceil(shift)]
                elif not shift:
                    row[column] += weight

        sampled, driven = len(self._sampled), len(held) - (self._input >= 0)
        Y = np.vstack(
            [read[:sampled], *lines, read[sampled:], *(evaluate(watched, *i) for i in instants)]
        )
        inputs = [*range(n, n + driven), *range(first, len(known)), *range(n + driven, first)]
        analog = Model(values[:n, :n], values[:n, inputs], Y[:, :n], Y[:, inputs], self._dt)
        return DelayModel(*close_around(analog, self._digital), np.array(lengths) * self._dt)


def channel_delays(network: Network, names: list[str]) -> Array:
    """The seconds of each entry of these delays."""
    seconds = []
    for part in (network.parts[name] for name in names):
        assert isinstance(part.equations, Delayed)
        seconds += [part.equations.seconds] * part.inputs["u"]
    return np.array(seconds, dtype=float)


def _round_shift(shift: float) -> float:
    """A shift that is whole but for rounding becomes whole. Any other keeps all its digits."""
    return float(round(shift)) if round(shift, _DECIMALS).is_integer() else shift


def _fraction(shift: float) -> float:
    return round(shift % 1, _DECIMALS + 2) % 1
