"""The kernel's side of the explorer: it answers each request of the browser with a new scene."""

import copy
import numbers
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from typing import Any

import anywidget
import numpy as np
import traitlets

from stateloop.designers.poles import Poles
from stateloop.diagrams.diagram import Diagram
from stateloop.errors import DesignError, StateloopError, collect_warnings, warn
from stateloop.matrices import Array
from stateloop.wording import count, listing
from stateloop.workbench.exploring.scene import Data, Stage
from stateloop.workbench.exploring.tuning import Tuning, read_tuning

# anywidget loads one module from a string, so the scripts are joined and share one scope.
_SCRIPTS = ("elements.js", "moves.js", "plane.js", "chart.js", "explorer.js")


def _asset(name: str) -> str:
    return files("stateloop.workbench.exploring").joinpath(name).read_text(encoding="utf-8")


class Explorer(anywidget.AnyWidget):
    """The widget that `explore` returns. A change that is refused leaves it as it was."""

    _esm = "\n".join(map(_asset, _SCRIPTS))
    _css = _asset("explorer.css")
    _scene = traitlets.Dict().tag(sync=True)
    _first_scene = traitlets.Dict().tag(sync=True)

    def __init__(self, diagram: Diagram, t: Any, inputs: Any, x0: Any) -> None:
        start = read_tuning(copy.copy(diagram))
        warn(start.designed.warnings)
        with _quiet():
            stage = Stage(start, t, inputs, x0)
            scene = stage.scene(start, 0.0)
        super().__init__(_scene=scene, _first_scene=scene)
        self._start = self._tuning = start
        self._stage, self._error = stage, 0.0
        self.on_msg(self._answer)

    @property
    def diagram(self) -> Diagram:
        """The current design, on the nominal plant, as a diagram of its own."""
        return copy.copy(self._tuning.diagram)

    @property
    def controller_poles(self) -> Array:
        """The poles that the state feedback moves. Fixed modes are left out."""
        return self._tuning.sets[0].movable.copy()

    @controller_poles.setter
    def controller_poles(self, poles: Any) -> None:
        self._move({self._tuning.sets[0].name: poles})

    @property
    def observer_poles(self) -> Array:
        """The poles that the observer moves; with several observers, one's after the other's."""
        return np.concatenate([np.zeros(0, complex), *(s.movable for s in self._tuning.sets[1:])])

    @observer_poles.setter
    def observer_poles(self, poles: Any) -> None:
        sets = self._tuning.sets[1:]
        if not sets:
            raise DesignError(f"{self._tuning.diagram.name} has no observer whose poles to set.")
        shares = [poles]
        if len(sets) > 1:
            poles, ends = Poles(poles).poles, np.cumsum([len(one.movable) for one in sets])
            if len(poles) != ends[-1]:
                raise DesignError(
                    f"{listing(one.name for one in sets)} need {count(ends[-1], 'pole')} "
                    f"together, not {len(poles)}."
                )
            shares = np.split(poles, ends[:-1])
        self._move({one.name: share for one, share in zip(sets, shares, strict=True)})

    @property
    def model_error(self) -> float:
        """How much more strongly the plant's input acts than in the model: 0.2 is 20% more."""
        return self._error

    @model_error.setter
    def model_error(self, error: float) -> None:
        self._show(self._tuning, _check_error(error))

    def reset(self) -> None:
        """Go back to the diagram as it was given, with no model error."""
        self._show(self._start, 0.0)

    def _move(self, poles: dict[str, Any]) -> None:
        moved = self._tuning.with_poles(poles)
        warn(moved.designed.warnings)
        self._show(moved, self._error)

    def _show(self, design: Tuning, error: float, answered: str | None = None) -> None:
        with _quiet():
            scene = self._stage.scene(design, error)
        self._tuning, self._error = design, error
        self._scene = {**scene, "answered": answered}

    def _answer(self, _widget: object, request: Data, _buffers: object) -> None:
        """The browser sends nothing more until it sees its request's id, so every path gives it."""
        try:
            design, error = (
                (self._start, 0.0) if "reset" in request else (self._tuning, self._error)
            )
            if moves := request.get("poles"):
                with _quiet():
                    design = design.with_poles(
                        {
                            design.sets[int(index)].name: [complex(*point) for point in points]
                            for index, points in moves.items()
                        }
                    )
            self._show(design, _check_error(request.get("error", error)), request["id"])
        except Exception as fault:
            expected = isinstance(fault, StateloopError)
            message = str(fault) if expected else f"{type(fault).__name__}: {fault}"
            self._scene = {**self._scene, "answered": request["id"], "refusal": message}
            if not expected:
                raise

    def __repr__(self) -> str:
        return f"<Explorer of {self._tuning.diagram.name!r}: show it in a notebook>"


def _check_error(error: Any) -> float:
    if not isinstance(error, numbers.Real) or not -1 < float(error) <= 1:
        raise StateloopError(
            f"model_error is a fraction above -1 and up to 1, such as 0.2 for 20%, not {error!r}."
        )
    return float(error)


@contextmanager
def _quiet() -> Iterator[None]:
    """A design's warnings stand in its scene. Raised at each step of a drag, they would flood."""
    with collect_warnings():
        yield
