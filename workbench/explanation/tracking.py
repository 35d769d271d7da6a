"""Nbar, and the zero at the origin that rules out tracking."""

import numpy as np
import sympy

from stateloop.blocks.gains import Nbar
from stateloop.blocks.state_space import Plant
from stateloop.diagrams.analysis.loop_structure import LoopStructure
from stateloop.diagrams.graph.checking import is_open
from stateloop.diagrams.model.assembly import Model
from stateloop.diagrams.synthesis.gains import Designed
from stateloop.diagrams.synthesis.reference import read_reference, reference_model
from stateloop.errors import StateloopError
from stateloop.steady import steady_state
from stateloop.timebase import origin
from stateloop.wording import count, listing
from stateloop.workbench.explanation import exact as ex
from stateloop.workbench.explanation.gains import Worked
from stateloop.workbench.explanation.modes import BY_HAND, SHOWN, fits
from stateloop.workbench.explanation.posing import controlled_plant
from stateloop.workbench.explanation.steps import Section, math, symbols


def reference_section(
    designed: Designed, parts: LoopStructure, name: str, controllers: list[Worked]
) -> Section | None:
    """None where the design stopped before this Nbar's loop had its gains."""
    block, value = designed.checked.netlist.blocks[name], parts.references.get(name)
    assert isinstance(block, Nbar)
    placements = [*parts.controllers.values(), *parts.observers.values()]
    if value is None and any(placement.G is None for placement in placements):
        return None
    section, tracked = Section(f"Reference gain: {name}"), designed.checked.roles.tracked.get(name)
    if tracked is None:
        return None
    try:
        reference = read_reference(designed.linear.opened([name]), name, tracked, block.track)
        designed.require_linear(reference.blocks, "")
        model = reference_model(reference)
    except StateloopError:
        return None
    if value is None and _unfilled(designed, name, reference.blocks):
        return None
    steady = steady_state(*model)
    if not steady.exists:
        section.say(
            "The loop has a pole at @, so it has no steady state to scale.", origin(model.dt)
        )
        return section
    if block.track is not None:
        outputs = listing(f"y[{i}]" for i in block.track)
        section.say("Here $y$, $C$ and $D$ hold the tracked outputs alone: @.", outputs)
    gain = None
    for worked in controllers:
        if gain is None and tracked in worked.placement.blocks:
            gain = _textbook(section, parts, worked, block, model)
    if gain is None:
        gain = _as_drawn(section, name, model)
    rows, columns = steady.gain.shape
    design = designed.designs.get(name)
    if design is None and value is not None:
        N = ex.exact(value if value.ndim else value * np.eye(columns))
        section.say("@ was given as numbers. Tracking without an error needs $GN̄ = I$; here", name)
        if fits(steady.gain) and N.rows == columns:
            section.show("N̄ = @,~GN̄ = @", ex.matrix(N), ex.result(gain * N))
    elif rows > columns:
        section.say(
            "$GN̄ = I$ has no solution: @ cannot set @.",
            count(columns, "input"),
            count(rows, "output"),
        )
    elif design is None:
        if steady.has_zero:
            section.say("$G$ is singular, so no $N̄$ gives $GN̄ = I$.")
    else:
        section.say(
            "For $y = r$ at rest, $GN̄$ must be the identity.@",
            " Of the many solutions, take the smallest." * (rows < columns),
        )
        if fits(design.gain):
            N = gain.inv() if rows == columns else gain.T * (gain * gain.T).inv()
            formula = "G^{−1}" if rows == columns else "G^T(GG^T)^{−1}"
            agreed = ex.agree(design.gain, ex.floats(N))
            section.show("N̄ = @ = @", formula, ex.result(N if agreed else ex.exact(design.gain)))
            if agreed:
                section.say("This agrees with the designer's value.")
        for warning in design.warnings:
            section.say("Warning: @", warning)
    return section


