"""The sections of a script that find each K, L and Nbar, and compare it with ours."""

from dataclasses import replace

import numpy as np

from stateloop.blocks.disturbance_observer import DisturbanceObserver
from stateloop.blocks.equations import Free
from stateloop.blocks.gains import Nbar
from stateloop.blocks.observer import OBSERVER_METHODS
from stateloop.blocks.reduced_observer import ReducedOrderObserver
from stateloop.blocks.routing import pick_positions
from stateloop.designers.designer import Designer
from stateloop.designers.kalman import Kalman
from stateloop.designers.lqr import LQR
from stateloop.diagrams.analysis.loop_structure import LoopGain
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.assembly import single_rate
from stateloop.diagrams.model.influence import add_probe, between, influence, isolate, only
from stateloop.diagrams.model.network import Network, Part
from stateloop.diagrams.synthesis.feedback import Feedback
from stateloop.diagrams.synthesis.reference import Reference, read_reference, reference_model
from stateloop.errors import StateloopError
from stateloop.matlab.exporting import optimal, synthesis
from stateloop.matlab.exporting.comparing import Checks
from stateloop.matlab.exporting.exported_loop import ExportedLoop
from stateloop.matlab.exporting.lexicon import Lexicon
from stateloop.matlab.exporting.models import Letters
from stateloop.matlab.exporting.syntax import Page, assignment, indices
from stateloop.matlab.exporting.synthesis import Answer, Pair
from stateloop.matlab.exporting.wiring import write_model
from stateloop.matrices import Array
from stateloop.steady import steady_state
from stateloop.timebase import TimeBase
from stateloop.values import overrides

# A user's designer that misses its own poles by more was not placing them.
_PLACED = 1e-9
# Where B·K is this small beside A, K is a rounded zero and has no digits to compare.
_NO_GAIN = 1e-9
# Two ways to one steady-state gain agree this well.
_SAME_GAIN = 1e-9
# The free signal that stands for an Nbar's input. No user's name starts with a dot.
_BYPASS = ".r"


