"""The anti-windup gain, read off the way from the integrator to the limiter."""

import math

import numpy as np

from stateloop.designers.design import Design
from stateloop.designers.verification import spectrum
from stateloop.diagrams.graph.sketch import Port
from stateloop.diagrams.model.assembly import single_rate
from stateloop.diagrams.model.influence import between, influence, isolate, only
from stateloop.diagrams.model.network import Network
from stateloop.errors import DesignError
from stateloop.timebase import visible_rates


def design_antiwindup(
    limiters: list[str], linear: Network, name: str, rate: float | None
) -> Design:
    """With the limiter stuck, its excess e follows ė = CB·v. Then v = −rate·(CB)⁺e makes it decay.

    `linear` has perfect observers.
    """
    output, excess = Port(name, "y"), Port(name, "u")
    stuck, inside = isolate(linear.opened([name, *limiters]), output, excess)
    _, B, C, _, dt = single_rate(stuck).model([output], [excess])
    if not (C @ B).any():
        raise DesignError(
            f"{name} has no hold on its own input. Feed it a limiter's output minus the limiter's "
            "input, and add its output to the input of the integrator that drives the limiter."
        )
    if rate is None:
        integrator = next(block for block in inside if linear.parts[block].order)
        loop = [integrator, *between(influence(linear), integrator, [integrator])]
        poles = np.linalg.eigvals(single_rate(only(linear, loop)).model([], []).A)
        sizes = np.abs(visible_rates(poles, dt))
        if not sizes.size or not sizes.all():
            raise DesignError(f"{name} has no loop poles to take its rate from. Give it rate=.")
        rate = math.exp(np.log(sizes).mean())
    pull = -math.expm1(-rate * dt) if dt else rate
    gain = -pull * np.linalg.pinv(C @ B)
    own = gain @ C @ B
    poles, sensitivity = spectrum(own + np.eye(len(own)) * bool(dt))
    return Design(gain, poles, None, f"back-calculation at {rate:.4g} 1/s", 0.0, sensitivity)
