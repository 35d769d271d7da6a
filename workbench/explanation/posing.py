"""The problem that the diagram poses to each state feedback and each observer."""

from stateloop.blocks.disturbance_observer import DisturbanceObserver
from stateloop.blocks.observer import OBSERVER_METHODS
from stateloop.blocks.reduced_observer import ReducedOrderObserver, _partition
from stateloop.blocks.state_space import Plant
from stateloop.diagrams.analysis.loop_structure import LoopGain, LoopStructure
from stateloop.timebase import TimeBase
from stateloop.values import overrides
from stateloop.wording import listing
from stateloop.workbench.explanation import exact as ex
from stateloop.workbench.explanation.modes import BY_HAND, fits, rate
from stateloop.workbench.explanation.pair import Pair
from stateloop.workbench.explanation.steps import Section, math, symbols


def feedback(structure: LoopStructure, gain: LoopGain) -> tuple[Pair, Section]:
    problem, name = gain.problem, gain.name
    section, dt = Section(f"State feedback: {name}"), problem.dt
    controlled = structure.controlled_plants.get(name)
    plant, tracked = (controlled.model, controlled.integrated) if controlled else (None, None)
    bare = tracked == []
    sampled = any(not structure.models[b].dt for b in gain.blocks if b in structure.models) and dt
    if sampled:
        section.say(
            "The loop is sampled every $h = @$ s, and $u$ is held in between. From one sample to the "
            "next, $A$ becomes $exp(Ah)$, and $B$ becomes the integral of $exp(At)B$ from 0 to $h$.",
            ex.number(ex.rational(dt)),
        )
        if plant is not None and fits(plant.A, plant.B):
            section.say("From here on, $A$ and $B$ are these sampled matrices:")
            section.show("A = @,~B = @", ex.matrix(plant.A), ex.matrix(plant.B))
    if plant is not None and len(structure.models) > 1:
        own = listing(block for block in gain.blocks if block in structure.models)
        section.say("The steps for @ are about the loop through @.", name, own)
    if sampled and len(problem.A) <= BY_HAND:
        section.say(
            "Fast sampling crowds the poles near $z = 1$, and digits then cancel. To follow on a "
            "calculator, keep more of them than are shown."
        )
    pair = Pair(problem, "A", "B") if bare else Pair(problem, "A_a", "B_a")
    state = "x" if bare else "x_a"
    if not bare:
        if plant is not None and tracked is not None:
            _integral_action(section, pair, plant, tracked)
        else:
            section.say(
                "Cut the loop at the output of @, and call that output $−u$. What lies between there "
                "and its input has the state $x_a$, which holds @ in the order and scale in which @ "
                "reads them. Every sign and gain of the drawing is in",
                name,
                listing(problem.states),
                name,
            )
            section.show("@ = A_ax_a + B_au", _augmented_rate(dt))
            if fits(problem.A, problem.B):
                section.show("A_a = @,~B_a = @", ex.matrix(problem.A), ex.matrix(problem.B))
    section.say("With the other inputs at zero, the feedback $u = −K@$ gives", state)
    section.show("@ = (@)@", rate("x", dt) if bare else _augmented_rate(dt), pair.closed, state)
    if observers := [block for block in gain.blocks if block in structure.designed.estimates]:
        section.say("For this step, take the estimate of @ to be perfect.", listing(observers))
    return pair, section