class Gains:
    """Writes each gain once, after those that its own design needs."""

    def __init__(self, export: ExportedLoop, page: Page, checks: Checks) -> None:
        self.export, self.page, self.checks = export, page, checks
        self.designed, self.names = export.designed, export.gain_names(page.names)
        self.words = Lexicon(export, page, self.names, self.write)
        self.ideal = export.structure.ideal
        self._done: set[str] = set()

    def write_all(self) -> None:
        given = [n for n in self.names if n not in self.designed.designs]
        if plain := [name for name in given if name not in self.export.structure.observers]:
            self.page.section("Gains that were given as numbers")
        for name in (*plain, *self.names):
            self.write(name)

    def write(self, name: str) -> str:
        """The variable of a gain, which the script holds from here on."""
        if name not in self._done:
            self._done.add(name)
            if name in self.export.structure.observers:
                self._observer(self.export.structure.observers[name])
            elif name not in self.designed.designs:
                self._write_numbers(name)
            elif isinstance(block := self.words.blocks[name], Nbar):
                self._reference(name, block)
            else:
                self._feedback(self.export.structure.controllers[name])
        return self.names[name]

    def _write_numbers(self, name: str, why: str = "") -> None:
        self.page.comment(f'The block "{name}"{why}.')
        self.page.code(assignment(self.names[name], self.export.gain(name)))

    def _is_foreign(self, gain: LoopGain) -> bool:
        """Write a gain as numbers if MATLAB has no way to it."""
        designer, design = gain.designer, gain.design
        if design is not None and (
            (isinstance(designer, LQR | Kalman) and "P" in design.details)
            or (
                design.requested is not None
                and (isinstance(designer, Designer) or design.error <= _PLACED)
            )
        ):
            return False
        why = f", as {type(designer).__name__} gave it. The script cannot repeat that design"
        self._write_numbers(gain.name, why if design else ", whose gain was given as numbers")
        return True

    def _feedback(self, gain: LoopGain) -> None:
        name, page, K = gain.name, self.page, self.names[gain.name]
        opened, feedback = self.ideal.opened([name]), gain.feedback
        assert feedback is not None
        network = self._prepare_path(opened, feedback.blocks, name, Port(name, "u"))
        page.section(f"State feedback {K}")
        if self._is_foreign(gain):
            return
        page.comment(f'The block "{name}" acts on {", ".join(feedback.problem.states)}.')
        pair, reading, direct = self._textbook_pair(name, feedback), None, None
        if pair is None:
            page.comment(
                f"The loop is cut at the output of {K}, and observers are taken to be perfect. "
                "Each signal is a matrix on the states and that output."
            )
            A, B, C, D = (page.names.fresh(f"{letter}cut") for letter in "ABCD")
            ports = [Port(name, "y")], [Port(name, "u")]
            write_model(self.words, network, *ports, [A, B, C, D], ideal=True)
            rows = "" if gain.problem.reading is None else f"({indices(feedback.entries)}, :)"
            page.comment(f"In the coordinates of its input, and with the sign of u = -{K}*x:")
            pair = Pair(
                page.define("Aa", f"{C}{rows}*{A}/{C}{rows}"), page.define("Ba", f"-{C}{rows}*{B}")
            )
            reading = page.define("Ca", f"{C}/{C}{rows}") if rows else None
            direct = f"{D}{rows}" if feedback.direct[feedback.entries].any() else None
        if isinstance(gain.designer, LQR):
            answer = optimal.write_lqr(page, gain.designer, gain, pair, reading)
        else:
            answer = synthesis.write_placement(page, gain, pair)
        m, width = feedback.direct.T.shape
        if not (reading or direct):
            page.code(f"{K} = {answer.G};")
            self._compare(gain, answer, f"{pair.A} - {pair.B}*{{}}")
            return
        columns = f"(:, {indices(feedback.entries)})"
        page.comment(f"G acts on the states. {K} does the same from the signals that it reads.")
        page.code(f"G = {answer.G};", f"{K} = zeros({m}, {width});")
        page.code(f"{K}{columns} = (eye({m}) + G*{direct})\\G;" if direct else f"{K}{columns} = G;")
        G = f"{{0}}{columns}"
        G = f"((eye({m}) - {G}*{direct})\\{G})" if direct else G
        self._compare(gain, answer, f"{pair.A} - {pair.B}*{G}")

    def _textbook_pair(self, name: str, feedback: Feedback) -> Pair | None:
        """(A, B) of a plant, alone or with integrals of outputs, if that is K's whole problem."""
        plant, dt = self.export.structure.controlled_plants.get(name), feedback.problem.dt
        if plant is None or (track := plant.integrated) is None:
            return None
        if feedback.problem.reading is not None or feedback.direct.any():
            return None
        page, model = self.page, self.words.models.in_time_base(plant.name, bool(dt))
        n, k = len(plant.model.A), len(track)
        if not k:
            return Pair(model.A, model.B)
        C, D = _output_rows(model, track)
        Ts, own = "Ts*" if dt and dt is not True else "", f"eye({k})" if dt else f"zeros({k})"
        page.comment("The plant with the integral z of y - r.")
        return Pair(
            page.define("Aa", f"[{model.A}, zeros({n}, {k}); {Ts}{C}, {own}]"),
            page.define("Ba", f"[{model.B}; {Ts}{D}]"),
        )

    def _observer(self, gain: LoopGain) -> None:
        name, page, words = gain.name, self.page, self.words
        block, L, problem = words.blocks[name], self.names[name], gain.problem
        if overrides(block, *OBSERVER_METHODS):
            raise StateloopError(
                f"{name} is a {type(block).__name__}, whose own equations cannot be written as a script. "
                "write_mat exports its gain and the whole loop."
            )
        page.section(f"Observer gain {L}")
        model = words.models.observer_model(name)
        if isinstance(block, DisturbanceObserver):
            model = words.models.with_disturbance(name, block)
        words.estimated[name] = model
        A, C = model.A, model.C
        if isinstance(block, ReducedOrderObserver):
            E, _, N = words.partitions[name] = words.models.partition(name)
            A, C = page.define("Ar", f"{E}*{A}*{N}"), page.define("Cr", f"{C}*{A}*{N}")
        if self._is_foreign(gain):
            return
        assert problem.estimation is not None
        seen = f"{C}*{A}" if problem.estimation.current else C
        pair = Pair(f"{A}'", f"({seen})'" if problem.estimation.current else f"{C}'")
        page.comment(f'The error of the block "{name}" follows {A} - {L}*{seen}.')
        if isinstance(gain.designer, Kalman):
            answer = optimal.write_kalman(page, gain.designer, gain, A, C)
        elif isinstance(gain.designer, LQR):
            answer = optimal.write_lqr(page, gain.designer, gain, pair, None)
        else:
            answer = synthesis.write_placement(page, gain, pair)
        page.code(f"{L} = ({answer.G})';" if answer.G.endswith("'") else f"{L} = {answer.G}';")
        self._compare(gain, answer, f"{A} - {{}}*{seen}")

    def _compare(self, gain: LoopGain, answer: Answer, closed: str) -> None:
        """`closed` is the text of the matrix whose poles are set, with {} for the gain."""
        page, checks, problem = self.page, self.checks, gain.problem
        variable = self.names[gain.name]
        assert gain.G is not None and gain.poles is not None
        ours = page.define(f"{variable}_stateloop", self.export.gain(gain.name))
        moved = problem.B @ gain.G
        poles = answer.poles or page.define(f"poles_{variable}", gain.poles)
        if answer.unique and np.abs(moved).max() > _NO_GAIN * np.abs(problem.A).max():
            checks.row(variable, f"gain_gap({variable}, {ours})")
        elif answer.unique:
            checks.row(variable, f"gain_gap({closed.format(variable)}, {closed.format(ours)})")
        value = problem.A - moved
        checks.poles(f"poles under {variable}", closed.format(variable), poles, value, problem.dt)
        if not answer.unique:
            page.comment(
                "Many gains give these poles, each with its own response. So the poles are "
                "compared under both gains, and the script goes on with stateloop's."
            )
            checks.poles(f"poles under {ours}", closed.format(ours), poles, value, problem.dt)
            page.code(f"{variable} = {ours};")

    def _reference(self, name: str, block: Nbar) -> None:
        page, Nbar, value = self.page, self.names[name], self.export.gain(name)
        plant = self.designed.checked.roles.tracked[name]
        steady = self.designed.designs[name].details["steady_state_gain"]
        # An Nbar inside the loop of a designed K was found while the observers were still perfect.
        reference = read_reference(self.designed.linear.opened([name]), name, plant, block.track)
        ideal = not _has_gain(reference, steady)
        if ideal:
            reference = read_reference(self.ideal.opened([name]), name, plant, block.track)
        whole = (self.ideal if ideal else self.designed.linear).opened([name])
        network = self._prepare_path(
            whole, reference.blocks, name, reference.output, real=not ideal
        )
        bypass = None
        if "bypass_gain" in self.designed.designs[name].details:
            bypass = self._bypass_network(whole, name, reference.output, ideal)
        track = pick_positions(block.track or slice(None), network.width(reference.output), plant)
        model = reference_model(reference)
        dt = model.dt

        page.section(f"Reference gain {Nbar}")
        page.comment(f'The block "{name}" makes the steady-state gain to the tracked outputs 1.')
        if textbook := self._textbook_loop(plant, track, steady, bool(dt)):
            G = _steady_state_text(textbook, len(self.words.models.own[plant].plant.A), dt)
        else:
            page.comment(f"The loop from the output of {Nbar}, without integral action.")
            G = self._write_steady_state(network, name, reference.output, track, "ref", ideal)
        inverse = f"{'inv' if len(value) == len(track) else 'pinv'}({G})"
        share = ""
        if bypass is None:
            page.code(f"{Nbar} = {inverse};")
        else:
            inverse = page.define("Ginv", inverse)
            page.comment(f"The reference also reaches the outputs on a path without {Nbar}.")
            H = page.define(
                "Hby",
                self._write_steady_state(bypass, _BYPASS, reference.output, track, "by", ideal),
            )
            page.code(f"{Nbar} = {inverse}*(eye({len(track)}) - {H});")
            page.comment(
                f"{Nbar} may be a rounded zero, so it is compared with that path's share added."
            )
            share = f" + {inverse}*{H}"
        ours = page.define(f"{Nbar}_stateloop", value)
        self.checks.reference(Nbar, f"gain_gap({Nbar}{share}, {ours}{share})", model)

    def _bypass_network(self, network: Network, name: str, end: Port, ideal: bool) -> Network:
        """What lies between an Nbar's input, as a free signal, and a port, without that Nbar."""
        wire, start = network.wires[Port(name, "u")], Port(_BYPASS, "y")
        network = network.with_parts(
            {
                _BYPASS: Part({}, {"y": network.width(wire)}, Free()),
                name: replace(network.parts[name], inputs={}),
            },
            {target: start for target, source in network.wires.items() if source == wire},
        )
        return self._prepare_path(
            network, isolate(network, start, end)[1], _BYPASS, end, real=not ideal
        )

    def _write_steady_state(
        self, network: Network, start: str, end: Port, track: list[int], suffix: str, ideal: bool
    ) -> str:
        """Write the model from a block's output to a port, and return its steady-state gain."""
        A, B, C, D = letters = [self.page.names.fresh(letter + suffix) for letter in "ABCD"]
        write_model(self.words, network, [Port(start, "y")], [end], letters, ideal=ideal)
        if track != list(range(network.width(end))):
            C, D = (f"{matrix}({indices(track)}, :)" for matrix in (C, D))
        assembly = single_rate(network)
        return _steady_state_text([A, B, C, D], assembly.order, assembly.dt)

    def _textbook_loop(
        self, plant: str, track: list[int], steady: Array, discrete: bool
    ) -> list[str] | None:
        """A − BK, B, C − DK and D, if they have the steady-state gain of the loop as drawn."""
        if plant not in self.words.models.own or set(self.export.dynamic) - {
            plant,
            *self.export.structure.observers,
        }:
            return None
        model = self.words.models.in_time_base(plant, discrete)
        P = model.plant
        for name, gain in self.export.structure.controllers.items():
            K = self.export.gain(name)
            if name not in self._done or name not in self.names or K.shape != P.B.T.shape:
                continue
            loop = P.A - P.B @ K, P.B, (P.C - P.D @ K)[track], P.D[track]
            found = steady_state(*loop, gain.problem.dt)
            if found.exists and _agree(found.gain, steady):
                (C, D), variable = _output_rows(model, track), self.names[name]
                C = f"({C} - {D}*{variable})" if model.direct else C
                return [f"({model.A} - {model.B}*{variable})", model.B, C, D]
        return None

    def _prepare_path(
        self, network: Network, blocks: list[str], name: str, end: Port, *, real: bool = False
    ) -> Network:
        """Only what lies between a gain and a port. The designs in there are written first."""
        others = [other for other in self.names if other in self.designed.designs and other != name]
        others = [other for other in others if other not in self.designed.estimates]
        kept = only(network, blocks)
        graph = influence(add_probe(kept, ".end", end), also=[*others, *self.designed.estimates])
        graph.remove_edges_from(list(graph.in_edges(name)))
        inside = between(graph, name, [".end"])
        for other in self.names:
            if other in inside and (other in others or real):
                self.write(other)
        return kept.opened(other for other in others if other not in inside)


def _steady_state_text(letters: list[str], n: int, dt: TimeBase) -> str:
    A, B, C, D = letters
    return f"{D} + {C}*((eye({n}) - {A})\\{B})" if dt else f"{D} - {C}*({A}\\{B})"


def _output_rows(model: Letters, track: list[int]) -> tuple[str, str]:
    rows = "" if track == list(range(len(model.plant.C))) else f"({indices(track)}, :)"
    return model.C + rows, model.D + rows


def _has_gain(reference: Reference, steady: Array) -> bool:
    try:
        found = steady_state(*reference_model(reference))
    except StateloopError:
        return False
    return found.exists and _agree(found.gain, steady)


def _agree(first: Array, second: Array) -> bool:
    return first.shape == second.shape and bool(
        np.abs(first - second).max() <= _SAME_GAIN * np.abs(second).max()
    )
