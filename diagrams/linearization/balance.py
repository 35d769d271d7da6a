"""The equations that hold where a network rests, with its constants on and all else off."""

import contextlib
from collections.abc import Iterable

import numpy as np

from stateloop.blocks.lowering import Traced
from stateloop.blocks.smooth import Smooth
from stateloop.blocks.waveforms import Polynomials
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.assembly import assemble
from stateloop.diagrams.model.elimination import dense
from stateloop.diagrams.model.network import Network, Part
from stateloop.matrices import Array


class Balance:
    """A residual for each state and each output of a smooth part, on one vector of values.

    That vector holds the linear states and the free signals as in the assembly, and then the
    states of the smooth parts. Each residual stands at the index of its own value.
    """

    def __init__(self, network: Network) -> None:
        self.network, parts = network, network.parts
        self.assembly = assembly = assemble(network)
        self.smooth = {n: Smooth(e, parts[n].dt) for n, e in network.equations_of(Traced).items()}
        self.states = {name: assembly.state_indices([name]) for name in assembly.states}
        self.size = assembly.W.shape[1]
        for name, function in self.smooth.items():
            self.states[name] = np.arange(self.size, self.size + function.order)
            self.size += function.order
        self.outputs = {name: assembly.columns(network.outputs_of(name)) for name in self.smooth}
        self._inputs = {name: assembly.readout(network.inputs_of(name)) for name in self.smooth}
        self._width = assembly.W.shape[1]

    def zero(self) -> Array:
        """All states and outputs zero, but for the constants."""
        values = np.zeros(self.size)
        for name, part in self.network.parts.items():
            if (level := constant_level(part)) is not None:
                values[self.assembly.columns(self.network.outputs_of(name))] = level
        return values

    def unknowns(self, names: Iterable[str]) -> Array:
        """The indices of the states and smooth outputs of these parts."""
        spans = [table[n] for n in names for table in (self.states, self.outputs) if n in table]
        return np.concatenate([np.zeros(0, dtype=int), *spans])

    def point(self, name: str, values: Array) -> Array:
        """[x; u] of a smooth part."""
        return np.append(values[self.states[name]], self._inputs[name] @ values[: self._width])

    def signals(self, values: Array, ports: Iterable[Port]) -> tuple[Array, Array]:
        """The signals at some ports, and the size of the terms that make them."""
        readout, known = self.assembly.readout(ports), values[: self._width]
        return readout @ known, np.abs(readout) @ np.abs(known)

    def with_outputs(
        self, values: Array, names: Iterable[str] | None = None
    ) -> tuple[Array, set[str]]:
        """The values with the outputs that follow from the states, and the parts that never settle."""
        values = values.copy()
        smooth = [n for n in (self.smooth if names is None else names) if n in self.smooth]
        seen: dict[str, Array] = {}
        changing: set[str] = set()
        # Each pass settles at least one more port, and a plant's x may come round to its own u.
        for _ in range(2 * len(smooth) + 3):
            changing = set()
            for name in smooth:
                if name in seen and np.array_equal(seen[name], self.point(name, values)):
                    continue
                seen[name] = self.point(name, values)
                changing.add(name)
                # An input that has not reached its value yet may lie outside the function's domain.
                with contextlib.suppress(Exception):
                    values[self.outputs[name]] = self.smooth[name].outputs(seen[name])
            if not changing:
                break
        return values, changing

    def residual(self, names: list[str], values: Array) -> Array:
        """Raises whatever a user's function does."""
        rows = []
        for name in names:
            if name in self.smooth:
                function, point = self.smooth[name], self.point(name, values)
                rows += [function.rate(point), function.outputs(point) - values[self.outputs[name]]]
            else:
                rows.append(self._rates(name) @ values[: self._width])
        return np.concatenate(rows)

    def terms(self, names: list[str], values: Array) -> Array:
        """The size of the terms that make each residual, to which its rounding is relative."""
        rows, sizes = [], np.abs(values)
        for name in names:
            if name in self.smooth:
                summed = np.abs(self._inputs[name]) @ sizes[: self._width]
                own = np.append(sizes[self.states[name]], summed)
                rows.append(self.smooth[name].terms(self.point(name, values), own))
            else:
                rows.append(np.abs(self._rates(name)) @ sizes[: self._width])
        return np.concatenate(rows)

    def jacobian(self, names: list[str], values: Array) -> Array:
        """Of the residuals of these parts, by their `unknowns`."""
        blocks = []
        for name in names:
            block = np.zeros((len(self.unknowns([name])), self.size))
            if name in self.smooth:
                n, J = (
                    self.smooth[name].order,
                    self.smooth[name].jacobian(self.point(name, values)),
                )
                block[:, self.states[name]] = J[:, :n]
                block[:, : self._width] = J[:, n:] @ self._inputs[name]
                block[np.arange(n, len(block)), self.outputs[name]] -= 1
            else:
                block[:, : self._width] = self._rates(name)
            blocks.append(block)
        return np.vstack(blocks)[:, self.unknowns(names)]

    def _rates(self, name: str) -> Array:
        """ẋ, or x⁺ − x, of a linear part, as a matrix."""
        own = self.states[name]
        rates = dense(self.assembly.F[own])
        rates[np.arange(len(own)), own] -= bool(self.network.parts[name].dt)
        return rates


def constant_level(part: Part) -> Array | None:
    """The value of a source that never changes."""
    equations = part.equations
    if isinstance(equations, Polynomials) and not len(equations.knots):
        return equations.derivatives[0, :, 0]
    return None
