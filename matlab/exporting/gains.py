"""The sections of a script that find each K, L and Nbar, and compare it with ours."""

import numpy as np

from stateloop.blocks.disturbance_observer import DisturbanceObserver
from stateloop.blocks.gains import Nbar
from stateloop.blocks.reduced_observer import ReducedOrderObserver
from stateloop.blocks.routing import pick_positions
from stateloop.designers.designer import Designer
from stateloop.designers.kalman import Kalman
from stateloop.designers.lqr import LQR
from stateloop.diagrams.analysis.loop_structure import LoopGain
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.influence import add_probe, between, influence, only
from stateloop.diagrams.model.network import Network
from stateloop.diagrams.synthesis.estimates import with_perfect_observers
from stateloop.diagrams.synthesis.feedback import Feedback, read_feedback
from stateloop.diagrams.synthesis.reference import Reference, read_reference, reference_model
from stateloop.errors import StateloopError
from stateloop.matlab.exporting import optimal, synthesis
from stateloop.matlab.exporting.comparing import Checks
from stateloop.matlab.exporting.lexicon import Lexicon
from stateloop.matlab.exporting.models import Letters, same
from stateloop.matlab.exporting.subject import Subject
from stateloop.matlab.exporting.syntax import Page, assignment, indices
from stateloop.matlab.exporting.synthesis import Answer, Pair
from stateloop.matlab.exporting.wiring import write_model
from stateloop.matrices import Array
from stateloop.steady import steady_state

# A user's designer that misses its own poles by more was not placing them.
_PLACED = 1e-9
# Where B·K is this small beside A, K is a rounded zero and has no digits to compare.
_NO_GAIN = 1e-9
# Two ways to one steady-state gain agree this well.
_SAME_GAIN = 1e-9


