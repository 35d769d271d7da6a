"""The matrices of plants and of observers' models, stated once and sampled by c2d."""

from dataclasses import dataclass, replace

import numpy as np

from stateloop.blocks.disturbance_observer import DisturbanceObserver
from stateloop.blocks.equations import Linear
from stateloop.blocks.linear_model import linear_model
from stateloop.blocks.reduced_observer import _partition
from stateloop.blocks.state_space import Plant, StateSpace, TransferFunction
from stateloop.designers.problem import default_states
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.assembly import assemble
from stateloop.diagrams.model.network import Part
from stateloop.matlab.exporting.exported_loop import ExportedLoop
from stateloop.matlab.exporting.syntax import Page, indices, number, stem
from stateloop.matlab.functions.arguments import as_Ts
from stateloop.matrices import Array
from stateloop.wording import listing

# Two ways to the same matrix differ by rounding alone.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Letters:
    """What a model's matrices are called in the script. `plant` holds their values here."""

    plant: Plant
    A: str
    B: str
    C: str
    D: str
    E: str | None = None

    @property
    def direct(self) -> str | None:
        """D, unless it is zero."""
        return self.D if self.plant.D.any() else None


def same(first: Array, second: Array) -> bool:
    """Whether two matrices are one, entry by entry."""
    return first.shape == second.shape and np.allclose(first, second, _ROUNDING, 0)


def output_rows(part: Part) -> dict[str, Array]:
    """The rows of [C, D] for each output port of a linear part."""
    assert isinstance(part.equations, Linear)
    rows = np.hstack([part.equations.C, part.equations.D])
    return dict(
        zip(part.outputs, np.split(rows, np.cumsum([*part.outputs.values()])), strict=False)
    )


def copies_of_y(part: Part) -> list[str]:
    """A plant's first output and any that equals it, as y_abs does for small signals."""
    rows = output_rows(part)
    y, state = next(iter(rows)), np.eye(part.order, part.order + sum(part.inputs.values()))
    # Where C = I, the state is still written as x.
    return [p for p in rows if p == y or (same(rows[p], rows[y]) and not same(rows[p], state))]


