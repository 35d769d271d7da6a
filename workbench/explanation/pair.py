"""The pair (A, B) or (A, C) of one design, its notation, and the rank test."""

from dataclasses import dataclass
from functools import cached_property

import sympy

from stateloop.designers.problem import Problem
from stateloop.designers.structure.controllability import Controllability, controllability
from stateloop.timebase import plane
from stateloop.wording import count
from stateloop.workbench.explanation import exact as ex
from stateloop.workbench.explanation.modes import BY_HAND, SHOWN
from stateloop.workbench.explanation.steps import Math, Section, symbols


@dataclass(frozen=True)
class Pair:
    """A problem with its letters. An observer's is held as the dual, and written the right way up.

    Attributes
    ----------
    a, b
        How A, and B or C, are written.
    """

    problem: Problem
    a: str
    b: str

    @property
    def dual(self) -> bool:
        return self.problem.estimation is not None

    @property
    def current(self) -> bool:
        return self.problem.estimation is not None and bool(self.problem.estimation.current)

    @property
    def gain(self) -> str:
        return "L" if self.dual else "K"

    @property
    def channel(self) -> str:
        return "output" if self.dual else "input"

    @property
    def s(self) -> str:
        return plane(self.problem.dt)

    @property
    def n(self) -> int:
        return len(self.problem.A)

    @property
    def small(self) -> bool:
        return bool(max(self.problem.B.shape) <= BY_HAND)

    @property
    def single(self) -> bool:
        return bool(self.problem.B.shape[1] == 1)

    @property
    def product(self) -> str:
        return f"L{self.b}" if self.dual else f"{self.b}K"

    @property
    def closed(self) -> str:
        return f"{self.a} − {self.product}"

    @cached_property
    def A(self) -> ex.Exact:
        return ex.exact(self.problem.A)

    @cached_property
    def B(self) -> ex.Exact:
        return ex.exact(self.problem.B)

    @cached_property
    def W(self) -> ex.Exact:
        return krylov(self.A, self.B)

    @cached_property
    def verdict(self) -> Controllability:
        return controllability(self.problem.A, self.problem.B, dt=self.problem.dt)

    def upright(self, M: ex.Exact) -> ex.Exact:
        return M.T if self.dual else M


def krylov(A: ex.Exact, B: ex.Exact) -> ex.Exact:
    """[B AB … Aⁿ⁻¹B]."""
    blocks = [B]
    for _ in range(A.rows - 1):
        blocks.append(A * blocks[-1])
    return sympy.Matrix.hstack(*blocks)


def rank_section(pair: Pair, name: str) -> Section:
    full, weak = ("observable", "detectable") if pair.dual else ("controllable", "stabilizable")
    noun = "observability" if pair.dual else "controllability"
    section, verdict = Section(f"{noun.capitalize()}: {name}"), pair.verdict
    shown = pair.small and pair.problem.B.size <= SHOWN
    if shown:
        letter = "O" if pair.dual else "W"
        section.say("The @ matrix is", noun)
        section.show("@ = @ = @", letter, _layout(pair), ex.matrix(pair.upright(pair.W)))
        shown = all(map(ex.is_short, pair.W)) and pair.W.rank() == verdict.rank
        if pair.single and pair.n > 1 and (shown or verdict.controllable):
            section.show("det @ = @", letter, ex.number(pair.W.det()))
    section.say(
        "@ is @ of @, so the pair $(@, @)$ is @.@",
        "Its rank" if shown else f"The rank of the {noun} matrix",
        str(verdict.rank),
        str(pair.n),
        pair.a,
        pair.b,
        full if verdict.controllable else f"not {full}",
        ""
        if shown
        else " The rank comes from a staircase reduction, which forms no matrix powers.",
    )
    if verdict.close_call:
        section.say("This is a close call: a change in the last digits of the data could turn it.")
    if verdict.controllable:
        return section
    modes = verdict.fixed_modes
    if len(modes) <= SHOWN:
        plural = len(modes) > 1
        section.say(
            "No $@$ moves the @ at $@ = @$: no @ @ @.",
            pair.gain,
            "modes" if plural else "mode",
            pair.s,
            ex.pole_list(modes),
            pair.channel,
            "shows" if pair.dual else "reaches",
            "them" if plural else "it",
        )
    else:
        section.say("No $@$ moves the other @.", pair.gain, count(len(modes), "mode"))
    if verdict.stabilizable:
        section.say("Every fixed mode decays by itself, so the pair is still @.", weak)
    else:
        section.say("A fixed mode does not decay, so the pair is not even @.", weak)
    return section


def _layout(pair: Pair) -> Math:
    a = pair.a
    powers = ["", a, *(f"{a}^{k}" for k in range(2, pair.n + 1))]
    if not pair.dual:
        return symbols(" & ".join(power + pair.b for power in powers[:-1]))
    c = pair.b.removesuffix(a)
    return symbols("; ".join(c + power for power in (powers[1:] if pair.current else powers[:-1])))