class Gains:
    """Writes each gain once, after those that its own design needs."""

    def __init__(self, subject: Subject, page: Page, checks: Checks) -> None:
        self.subject, self.page, self.checks = subject, page, checks
        self.designed, self.names = subject.designed, subject.gain_names(page.names)
        self.words = Lexicon(subject, page, self.names, self.written)
        self.ideal = with_perfect_observers(self.designed.linear, self.designed.estimates)
        self._done: set[str] = set()

    def write_all(self) -> None:
        given = [n for n in self.names if n not in self.designed.designs]
        if plain := [name for name in given if name not in self.subject.parts.observers]:
            self.page.section("Gains that were given as numbers")
        for name in (*plain, *self.names):
            self.written(name)

    def written(self, name: str) -> str:
        """The variable of a gain, which the script holds from here on."""
        if name not in self._done:
            self._done.add(name)
            if name in self.subject.parts.observers:
                self._observer(self.subject.parts.observers[name])
            elif name not in self.designed.designs:
                self._given(name)
            elif isinstance(block := self.words.blocks[name], Nbar):
                self._reference(name, block)
            else:
                self._feedback(self.subject.parts.controllers[name])
        return self.names[name]

    def _given(self, name: str, why: str = "") -> None:
        self.page.comment(f'The block "{name}"{why}.')
        self.page.code(assignment(self.names[name], self.subject.gain(name)))

    def _is_foreign(self, placement: LoopGain) -> bool:
        """Write a gain as numbers if MATLAB has no way to it."""
        designer, design = placement.designer, placement.design
        if design is not None and (
            isinstance(designer, LQR | Kalman)
            or (
                design.requested is not None
                and (isinstance(designer, Designer) or design.error <= _PLACED)
            )
        ):
            return False
        why = f", as {type(designer).__name__} gave it. The script cannot repeat that design"
        self._given(placement.name, why if design else ", whose gain was given as numbers")
        return True

    def _feedback(self, placement: LoopGain) -> None:
        name, page, K = placement.name, self.page, self.names[placement.name]
        opened = self.ideal.opened([name])
        feedback = read_feedback(opened, influence(opened, also=self.designed.estimates), name)
        network = self._needed(opened, feedback.blocks, name, Port(name, "u"))
        page.section(f"State feedback {K}")
        if self._is_foreign(placement):
            return
        page.comment(f'The block "{name}" acts on {", ".join(feedback.problem.states)}.')
        pair, reading, direct = self._textbook_pair(feedback), None, None
        if pair is None:
            page.comment(
                f"The loop is cut at the output of {K}, and observers are taken to be perfect. "
                "Each signal is a matrix on the states and that output."
            )
            A, B, C, D = (page.names.fresh(f"{letter}cut") for letter in "ABCD")
            ports = [Port(name, "y")], [Port(name, "u")]
            write_model(self.words, network, *ports, [A, B, C, D], ideal=True)
            rows = "" if placement.problem.reading is None else f"({indices(feedback.entries)}, :)"
            page.comment(f"In the coordinates of its input, and with the sign of u = -{K}*x:")
            pair = Pair(
                page.define("Aa", f"{C}{rows}*{A}/{C}{rows}"), page.define("Ba", f"-{C}{rows}*{B}")
            )
            reading = page.define("Ca", f"{C}/{C}{rows}") if rows else None
            direct = f"{D}{rows}" if feedback.direct[feedback.entries].any() else None
        if isinstance(placement.designer, LQR):
            answer = optimal.regulated(page, placement.designer, placement, pair, reading)
        else:
            answer = synthesis.placed(page, placement, pair)
        m, width = feedback.direct.T.shape
        if not (reading or direct):
            page.code(f"{K} = {answer.G};")
            self._compare(placement, answer, f"{pair.A} - {pair.B}*{{}}")
            return
        columns = f"(:, {indices(feedback.entries)})"
        page.comment(f"G acts on the states. {K} does the same from the signals that it reads.")
        page.code(f"G = {answer.G};", f"{K} = zeros({m}, {width});")
        page.code(f"{K}{columns} = (eye({m}) + G*{direct})\\G;" if direct else f"{K}{columns} = G;")
        G = f"{{0}}{columns}"
        G = f"((eye({m}) - {G}*{direct})\\{G})" if direct else G
        self._compare(placement, answer, f"{pair.A} - {pair.B}*{G}")

    def _textbook_pair(self, feedback: Feedback) -> Pair | None:
        """(A, B) of a plant, alone or with integrals of outputs, if that is K's whole problem."""
        problem, page, models = feedback.problem, self.page, self.words.models
        plants = [block for block in feedback.blocks if block in models.own]
        if len(plants) != 1 or problem.reading is not None or feedback.direct.any():
            return None
        plant, dt = models.own[plants[0]].plant, problem.dt
        if dt and not self.designed.linear.parts[plants[0]].dt:
            plant = plant.sampled(dt)
        (n, m), k = plant.B.shape, len(problem.A) - len(plant.A)
        outputs = (dt or 1) * np.hstack([plant.C, plant.D])
        if problem.B.shape[1] != m or k < 0:
            return None
        drawn = np.hstack([problem.A[:, :n], problem.B])
        track = [next((i for i, y in enumerate(outputs) if same(y, z)), -1) for z in drawn[n:]]
        integrals = np.eye(n + k, k, -n) * bool(dt)
        if -1 in track or not (
            same(drawn[:n], np.hstack([plant.A, plant.B])) and same(problem.A[:, n:], integrals)
        ):
            return None
        model = models.in_time_base(plants[0], bool(dt))
        if not k:
            return Pair(model.A, model.B)
        C, D = _tracked(model, track)
        Ts, own = "Ts*" if dt and dt is not True else "", f"eye({k})" if dt else f"zeros({k})"
        page.comment("The plant with the integral z of y - r.")
        return Pair(
            page.define("Aa", f"[{model.A}, zeros({n}, {k}); {Ts}{C}, {own}]"),
            page.define("Ba", f"[{model.B}; {Ts}{D}]"),
        )

    def _observer(self, placement: LoopGain) -> None:
        name, page, words = placement.name, self.page, self.words
        block, L, problem = words.blocks[name], self.names[name], placement.problem
        page.section(f"Observer gain {L}")
        model = words.models.observed(name)
        if isinstance(block, DisturbanceObserver):
            model = words.models.augmented(name, block)
        words.estimated[name] = model
        A, C = model.A, model.C
        if isinstance(block, ReducedOrderObserver):
            E, _, N = words.partitions[name] = words.models.partition(name)
            A, C = page.define("Ar", f"{E}*{A}*{N}"), page.define("Cr", f"{C}*{A}*{N}")
        if self._is_foreign(placement):
            return
        assert problem.estimation is not None
        seen = f"{C}*{A}" if problem.estimation.current else C
        pair = Pair(f"{A}'", f"({seen})'" if problem.estimation.current else f"{C}'")
        page.comment(f'The error of the block "{name}" follows {A} - {L}*{seen}.')
        if isinstance(placement.designer, Kalman):
            answer = optimal.filtered(page, placement.designer, placement, A, C)
        elif isinstance(placement.designer, LQR):
            answer = optimal.regulated(page, placement.designer, placement, pair, None)
        else:
            answer = synthesis.placed(page, placement, pair)
        page.code(f"{L} = ({answer.G})';" if answer.G.endswith("'") else f"{L} = {answer.G}';")
        self._compare(placement, answer, f"{A} - {{}}*{seen}")

    def _compare(self, placement: LoopGain, answer: Answer, closed: str) -> None:
        """`closed` is the text of the matrix whose poles are set, with {} for the gain."""
        page, checks, problem = self.page, self.checks, placement.problem
        gain = self.names[placement.name]
        assert placement.G is not None and placement.poles is not None
        ours = page.define(f"{gain}_stateloop", self.subject.gain(placement.name))
        moved = problem.B @ placement.G
        poles = answer.poles or page.define(f"poles_{gain}", placement.poles)
        if answer.unique and np.abs(moved).max() > _NO_GAIN * np.abs(problem.A).max():
            checks.row(gain, f"gain_gap({gain}, {ours})")
        elif answer.unique:
            checks.row(gain, f"gain_gap({closed.format(gain)}, {closed.format(ours)})")
        value = problem.A - moved
        checks.poles(f"poles under {gain}", closed.format(gain), poles, value, problem.dt)
        if not answer.unique:
            page.comment(
                "Many gains give these poles, each with its own response. So the poles are "
                "compared under both gains, and the script goes on with stateloop's."
            )
            checks.poles(f"poles under {ours}", closed.format(ours), poles, value, problem.dt)
            page.code(f"{gain} = {ours};")

    def _reference(self, name: str, block: Nbar) -> None:
        page, Nbar, value = self.page, self.names[name], self.subject.gain(name)
        plant = self.designed.checked.roles.tracked[name]
        steady = self.designed.designs[name].details["steady_state_gain"]
        # An Nbar inside the loop of a designed K was found while the observers were still perfect.
        reference = read_reference(self.designed.linear.opened([name]), name, plant, block.track)
        ideal = not _has_gain(reference, steady)
        if ideal:
            reference = read_reference(self.ideal.opened([name]), name, plant, block.track)
        network = (self.ideal if ideal else self.designed.linear).opened([name])
        network = self._needed(network, reference.blocks, name, reference.output, real=not ideal)
        track = pick_positions(block.track or slice(None), network.width(reference.output), plant)
        model = reference_model(reference)
        dt = model.dt

        page.section(f"Reference gain {Nbar}")
        page.comment(f'The block "{name}" makes the steady-state gain to the tracked outputs 1.')
        if textbook := self._textbook_loop(plant, track, steady, bool(dt)):
            A, B, C, D = textbook
            n = len(self.words.models.own[plant].plant.A)
        else:
            page.comment(f"The loop from the output of {Nbar}, without integral action.")
            A, B, C, D = letters = [page.names.fresh(f"{letter}ref") for letter in "ABCD"]
            ports = [Port(name, "y")], [reference.output]
            write_model(self.words, network, *ports, letters, ideal=ideal)
            n = len(model.A)
            if track != list(range(network.width(reference.output))):
                C, D = (f"{matrix}({indices(track)}, :)" for matrix in (C, D))
        dc = f"{D} + {C}*((eye({n}) - {A})\\{B})" if dt else f"{D} - {C}*({A}\\{B})"
        page.code(f"{Nbar} = {'inv' if len(value) == len(track) else 'pinv'}({dc});")
        self.checks.reference(Nbar, page.define(f"{Nbar}_stateloop", value), model)

    def _textbook_loop(
        self, plant: str, track: list[int], steady: Array, discrete: bool
    ) -> list[str] | None:
        """A − BK, B, C − DK and D, if they have the steady-state gain of the loop as drawn."""
        if plant not in self.words.models.own or set(self.subject.dynamic) - {
            plant,
            *self.subject.parts.observers,
        }:
            return None
        model = self.words.models.in_time_base(plant, discrete)
        P = model.plant
        for name, placement in self.subject.parts.controllers.items():
            K = self.subject.gain(name)
            if name not in self._done or name not in self.names or K.shape != P.B.T.shape:
                continue
            loop = P.A - P.B @ K, P.B, (P.C - P.D @ K)[track], P.D[track]
            found = steady_state(*loop, placement.problem.dt)
            if found.exists and _agree(found.gain, steady):
                (C, D), gain = _tracked(model, track), self.names[name]
                C = f"({C} - {D}*{gain})" if model.direct else C
                return [f"({model.A} - {model.B}*{gain})", model.B, C, D]
        return None

    def _needed(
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
                self.written(other)
        return kept.opened(other for other in others if other not in inside)


def _tracked(model: Letters, track: list[int]) -> tuple[str, str]:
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