def observer(structure: LoopStructure, gain: LoopGain) -> tuple[Pair, Section]:
    problem, name = gain.problem, gain.name
    estimate, dt = structure.designed.estimates[name], problem.dt
    block, model = estimate.observer, estimate.model
    section = Section(f"Observer: {name}")
    assert problem.estimation is not None
    source = structure.models.get(estimate.blocks[0]) if len(estimate.blocks) == 1 else None
    if source is None or source.dt != model.dt or not _same(source, model):
        if source is not None and dt and dt is not True and not source.dt:
            source = source.sampled(dt)
        sampled = source is not None and _same(source, model)
        section.say(
            "In the steps for @, $A$, $B$ and $C$ are those of its own model, which @",
            name,
            "is the sampled plant."
            if sampled
            else "is not the plant's as given above."
            if structure.models
            else "it was given.",
        )
        if fits(model.A, model.B, model.C):
            section.show("A = @,~B = @,~C = @", *map(ex.matrix, (model.A, model.B, model.C)))
    elif len(structure.models) > 1:
        section.say(
            "In the steps for @, $A$, $B$ and $C$ are those of @.", name, estimate.blocks[0]
        )
    direct = " − Du" * bool(model.D.any())
    a, b, c = "A", "B", "C"
    if overrides(block, *OBSERVER_METHODS):
        pair = Pair(problem, "A_o", "C_o")
        section.say("@ has equations of its own. By its error model,", name)
        section.show("@ = (@)e", rate("e", dt), pair.closed)
        if fits(problem.A, problem.B):
            section.show("A_o = @,~C_o = @", ex.matrix(problem.A.T), ex.matrix(problem.B.T))
        return pair, section
    if isinstance(block, ReducedOrderObserver):
        _reduced_order(section, gain, model, direct)
        return Pair(problem, "A_r", "C_r"), section
    if isinstance(block, DisturbanceObserver):
        a, b, c = "A_d", "B_d", "C_d"
        section.say(
            "The observer adds a model of the disturbance to that of the plant. Its state is @, and "
            "it has the matrices",
            listing(problem.states),
        )
        augmented = block._augmented(model)
        if fits(augmented.A):
            values = map(ex.matrix, (augmented.A, augmented.B, augmented.C))
            section.show("A_d = @,~B_d = @,~C_d = @", *values)
    if problem.estimation.current:
        section.say("The current form corrects its prediction $x̄$ with the newest sample:")
        section.show(f"x̂ = x̄ + L(y − {c}x̄{direct}),~x̄^+ = {a}x̂ + {b}u")
        pair = Pair(problem, a, c + a)
    else:
        section.say("The observer runs its model, and corrects it by the error in the output:")
        section.show(f"@ = {a}x̂ + {b}u + L(y − {c}x̂{direct})", "x̂^+" if dt else "dx̂/dt")
        pair = Pair(problem, a, c)
    section.say("If the model is right, $u$ drops out of the error $e = x − x̂$:")
    section.show("@ = (@)e", rate("e", dt), pair.closed)
    return pair, section


def _reduced_order(section: Section, gain: LoopGain, model: Plant, direct: str) -> None:
    E, M, N, states = _partition(model)
    section.say(
        "The output gives all of the state but $w = Ex$, which holds @. Only $w$ is estimated, and "
        "the state is rebuilt as $x̂ = M@ + Nŵ$.",
        listing(states),
        f"(y{direct})" if direct else "y",
    )
    if fits(E, M, N):
        section.show("E = @,~M = @,~N = @", *map(ex.matrix, (E, M, N)))
    problem = gain.problem
    section.say(
        "The @ shows $w$ through $CAN$. If the model is right, the error $e = w − ŵ$ follows",
        "next sample of the output" if problem.dt else "rate of change of the output",
    )
    section.show("@ = (A_r − LC_r)e", rate("e", problem.dt))
    values = [math(" = @", ex.matrix(X.T)) if fits(X) else () for X in (problem.A, problem.B)]
    section.show("A_r = EAN@,~C_r = CAN@", *values)


def _same(first: Plant, second: Plant) -> bool:
    return all(ex.agree(getattr(first, letter), getattr(second, letter)) for letter in "ABCD")


def _augmented_rate(dt: TimeBase) -> str:
    return "(x_a)^+" if dt else "ẋ_a"


def _integral_action(section: Section, pair: Pair, plant: Plant, tracked: list[int]) -> None:
    problem = pair.problem
    # In discrete time z is the variable of the polynomials.
    z, h = ("v", "h") if problem.dt else ("z", "")
    section.say(
        "Integral action adds the state $@$, with $@$@. Wherever the loop comes to rest, $y = r$.",
        z,
        "v^+ = v + h(y − r)" if problem.dt else "ż = y − r",
        f" and h = {float(problem.dt):g}" if problem.dt else "",
    )
    if tracked != list(range(len(plant.C))):
        section.say(
            "Here $y$, $C$ and $D$ hold the tracked outputs alone: @.",
            listing(f"y[{i}]" for i in tracked),
        )
    section.say("The gain is designed for $x_a = @$, which has the matrices", symbols(f"x; {z}"))
    values = [math(" = @", ex.matrix(X)) if fits(X) else () for X in (problem.A, problem.B)]
    section.show(
        "A_a = @@,~B_a = @@",
        symbols(f"A & 0; {h}C & {'I' if problem.dt else '0'}"),
        values[0],
        symbols(f"B; {h + 'D' if plant.D.any() else '0'}"),
        values[1],
    )
