"""The result of a run."""

from functools import cached_property
from typing import Any

import control
import numpy as np

from stateloop.diagrams.analysis.loop_wiring import LoopWiring
from stateloop.diagrams.graph.checking import Checked
from stateloop.diagrams.graph.lookup import Tap, estimate_labels, find, find_estimate
from stateloop.diagrams.graph.signals import Signal
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.compiling import labels
from stateloop.diagrams.simulation.table import csv_text
from stateloop.diagrams.simulation.trajectory import Trajectory
from stateloop.errors import SimulationError, WiringError
from stateloop.files import PathLike, write_file
from stateloop.matrices import Array


class Response(control.TimeResponseData):  # type: ignore[misc]
    """A `control.TimeResponseData` that also gives every wire by name.

    Attributes
    ----------
    method : str
        How the response was computed.
    """

    def __init__(self, checked: Checked, trajectory: Trajectory, states: tuple[str, ...]) -> None:
        self._checked, self._trajectory, self.method = checked, trajectory, trajectory.method
        netlist = checked.netlist
        inputs = [find(checked, name, as_input=True) for name in netlist.inputs]
        outputs = [find(checked, name) for name in netlist.outputs]
        self._inputs, self._outputs, self._states = inputs, outputs, states
        input_labels, output_labels, x = labels(inputs), labels(outputs), trajectory.states()
        # The base class copies what it is given, so it is given one point and then the rest.
        super().__init__(
            trajectory.t[:1],
            np.zeros((len(output_labels), 1)),
            x[:, :1],
            np.zeros((len(input_labels), 1)),
            issiso=len(output_labels) == 1 and len(input_labels) <= 1,
            output_labels=output_labels or None,
            state_labels=list(states) or None,
            input_labels=input_labels or None,
            title=netlist.name,
            sysname=netlist.name,
            plot_inputs=False,
        )
        self.t, self.x = trajectory.t, x
        del self.y, self.u

    @cached_property
    def y(self) -> Array:
        """The diagram's outputs, with a row for each entry."""
        return self._read(self._outputs)

    @cached_property
    def u(self) -> Array | None:
        """The diagram's inputs, with a row for each entry."""
        return self._read(self._inputs) if self._inputs else None

    def signal(self, name: Any) -> Array:
        """Any port, input, output or named state, such as ``"observer.xhat"`` or ``"plant.h"``.

        After an observer's name, the name of a plant's state stands for its estimate.
        Time is on the last axis, and a scalar wire is 1-D. The wire is computed by this call.
        """
        values = self._labelled(name)[2]
        return values[0] if len(values) == 1 else values

    def __getitem__(self, index: Any) -> Any:
        return self.signal(index) if isinstance(index, str | Signal) else super().__getitem__(index)

    def plot(self, *signals: Any, ax: Any = None, **options: Any) -> Any:
        """Plot signals against time: by default the diagram's outputs, or else its states.

        Parameters
        ----------
        *signals
            Names or ports, and a Matplotlib format such as ``"k--"``. A string that can be both,
            such as ``"r"``, is the signal.
        ax : Axes or array of Axes, optional
            One for all signals, one for each signal, or one for each entry.
        **options
            Those of `control.time_response_plot`, such as `plot_inputs`, `title` and `color`.

        Returns
        -------
        Axes, array of Axes or control.ControlPlot
            With a format, an option or an array for `ax`, python-control lays out the plot and
            gives its `ControlPlot`. Otherwise each signal gets its own axes, which are returned.
        """
        from stateloop.diagrams.simulation import plotting

        names: list[Any] = []
        formats: list[str] = []
        for name in (n for s in signals for n in (s if isinstance(s, list | tuple) else [s])):
            is_format = not formats and plotting.is_format(name) and not self._has(name)
            (formats if is_format else names).append(name)
        shown = names or self._checked.netlist.outputs or self._states
        curves = [plotting.Curves(str(name), *self._labelled(name)) for name in shown]
        if not curves:
            raise SimulationError('There is nothing to plot. Name a signal, as in plot("plant.y").')
        if not (formats or options or np.ndim(ax)):
            return plotting.plot_signals(self.t, curves, self._checked, ax)
        labels = None if names else self.output_labels
        return plotting.plot_like_control(self, self._checked, curves, labels, formats, ax, options)

    def to_pandas(self, signals: Any = None) -> Any:
        """A `pandas.DataFrame` with a column for the time and one for each entry of the signals.

        By default these are the diagram's inputs, outputs and states.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: python -m pip install pandas") from None
        return pandas.DataFrame(self._columns(signals))

    def to_csv(self, path: PathLike, signals: Any = None) -> None:
        """Write the columns of `to_pandas`, with every digit, as UTF-8."""
        write_file(path, csv_text(self._columns(signals)))

    def _columns(self, signals: Any) -> dict[str, Array]:
        if signals is None:
            groups = [
                (self.input_labels, self.u),
                (self.output_labels, self.y),
                (self.state_labels, self.x),
            ]
        else:
            groups = [
                self._labelled(name)[1:]
                for name in (signals if isinstance(signals, list | tuple) else [signals])
            ]
        columns = {"time": self.t}
        for names, rows in groups:
            for name, row in zip(names or (), () if rows is None else rows, strict=True):
                while name in columns:
                    name += "_"
                columns[name] = row
        return columns

    def _has(self, name: str) -> bool:
        try:
            find(self._checked, name)
        except WiringError:
            return False
        return True

    def _labelled(self, name: Any) -> tuple[Port, list[str], Array]:
        checked = self._checked
        try:
            tap = find(checked, name)
        except WiringError:
            if not isinstance(name, str):
                raise
            if name in self._states:
                block = max((b for b in checked.widths if name.startswith(f"{b}.")), key=len)
                return Port(block, "x"), [name], self.x[[self._states.index(name)]]
            if (estimate := find_estimate(checked, name)) is None:
                raise
            return estimate.port, [name], self._read([estimate])
        block, port = tap.port
        states = [label for label in self._states if label.startswith(f"{block}.")]
        if port in ("x", "xhat") and len(states) == checked.widths[block][port]:
            states = estimate_labels(checked, block) or states
            return tap.port, [states[i] for i in tap.entries], self._read([tap])
        return tap.port, tap.labels(), self._read([tap])

    def _read(self, taps: list[Tap]) -> Array:
        rows = [self._trajectory.assembly.rows([tap.port])[tap.entries] for tap in taps]
        return self._trajectory.read(np.concatenate([np.zeros(0, dtype=int), *rows]))

    def __repr__(self) -> str:
        return f"<Response of {self.title!r}: {len(self.t)} points to t = {self.t[-1]:g}, {self.method}>"


def wiring_of(response: Response) -> LoopWiring:
    """The plants, limiters and signals of the diagram that was run."""
    return LoopWiring(response._checked)


def read_tap(response: Response, tap: Tap) -> Array:
    """A row for each chosen entry of a port."""
    return response._read([tap])