class Models:
    """Writes each model where the script first needs it."""

    def __init__(self, export: ExportedLoop, page: Page) -> None:
        self.export, self.page = export, page
        self.own: dict[str, Letters] = {}
        self._sampled: dict[str, Letters] = {}
        self._observed: dict[str, Letters] = {}

    def state_plants(self) -> None:
        """The plant, then every other block that is given by A, B, C and D."""
        export, page = self.export, self.page
        blocks, dt = export.designed.checked.netlist.blocks, export.model.dt
        plants = dict(export.structure.models)
        for name, block in blocks.items():
            if isinstance(block, StateSpace) and (model := linear_model(block)) is not None:
                plants.setdefault(name, model)
        period = [f"Ts = {number(as_Ts(dt))};"] if dt else []
        for name in sorted(plants, key=lambda name: name != export.plant):
            plant, block = plants[name], blocks[name]
            discrete = export.designed.linear.parts[name].dt
            if name == export.plant:
                page.section("The plant")
            elif len(self.own) == (export.plant is not None):
                page.section("Other models")
            form = f", {block!r} in controller form" if isinstance(block, TransferFunction) else ""
            named = plant.states != default_states(len(plant.A))
            states = f", with the states {', '.join(plant.states)}" if named else ""
            page.comment(f'The block "{name}"{form}{states}.')
            own = self.own[name] = self._state(plant, export.suffix(name))
            if name == export.plant and discrete:
                page.code(*period, f"sys = ss({own.A}, {own.B}, {own.C}, {own.D}, Ts);")
                period = []
            elif name == export.plant:
                page.code(f"sys = ss({own.A}, {own.B}, {own.C}, {own.D});")
        if period:
            page.comment("The sample time of the loop.")
            page.code(*period)

    def in_time_base(self, name: str, discrete: bool) -> Letters:
        """A block's model, as a sampler sees it if `discrete`."""
        if not discrete or self.export.designed.linear.parts[name].dt:
            return self.own[name]
        if name not in self._sampled:
            self._sampled[name] = self._sample(self.own[name], self.export.suffix(name))
        return self._sampled[name]

    def observer_model(self, name: str) -> Letters:
        """An observer's model, in the observer's time base."""
        if name not in self._observed:
            self._observed[name] = self._model_of(name)
        return self._observed[name]

    def with_disturbance(self, name: str, observer: DisturbanceObserver) -> Letters:
        """An observer's model with the states of its disturbance."""
        model, page = self.observer_model(name), self.page
        entry = model.B if observer.at == "u" else model.E
        (n, m), p = model.plant.B.shape, len(model.plant.C)
        channels, order = observer._entry(model.plant).shape[1], len(observer.dynamics)
        k, pick = channels * order, ""
        page.comment("The model gains the states w of the disturbance.")
        if observer.dynamics.any() or order > 1:
            S = page.define("S", observer.dynamics)
            if model.plant.dt:
                S = f"expm({S}*Ts)" if model.plant.dt is not True else f"expm({S})"
            S = f"kron(eye({channels}), {S})" if channels > 1 else S
            pick = "*" + page.define("Cw", np.kron(np.eye(channels), np.eye(1, order)))
        else:
            S = f"eye({k})" if model.plant.dt else f"zeros({k})"
        direct = f"{model.D}{pick}" if observer.at == "u" else f"zeros({p}, {k})"
        return Letters(
            observer._augmented(model.plant),
            page.define("Aw", f"[{model.A}, {entry}{pick}; zeros({k}, {n}), {S}]"),
            page.define("Bw", f"[{model.B}; zeros({k}, {m})]"),
            page.define("Cy", f"[{model.C}, {direct}]"),
            model.D,
        )

    def partition(self, name: str) -> tuple[str, str, str]:
        """E, M and N of a reduced observer, for which x = M·Cx + N·Ex."""
        model, page = self.observer_model(name), self.page
        C, n = model.plant.C, len(model.plant.A)
        hidden = _partition(model.plant).E.argmax(axis=1)
        shown = indices(np.setdiff1d(np.arange(n), hidden))
        page.comment("Only the states w = Ew*x are estimated. Then x = My*(y - D*u) + Nw*w.")
        page.code(f"I = eye({n});")
        E = page.define("Ew", f"I({indices(hidden)}, :)")
        if len(C) + len(hidden) == n:
            M = page.define("My", f"I(:, {shown})/{model.C}(:, {shown})")
        else:
            page.code(f"W = pinv(diag(sqrt(sum({model.C}.^2, 2))), 0);")
            M = page.define("My", f"I(:, {shown})*pinv(W*{model.C}(:, {shown}))*W")
        return E, M, page.define("Nw", f"(I - {M}*{model.C})*{E}'")

    def _state(self, plant: Plant, suffix: str) -> Letters:
        A, B, C, D = (self.page.define(x + suffix, getattr(plant, x)) for x in "ABCD")
        if plant.disturbance is None:
            return Letters(plant, A, B, C, D)
        self.page.comment("The disturbance enters the state through this matrix.")
        return Letters(plant, A, B, C, D, self.page.define(f"E{suffix}", plant.disturbance))

    def _sample(self, model: Letters, suffix: str) -> Letters:
        page, plant = self.page, model.plant
        A, B = (page.names.fresh(letter + suffix) for letter in ("Ad", "Bd"))
        page.code(
            f"[{A}, {B}] = ssdata(c2d(ss({model.A}, {model.B}, {model.C}, {model.D}), Ts, 'zoh'));"
        )
        E = None
        if plant.disturbance is not None:
            E, none = page.names.fresh(f"Ed{suffix}"), (len(plant.C), plant.disturbance.shape[1])
            page.code(
                f"[~, {E}] = ssdata(c2d(ss({model.A}, {model.E}, {model.C}, zeros{none}), Ts, 'zoh'));"
            )
        return Letters(plant.sampled(self.export.model.dt), A, B, model.C, model.D, E)

    def _model_of(self, name: str) -> Letters:
        designed = self.export.designed
        estimate = designed.estimates[name]
        given, model = estimate.observer.model, estimate.model
        discrete = bool(model.dt)
        if given is None:
            return self._with_sensors(name, estimate.blocks[0], model)
        for block, own in self.own.items():
            if _same_model(own.plant, given):
                return replace(self.in_time_base(block, discrete), plant=model)
        self.page.comment(f'"{name}" has a model of its own, with {listing(given.states)}.')
        stated = self._state(given, f"_{stem(name)}")
        return self._sample(stated, f"_{stem(name)}") if discrete and not given.dt else stated

    def _with_sensors(self, name: str, feeder: str, model: Plant) -> Letters:
        own, page = self.in_time_base(feeder, bool(model.dt)), self.page
        if same(own.plant.C, model.C) and same(own.plant.D, model.D):
            return replace(own, plant=model)
        network = self.export.designed.linear
        static = assemble(network.opened(self.export.dynamic))
        (n, m), p = model.B.shape, len(own.plant.C)
        # Each output of the plant is written as a matrix on [y; x; u], and so are the sensors.
        part = network.parts[feeder]
        rows = {k: np.pad(M[:, : n + m], [(0, 0), (p, 0)]) for k, M in output_rows(part).items()}
        rows |= dict.fromkeys(copies_of_y(part), np.eye(p, p + n + m))
        sensor = static.readout([Port(name, "y")])[:, static.columns(network.outputs_of(feeder))]
        sensor = sensor @ np.vstack(list(rows.values()))
        if sensor[:, p + n :].any():
            C = f"[{own.C}; eye({n}); zeros({m}, {n})]"
            D = f"[{own.D}; zeros({n}, {m}); eye({m})]"
        elif sensor[:, p:].any():
            sensor, C, D = sensor[:, : p + n], f"[{own.C}; eye({n})]", f"[{own.D}; zeros({n}, {m})]"
        else:
            sensor, C, D = sensor[:, :p], own.C, own.D
        page.comment("The sensors give the observer these combinations of the plant's outputs.")
        S = page.define("sensors", sensor)
        return replace(
            own, plant=model, C=page.define("Cm", f"{S}*{C}"), D=page.define("Dm", f"{S}*{D}")
        )


def _same_model(first: Plant, second: Plant) -> bool:
    pairs = ((getattr(first, x), getattr(second, x)) for x in ("A", "B", "C", "D", "disturbance"))
    return first.dt == second.dt and all(np.array_equal(a, b) for a, b in pairs)
