"""The diagram as a whole: the change to [x; e], output feedback, and the closed loop."""

import numpy as np
import sympy

from stateloop.blocks.state_space import Plant
from stateloop.diagrams.analysis.loop_structure import LoopStructure
from stateloop.diagrams.analysis.modes import modes_of
from stateloop.diagrams.analysis.separation import Separation
from stateloop.diagrams.synthesis.gains import Designed
from stateloop.matrices import Array
from stateloop.steady import steady_state
from stateloop.timebase import plane
from stateloop.wording import count, listing
from stateloop.workbench.explanation import exact as ex
from stateloop.workbench.explanation.gains import Worked
from stateloop.workbench.explanation.modes import BY_HAND, fits, list_poles, show_poles
from stateloop.workbench.explanation.steps import Math, Ratio, Section, math, symbols
from stateloop.workbench.readings.stability import stability_text


def separation_section(
    designed: Designed, found: Separation, controllers: list[Worked], observers: list[Worked]
) -> Section:
    section, A, dt = Section("Separation"), np.array(found.system.A), found.system.dt
    split = len(A) - len(found.observer_poles)
    if found.holds:
        # The verdict has judged what is left there to be rounding.
        A[split:, :split] = 0
    textbook = found.holds and len(controllers) == len(observers) == 1
    if not (textbook and _triangular(section, A, controllers[0], observers[0])):
        section.say(
            "Write the whole diagram in the coordinates $[x; e]$. Here $x$ holds @, and $e$ is the "
            "error in the state of @.",
            listing(found.system.state_labels[:split]),
            listing(designed.estimates),
        )
        if fits(A):
            section.say("Its matrix is")
            section.show("@", ex.matrix(A, split=split))
    if not found.holds:
        if len(controllers) == len(observers) == 1:
            _mismatch(section, designed, A[split:, :split], controllers[0], observers[0])
        section.say(
            "The lower left block is not zero, so separation does not hold. @", found.reason
        )
        section.say("The poles of the loop need not be those of the two diagonal blocks.")
        return section
    section.say(
        "The lower left block is zero: $x$ does not drive $e$. The determinant of a block triangular "
        "matrix is the product of those of its diagonal blocks, so each keeps its own poles."
    )
    groups = (
        ("The controller's", _tidy(found.controller_poles, controllers)),
        ("The observer's", _tidy(found.observer_poles, observers)),
        ("The other blocks'", found.other_poles),
    )
    for whose, poles in groups:
        if poles.size:
            list_poles(section, poles, dt, whose)
    return section


def output_feedback_section(name: str, plant: Plant, closed: Array) -> Section | None:
    """det(sI − A + BkC), if the whole loop is this plant under a gain on its one output."""
    if plant.D.shape != (1, 1) or plant.D.any() or len(plant.A) > BY_HAND:
        return None
    path = plant.B @ plant.C
    if closed.shape != path.shape or not path.any():
        return None
    k = float(np.sum((plant.A - closed) * path) / np.sum(path**2))
    if not k or not ex.agree(closed, plant.A - k * path):
        return None
    A, s = ex.exact(plant.A), plane(plant.dt)
    a = ex.characteristic(A)
    moved = ex.characteristic(A - ex.exact(plant.B) * ex.exact(plant.C))
    b = [after - before for after, before in zip(moved, a, strict=True)]
    section, zeros = Section(f"Output feedback: {name}"), ex.polynomial(b, s)
    section.say("With the other inputs at zero, the loop sets $u = −ky$. For any $k$,")
    term = math("k") if zeros == math("1") else math("k(@)", zeros)
    section.show("det(@I − A + BkC) = @ + @", s, ex.polynomial(a, s), term)
    section.say("In this diagram $k = @$.", ex.number(ex.rational(k)))
    if len(path) > 1:
        section.say(
            "One gain cannot set @ coefficients at will. State feedback has a gain for each.",
            str(len(path)),
        )
    return section


def loop_section(structure: LoopStructure, found: Separation, worked: list[Worked]) -> Section:
    section, system, designed = Section("The whole diagram"), found.system, structure.designed
    A, dt = system.A, system.dt
    if not A.size:
        section.say("The diagram has no state, and so no poles.")
    elif worked and found.holds and (poles := _tidy(found.poles, worked)) is not found.poles:
        section.say(
            "It has @, and the poles found above. It is @.",
            count(len(A), "state"),
            stability_text(A, poles, dt),
        )
    else:
        section.say("With every wire in place, it has @.", count(len(A), "state"))
        if len(A) <= BY_HAND and not designed.estimates:
            section.say("Its matrix, for @, is", listing(system.state_labels))
            section.show("A_c = @", ex.matrix(A))
        if designed.estimates:
            list_poles(section, found.poles, dt)
            section.say("It is @.", stability_text(A, found.poles, dt))
        else:
            show_poles(section, A, dt, "A_c", "It", found.poles)
    if A.size and modes_of(A, found.poles, dt).stable:
        _at_rest(section, structure, found)
    return section