def zero_section(name: str, plant: Plant) -> Section | None:
    """Why a plant with a zero at the origin cannot follow a constant."""
    (n, m), p = plant.B.shape, len(plant.C)
    if m != p or n > BY_HAND:
        return None
    system = ex.exact(np.block([[plant.A, plant.B], [plant.C, plant.D]]))
    system -= sympy.diag(sympy.eye(n) * int(bool(plant.dt)), sympy.zeros(m))
    if system.det() != 0:
        return None
    section = Section(f"A zero at {origin(plant.dt)}: {name}")
    blocks = symbols(f"{'A − I' if plant.dt else 'A'} & B; C & D")
    section.say("To rest with $y = r$, the plant needs a state and an input that solve")
    section.show("@@ = @", blocks, symbols("x; u"), symbols("0; r"))
    section.show("det@ = det@ = 0", blocks, ex.matrix(system, split=n))
    section.say(
        "The matrix is singular, which is what a zero at @ means. Feedback does not move a zero, so "
        "neither a reference gain nor an integrator can make $y$ follow every constant.",
        origin(plant.dt),
    )
    return section


def _unfilled(designed: Designed, name: str, blocks: list[str]) -> bool:
    """Whether another block on the way still lacks its numbers."""
    return any(
        is_open(designed.checked.netlist.blocks[block]) and block not in designed.blocks
        for block in blocks
        if block != name
    )


def _textbook(
    section: Section, parts: LoopStructure, worked: Worked, block: Nbar, model: Model
) -> ex.Exact | None:
    """G = D − (C − DK)(A − BK)⁻¹B, if that is the steady-state gain of the loop as drawn."""
    plant = controlled_plant(parts, worked.placement)
    if plant is None or worked.G is None:
        return None
    n, rows = len(plant.A), list(block.track or range(len(plant.C)))
    A, B, C, D = map(ex.exact, (plant.A, plant.B, plant.C[rows], plant.D[rows]))
    K, k = worked.G[:, :n], "K" if worked.pair.n == n else "K_x"
    rest = sympy.eye(n) * int(bool(model.dt)) - A + B * K
    if rest.det() == 0:
        return None
    state = rest.solve(B)
    gain, steady = (C - D * K) * state + D, steady_state(*model)
    if steady.has_zero and gain.shape == (1, 1) and plant.dt:
        # Sampling has rounded the matrices, and with them the zero.
        gain = sympy.zeros(1)
    both_zero = steady.has_zero and gain.rank() < gain.rows
    if not (both_zero or ex.agree(steady.gain, ex.floats(gain))):
        return None
    if k != "K":
        section.say("Leave the other states out: $K_x$ is the part of $K$ that acts on $x$.")
    section.say(
        "With $u = N̄r − @x$ and a constant $r$, the state rests where $@$, at $x = XN̄r$:",
        k,
        "x^+ = x" if model.dt else "ẋ = 0",
    )
    formula = f"(I − A + B{k})^{{−1}}B" if model.dt else f"−(A − B{k})^{{−1}}B"
    section.show("X = @ = @", formula, ex.matrix(state))
    section.say("The output is then $y = GN̄r$, with the steady-state gain")
    section.show("G = @ = @", f"(C − D{k})X + D" if plant.D.any() else "CX", ex.result(gain))
    return gain


def _as_drawn(section: Section, name: str, model: Model) -> ex.Exact:
    section.say(
        "From the output of @ to the tracked outputs, the loop as drawn has @, apart from any "
        "integral action. With its matrices $A_c$, $B_c$, $C_c$ and $D_c$, its steady-state gain is",
        name,
        count(len(model.A), "state"),
    )
    gain = ex.exact(steady_state(*model).gain)
    formula = "D_c + C_c(I − A_c)^{−1}B_c" if model.dt else "D_c − C_c(A_c)^{−1}B_c"
    section.show(
        "G = @@", formula, math(" = @", ex.result(gain)) if max(gain.shape) <= SHOWN else ()
    )
    if 0 < len(model.A) <= BY_HAND and fits(model.B, model.C):
        section.show("A_c = @,~B_c = @,~C_c = @,~D_c = @", *map(ex.matrix, model[:4]))
    return gain
