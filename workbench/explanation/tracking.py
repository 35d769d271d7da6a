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
from stateloop.matrices import Array
from stateloop.steady import steady_state
from stateloop.timebase import origin
from stateloop.wording import count, listing
from stateloop.workbench.explanation import exact as ex
from stateloop.workbench.explanation.gains import Worked
from stateloop.workbench.explanation.modes import BY_HAND, SHOWN, fits
from stateloop.workbench.explanation.steps import Section, math, symbols


def reference_section(
    structure: LoopStructure, name: str, controllers: list[Worked]
) -> Section | None:
    """None where the design stopped before this Nbar's loop had its gains."""
    designed = structure.designed
    block, value = designed.checked.netlist.blocks[name], structure.references.get(name)
    assert isinstance(block, Nbar)
    if value is None and any(gain.G is None for gain in structure.gains):
        return None
    section, tracked = Section(f"Reference gain: {name}"), designed.checked.roles.tracked[name]
    try:
        reference = read_reference(designed.linear.opened([name]), name, tracked, block.track)
        designed.require_linear(reference.blocks, "")
        model = reference_model(reference)
    except StateloopError:
        return None
    if value is None and _lacks_numbers(designed, name, reference.blocks):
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
    design = designed.designs.get(name)
    bypass = None if design is None else design.details.get("bypass_gain")
    if bypass is not None:
        section.say(
            "The reference also reaches the output without passing @. First leave that path out.",
            name,
        )
    gain = None
    for worked in controllers:
        if gain is None and tracked in worked.gain.blocks:
            gain = _textbook(section, structure, worked, block, model)
    if gain is None:
        gain = _as_drawn(section, name, model)
    rows, columns = steady.gain.shape
    if rows > columns:
        section.say(
            "$GN̄ = I$ has no solution: @ cannot set @.",
            count(columns, "input"),
            count(rows, "output"),
        )
    elif design is None:
        if steady.has_zero:
            section.say("$G$ is singular, so no $N̄$ gives $GN̄ = I$.")
    else:
        _solve_for_nbar(section, gain, design.gain, bypass)
        for warning in design.warnings:
            section.say("Warning: @", warning)
    return section


def _solve_for_nbar(section: Section, G: ex.Exact, value: Array, bypass: Array | None) -> None:
    """N̄ = G⁺(I − H), checked against the designer's `value`. Without a bypass, H is 0."""
    rows, columns = G.shape
    if bypass is not None:
        section.say("The other path adds $Hr$ at rest, so that $y = (GN̄ + H)r$.")
        if fits(bypass):
            section.say("With the output of $N̄$ at zero, the steady-state gain from $r$ to $y$ is")
            section.show("H = @", ex.result(ex.exact(bypass)))
    section.say(
        "For $y = r$ at rest, $@$ must be the identity.@",
        "GN̄" if bypass is None else "GN̄ + H",
        " Of the many solutions, take the smallest." * (rows < columns),
    )
    if not fits(value):
        return
    inverse = G.inv() if rows == columns else G.T * (G * G.T).inv()
    formula = "G^{−1}" if rows == columns else "G^T(GG^T)^{−1}"
    formula += "" if bypass is None else "(I − H)"
    share = inverse * (sympy.zeros(rows) if bypass is None else ex.exact(bypass))
    # N̄ may be a rounded zero, which has no digits to compare. N̄ + G⁺H never is.
    agreed = ex.agree(value + ex.floats(share), ex.floats(inverse))
    section.show("N̄ = @ = @", formula, ex.result(inverse - share if agreed else ex.exact(value)))
    if agreed:
        section.say("This agrees with the designer's value.")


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


def _lacks_numbers(designed: Designed, name: str, blocks: list[str]) -> bool:
    """Whether another block on the way still lacks its numbers."""
    return any(
        is_open(designed.checked.netlist.blocks[block]) and block not in designed.blocks
        for block in blocks
        if block != name
    )


def _textbook(
    section: Section, structure: LoopStructure, worked: Worked, block: Nbar, model: Model
) -> ex.Exact | None:
    """G = D − (C − DK)(A − BK)⁻¹B, if that is the steady-state gain of the loop as drawn."""
    controlled = structure.controlled_plants.get(worked.gain.name)
    if controlled is None or worked.G is None:
        return None
    plant = controlled.model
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
