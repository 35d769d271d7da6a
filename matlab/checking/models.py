"""The plants that a file holds, and the time base of each."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import control
import numpy as np

from stateloop.errors import ModelFileError, StateloopError
from stateloop.exponential import zero_order_hold
from stateloop.matlab.checking.source import Source
from stateloop.matlab.functions.arguments import sample_time
from stateloop.matlab.reading import chosen_plant
from stateloop.matlab.reading.assembling import FilePlant, exported_loop
from stateloop.matlab.workspace import Workspace
from stateloop.matrices import Array, finite_array
from stateloop.timebase import TimeBase, decays

# Two matrices are equal to within the first fraction of each entry, plus the second fraction of the
# largest entry.
_SAME, _ROUNDING = 1e-9, 1e-13
_LETTERS = ("ABCD", "abcd", "FGHJ", "GHCD", ("Phi", "Gamma", "C", "D"), ("phi", "gamma", "C", "D"))
_PERIOD = re.compile(r"T_?s|ts|T|dt|h|Ta|Te|sample_?[tT]ime")
_LOOP = re.compile(r"\bA\w*\s*-\s*(B\w*\s*\*\s*[Kk]|L\w*\s*\*\s*C)")
_DISCRETE = re.compile(r"A_?[dz]|[Pp]hi")


@dataclass(frozen=True, eq=False)
class Model:
    """A plant. C and D are None if the file has none, and `dt` if it does not say."""

    label: str
    A: Array
    B: Array
    C: Array | None
    D: Array | None
    dt: TimeBase | None

    @property
    def name(self) -> str:
        """The label without its explanation."""
        return re.sub(r", (the|an?|with) .*", "", self.label)


def as_matrix(value: Any) -> Array | None:
    """A real, finite matrix, or None for any other value."""
    array = as_numbers(value)
    return None if array is None or array.imag.any() else array.real


def as_numbers(value: Any) -> Array | None:
    """A finite complex matrix, or None for any other value."""
    if not isinstance(value, np.ndarray | np.number | int | float | complex):
        return None
    try:
        array = np.atleast_2d(finite_array(value, "", real=False))
    except StateloopError:
        return None
    return array if array.size and array.ndim == 2 else None


def variable(workspace: Workspace, name: str) -> Array | None:
    """A variable, if it is known and a real matrix."""
    return as_matrix(workspace[name]) if name in workspace else None


def same(first: Array | None, second: Array | None) -> bool:
    """Whether two matrices are equal up to rounding."""
    if first is None or second is None or first.shape != second.shape:
        return False
    return np.allclose(first, second, _SAME, _ROUNDING * np.abs(second).max(initial=0))


def contains(whole: Array, part: Array) -> bool:
    """Whether `part` is the top-left or the bottom-right block of `whole`."""
    rows, columns = part.shape
    return same(whole[:rows, :columns], part) or same(whole[-rows:, -columns:], part)


def systems(workspace: Workspace) -> Iterator[tuple[str, control.StateSpace]]:
    """The state-space systems that a script builds, and those that its variables hold."""
    for call in workspace._calls:
        if call.results and call.function in ("ss", "c2d") and _is_dynamic(call.results[0]):
            yield f"the {call.function} of line {call.line}", call.results[0]
    for name, value in workspace.items():
        if _is_dynamic(value):
            yield name, value


def periods(workspace: Workspace) -> list[float]:
    """The values of the variables that are named like a sample time."""
    found = (variable(workspace, name) for name in workspace if _PERIOD.fullmatch(name))
    return [v.item() for v in found if v is not None and v.size == 1 and v.item() > 0]


def plants(
    workspace: Workspace, source: Source, name: str | None
) -> tuple[list[Model], ModelFileError | None]:
    """The open-loop models, the likeliest plant first, and why `chosen_plant` has none."""
    found, fault = [], None
    try:
        plant = chosen_plant(workspace, name)
        if (loop := exported_loop(workspace)) is not None:
            return [_as_exported(plant, sample_time(loop["Ts"]))], None
        found.append(_model_of(plant.origin, plant, plant.dt or (0 if name else None)))
    except ModelFileError as error:
        if name is not None:
            raise
        fault = error
    found += [_model_of(label, system, system.dt) for label, system in systems(workspace)]
    found += _models_by_name(workspace)

    models: list[Model] = []
    for model in found:
        twin = next((m for m in models if same(m.A, model.A) and same(m.B, model.B)), None)
        if twin is None:
            models.append(model)
        elif not twin.dt and model.dt is not None:
            models[models.index(twin)] = replace(twin, dt=model.dt)
    keep = models[0] if name else None
    models = _open_loops(models, workspace, keep)
    loops = _written_as_loops(workspace, source)
    models = [m for m in models if m is keep or not any(same(m.A, A) for A in loops)] or models
    return [_with_time_base(model, models, workspace) for model in models], fault


def _as_exported(plant: FilePlant, dt: TimeBase) -> Model:
    """The plant of an exported loop, discretised by zero-order hold if the loop is sampled."""
    if dt and not plant.dt:
        return _model_of(f"{plant.origin} sampled every {dt:g} s (loop.Ts)", plant.sampled(dt), dt)
    return _model_of(plant.origin, plant, plant.dt)


def time_base_of(A: Array, models: list[Model], workspace: Workspace) -> TimeBase | None:
    """The time base of the plant that A equals, augments or discretises."""
    for fits in (same, contains):
        for model in models:
            if model.dt is not None and (fits(A, model.A) or fits(A.T, model.A)):
                return model.dt
    return _sampling_period(A, models, workspace) or _sampling_period(A.T, models, workspace)


def _written_as_loops(workspace: Workspace, source: Source) -> list[Array]:
    """The state matrices that a script writes as A − B*K or A − L*C, whatever K was at the time."""
    loops = []
    for call in workspace._calls:
        if call.function == "ss" and call.results and len(call.arguments) >= 4:
            written = call.texts[0].strip()
            earlier = [s.code for s in source.assignments(written) if s.line <= call.line]
            if _LOOP.search(earlier[-1] if earlier else written):
                loops.append(call.results[0].A)
    return loops


def _is_dynamic(value: Any) -> bool:
    return isinstance(value, control.StateSpace) and all(
        as_matrix(M) is not None for M in (value.A, value.B, value.C, value.D)
    )


def _model_of(label: str, system: Any, dt: TimeBase | None) -> Model:
    return Model(label, system.A, system.B, system.C, system.D, dt)


def _models_by_name(workspace: Workspace) -> Iterator[Model]:
    """Matrices with the same ending, such as Ad and Bd."""
    for letters in _LETTERS:
        for name in sorted((n for n in workspace if n.startswith(letters[0])), key=len):
            ending = name.removeprefix(letters[0])
            A, B, C, D = (variable(workspace, letter + ending) for letter in letters)
            if A is None or B is None or A.shape != (len(B), len(B)):
                continue
            # Single numbers called a and b, or F and G, are far more often parameters.
            if len(A) == 1 and letters != "ABCD":
                continue
            if C is None:
                C, D = (variable(workspace, letter) for letter in letters[2:])
            if C is None or C.shape[1] != len(A):
                C = D = None
            elif D is None or D.shape != (len(C), B.shape[1]):
                D = np.zeros((len(C), B.shape[1]))
            known = periods(workspace) if _DISCRETE.fullmatch(name) else []
            yield Model(f"{name} and {letters[1]}{ending}", A, B, C, D, known[0] if known else None)


def _open_loops(models: list[Model], workspace: Workspace, keep: Model | None) -> list[Model]:
    """Drop each model that is a closed loop of another, but pass its time base on to that plant."""
    values = [*workspace.values(), *(r for call in workspace._calls for r in call.results)]
    gains = [G for G in map(as_matrix, values) if G is not None and G.any()]
    A = variable(workspace, "A")
    kept: list[Model] = []
    # With either feedback sign allowed, a plant and its closed loop are each a closed loop of the
    # other, so the likelier plant is sorted first.
    for model in sorted(
        models,
        key=lambda m: (m is not keep, not same(m.A, A) or _overwrites_plant(m, models, gains)),
    ):
        parent = next((m for m in kept if _is_closed_loop_of(model, m, gains, (1, -1))), None)
        if parent is None:
            kept.append(model)
        elif parent.dt is None:
            kept[kept.index(parent)] = replace(parent, dt=model.dt)
    order = [id(model.A) for model in models]
    return sorted(kept, key=lambda model: order.index(id(model.A)))


def _overwrites_plant(model: Model, models: list[Model], gains: list[Array]) -> bool:
    """Whether the script has put a closed loop in the place of A, after it built the plant."""
    earlier = models[: models.index(model)]
    return any(_is_closed_loop_of(model, m, gains, (1,)) and _decays(model) for m in earlier)


def _decays(model: Model) -> bool:
    poles = np.linalg.eigvals(model.A)
    return bool(decays(poles, 0).all() or decays(poles, True).all())


def _is_closed_loop_of(
    loop: Model, plant: Model, gains: list[Array], signs: tuple[int, ...]
) -> bool:
    n = len(plant.A)
    changes = [plant.B @ G for G in gains if G.shape == plant.B.T.shape]
    if plant.C is not None:
        changes += [G @ plant.C for G in gains if G.shape == plant.C.T.shape]
    return any(
        same(loop.A[:n, :n], plant.A - sign * change)
        for change in changes
        for sign in signs
        if change.any()
    )


def _with_time_base(model: Model, models: list[Model], workspace: Workspace) -> Model:
    if model.dt is not None:
        return model
    return replace(model, dt=time_base_of(model.A, models, workspace))


def _sampling_period(A: Array, models: list[Model], workspace: Workspace) -> float | None:
    for model in (m for m in models if not m.dt and not same(m.A, A)):
        for period in periods(workspace):
            exact = zero_order_hold(model.A, model.B, period)[0]
            euler = np.eye(len(model.A)) + period * model.A
            if any(np.isfinite(M).all() and contains(A, M) for M in (exact, euler)):
                return period
    return None