def _at_rest(section: Section, structure: LoopStructure, found: Separation) -> None:
    system = found.system
    columns = _channels(system.input_labels, structure.input)
    rows = _channels(system.output_labels, structure.output)
    if not (rows and columns):
        return
    steady = steady_state(
        system.A, system.B[:, columns], system.C[rows], system.D[np.ix_(rows, columns)], system.dt
    )
    if not steady.exists or not fits(steady.gain):
        return
    names = str(structure.input), str(structure.output)
    if ex.difference(steady.gain, np.eye(len(rows))) <= ex.AGREEMENT:
        section.say("When @ is constant, @ comes to rest at the same value, with no error.", *names)
        return
    section.say("The steady-state gain from @ to @ is", *names)
    section.show("@", ex.result(ex.exact(steady.gain)))
    if names == ("r", "y") and len(rows) == len(columns):
        section.say("So y does not come to rest at r: an error remains.")


def _channels(labels: list[str], name: str | None) -> list[int]:
    return [i for i, label in enumerate(labels) if name in (label, label.rpartition("[")[0])]


def _triangular(section: Section, A: Array, controller: Worked, observer: Worked) -> bool:
    """The textbook's derivation, if it gives the matrix of the loop as drawn."""
    K, L, first, second = controller.G, observer.G, controller.pair, observer.pair
    if K is None or L is None or second.b != "C" or second.n > first.n:
        return False
    n = second.n
    upper = (first.A - first.B * K).row_join(first.B * K[:, :n])
    whole = upper.col_join(sympy.zeros(n, first.n).row_join((second.A - second.B * L).T))
    if ex.difference(A, ex.floats(whole)) > ex.AGREEMENT:
        return False
    dt, s = first.problem.dt, first.s
    x, k = ("x", "K") if first.n == n else ("x_a", "K_x")
    if first.a == "A":
        section.say("With the other inputs at zero, $u = −Kx̂$ joins plant and observer:")
        joint = symbols("A & −BK; LC & A − BK − LC")
        section.show("@ = @@", _left_side("x; x̂", bool(dt)), joint, symbols("x; x̂"))
    section.say(
        "Change to the error $e = x − x̂$. Then $x̂ = x − e$, so $u = −K@ + @e$@",
        x,
        k,
        ":" if k == "K" else ", where that last gain is the part of K that acts on the estimate:",
    )
    blocks = symbols(f"{first.closed} & {first.b}{k}; 0 & {second.closed}")
    section.show("@ = @@", _left_side(f"{x}; e", bool(dt)), blocks, symbols(f"{x}; e"))
    section.say("With this diagram's numbers, that matrix is")
    section.show("F = @", ex.matrix(whole, split=first.n))
    section.show(f"det({s}I − F) = det({s}I − {first.a} + {first.product}) · det({s}I − A + LC)")
    return True


def _mismatch(
    section: Section, designed: Designed, block: Array, controller: Worked, observer: Worked
) -> None:
    """The lower left block in letters, if the errors in the model's A and B account for it."""
    K, first, second = controller.gain.G, controller.pair, observer.pair
    model = designed.estimates[observer.gain.name].model
    if K is None or (first.a, second.b) != ("A", "C") or model.B.shape != first.problem.B.shape:
        return
    on_A, on_B = first.problem.A - model.A, first.problem.B - model.B
    if ex.difference(block, on_A - on_B @ K) <= ex.AGREEMENT and fits(block):
        section.say("With hats on the matrices of the observer's model, the lower left block is")
        section.show("(A − Â) − (B − B̂)K = @", ex.matrix(block))


def _left_side(state: str, discrete: bool) -> Math:
    return (
        math("@^+", symbols(state))
        if discrete
        else math("@ @", (Ratio("d", "dt"),), symbols(state))
    )


def _tidy(poles: Array, worked: list[Worked]) -> Array:
    """The poles as they were asked for, if these are the same: computed copies of a pole scatter."""
    lists = [
        w.gain.poles
        if w.gain.design is None or w.gain.design.requested is None
        else w.gain.design.requested
        for w in worked
    ]
    known = np.concatenate([np.zeros(0), *(each for each in lists if each is not None)])
    same = 0 < len(known) == len(poles) <= 2 * BY_HAND and ex.agree(np.poly(poles), np.poly(known))
    return known if same else poles
