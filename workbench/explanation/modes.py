"""A model's matrices, its poles and its stability."""

import numpy as np

from stateloop.blocks.state_space import Plant
from stateloop.matrices import Array
from stateloop.timebase import TimeBase, growth, plane
from stateloop.wording import count, listing
from stateloop.workbench.explanation import exact as ex
from stateloop.workbench.explanation.steps import Math, Section, math
from stateloop.workbench.readings.stability import stability_text

# Beyond this many states nobody follows a design by hand.
BY_HAND = 6
# A matrix with more rows or columns than this does not fit a page.
SHOWN = 12


def rate(letter: str, dt: TimeBase) -> Math:
    """ẋ, or x⁺ in discrete time."""
    return math(f"{letter}^+" if dt else f"{letter}\u0307")


def fits(*matrices: Array) -> bool:
    return all(M.size and max(M.shape) <= SHOWN for M in matrices)


def plant_section(name: str, plant: Plant) -> Section:
    section = Section(f"Open loop: {name}")
    (n, m), p = plant.B.shape, len(plant.C)
    period = "" if plant.dt is True else f", with a sample every {plant.dt:g} s"
    section.say(
        "@ has @ (@), @ and @.@",
        name,
        count(n, "state"),
        listing(plant.states),
        count(m, "input"),
        count(p, "output"),
        f" It is discrete{period}." if plant.dt else "",
    )
    section.show("@ = Ax + Bu,~y = Cx@", rate("x", plant.dt), " + Du" * bool(plant.D.any()))
    if plant.disturbance is not None:
        section.say("Its disturbance moves no pole, and is left out here.")
    if fits(plant.A, plant.B, plant.C):
        direct = math(",~D = @", ex.matrix(plant.D)) if plant.D.any() else ()
        section.show("A = @,~B = @,~C = @@", *map(ex.matrix, (plant.A, plant.B, plant.C)), direct)
    show_poles(section, plant.A, plant.dt, "A", "The open loop")
    return section


def show_poles(
    section: Section,
    A: ex.Exact,
    dt: TimeBase,
    symbol: str,
    subject: str,
    known: Array | None = None,
) -> None:
    """The characteristic polynomial of a matrix, its roots, and the verdict on stability."""
    numeric = A if isinstance(A, np.ndarray) else ex.floats(A)
    poles = np.linalg.eigvals(numeric) if known is None else known
    if len(numeric) <= BY_HAND:
        coefficients = ex.characteristic(ex.exact(A) if A is numeric else A)
        if all(map(ex.is_short, coefficients)):
            poles = ex.roots(coefficients)
        inside = f"({symbol})" if " " in symbol else symbol
        section.show("det(@I − @) = @", plane(dt), inside, ex.polynomial(coefficients, plane(dt)))
    list_poles(section, poles, dt)
    section.say("@ is @.", subject, stability_text(numeric, poles, dt))


def list_poles(section: Section, poles: Array, dt: TimeBase, whose: str = "The") -> None:
    if len(poles) <= SHOWN:
        section.say("@ @", whose, "pole is" if len(poles) == 1 else "poles are")
    else:
        section.say("@ @ poles are too many to list. The least stable are", whose, str(len(poles)))
        upper = poles[poles.imag >= 0]
        poles = upper[np.argsort(-growth(upper, dt))[:3]]
    section.show("@ = @", plane(dt), ex.pole_list(poles))
