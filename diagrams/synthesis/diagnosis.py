"""Causes that only the diagram can name: why a K fails, or will not give the poles it promises."""

from collections.abc import Mapping

import networkx as nx
import numpy as np

from stateloop.blocks.block import Block
from stateloop.designers.structure.staircase import split
from stateloop.designers.verification import POLE_TOLERANCE
from stateloop.diagrams.model.influence import between, influence, only
from stateloop.diagrams.model.network import Network
from stateloop.diagrams.synthesis.error_dynamics import ErrorDynamics, error_dynamics
from stateloop.diagrams.synthesis.estimates import Estimate
from stateloop.diagrams.synthesis.feedback import Feedback
from stateloop.diagrams.synthesis.halves import controller_half, observer_half, polynomial_change
from stateloop.diagrams.synthesis.reference import integrates
from stateloop.errors import DesignError
from stateloop.rounding import EXPOSED
from stateloop.schur import eigenvalues
from stateloop.stepping import stepping_basis
from stateloop.timebase import origin
from stateloop.wording import count, listing

# A repeated mode at the origin is computed to about the square root of the rounding error.
_AT_ORIGIN = 1e-7
# On the axis, where the response is, the polynomial is off a few times more than where it is probed.
_SPOILT = POLE_TOLERANCE / 4


def refuse_blocked_integrators(network: Network, graph: nx.DiGraph, feedback: Feedback) -> None:
    """Name the zero at the origin, where that is what keeps K from moving an integrator."""
    problem = feedback.problem
    rest = problem.A - np.eye(len(problem.A)) * bool(problem.dt)
    distance = np.abs(split(problem.A, problem.B).fixed()[0] - bool(problem.dt))
    if not np.any(distance <= _AT_ORIGIN * np.abs(np.linalg.eigvals(rest)).max()):
        return
    dynamic = [name for name in feedback.blocks if network.parts[name].order]
    for name in dynamic:
        part = network.parts[name]
        feeders = [
            before
            for before in dynamic
            if before != name
            and nx.has_path(nx.restricted_view(graph, [problem.name], []), before, name)
        ]
        if not (feeders and integrates(part) and part.order == sum(part.inputs.values())):
            continue
        inputs = problem.B.shape[1]
        cause = (
            f"it integrates {count(part.order, 'signal')}, and {problem.name} has only "
            f"{count(inputs, 'output')} to hold them with. Integrate fewer outputs (track=)"
            if part.order > inputs
            else f"{listing(feeders)} has a zero at {origin(problem.dt)}, so no constant input "
            "holds the integrated output at a reference. Track another output"
        )
        raise DesignError(
            f"{problem.name} cannot move the mode of {name} at {origin(problem.dt)}: {cause}."
        ) from None


def observer_warnings(
    network: Network,
    estimates: Mapping[str, Estimate],
    blocks: Mapping[str, Block],
    feedback: Feedback,
) -> tuple[str, ...]:
    """K was designed for perfect observers. Say so where wiring or rounding keeps one from that."""
    name, warnings = feedback.problem.name, []
    serving = {block: estimates[block] for block in feedback.blocks if block in estimates}
    if not serving:
        return ()
    observed = [block for estimate in serving.values() for block in estimate.blocks]
    loop = only(network, [*feedback.blocks, *observed])
    dynamics = error_dynamics(loop, serving, blocks)
    for observer, estimate in serving.items():
        if not estimate.blocks:
            graph = influence(network)
            if any(network.parts[block].order for block in between(graph, observer, [observer])):
                warnings.append(
                    f"{name} is designed for the model of {observer}, whose states are not those "
                    "of the blocks that feed it. See d.separation().poles for the poles of the loop."
                )
        elif estimate.observer.model is None and observer in dynamics.drivers:
            sampled = network.parts[observer].dt and not network.parts[estimate.blocks[0]].dt
            between_samples = (
                f" If they are, that signal moves between samples, where {observer} takes it as "
                f"held: give {observer} a model= that includes the blocks before the plant, or dt=0."
            )
            warnings.append(
                f"The loop will not have the poles that {name} was designed for: {observer}.u "
                f"does not carry the input of {listing(estimate.blocks)}, so its estimate is "
                f"off. Feed both from the same signal.{between_samples if sampled else ''}"
            )
    if not dynamics.drivers and _is_spoilt_by_rounding(loop, serving, blocks, dynamics):
        warnings.append(
            f"{name} and {listing(serving)} each give their poles, but their gains are so large "
            "that rounding alone moves the poles of the loop of both, and its responses cannot be "
            "trusted. Ask for poles nearer the plant's own, or leave its fastest modes out of the model."
        )
    return tuple(warnings)


def _is_spoilt_by_rounding(
    network: Network,
    estimates: Mapping[str, Estimate],
    blocks: Mapping[str, Block],
    dynamics: ErrorDynamics,
) -> bool:
    """Whether the loop as compiled has another characteristic polynomial than its two halves."""
    A, split, dt = dynamics.model.A, dynamics.split, dynamics.model.dt
    basis = stepping_basis(dynamics.compiled, np.inf, discrete=bool(dt))
    # A mode that rounding has made unstable would outgrow the cancellation that shows the exposure.
    if basis.exposure < EXPOSED and not basis.growth:
        return False
    halves = (
        controller_half(network, estimates, dynamics) or (A[:split, :split],),
        observer_half(network, estimates, blocks, dynamics) or (A[split:, split:],),
    )
    designed = np.concatenate([eigenvalues(*half) for half in halves])
    return polynomial_change(designed, eigenvalues(dynamics.compiled), dt) > _SPOILT


def delay_warnings(name: str, delays: list[str]) -> tuple[str, ...]:
    """A delay has infinitely many states, none of which K can read."""
    if not delays:
        return ()
    return (
        f"{name} is designed as if {listing(delays)} were a wire, so the loop will not have quite "
        "these poles. Check it with d.margins() or d.step_info(), which take the true delay.",
    )
