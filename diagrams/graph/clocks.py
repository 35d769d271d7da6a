"""The time base of every block.

A block that follows its loop is continuous if it lies on a loop with nothing discrete. Otherwise it
takes the period of the nearest discrete block of its loop. Off every loop it takes the time base of
what feeds it, or else of what it feeds. An integrator on the plant's side of the hold is continuous.
"""

from collections.abc import Mapping

import networkx as nx

from stateloop.blocks.block import Widths
from stateloop.blocks.gains import Multiplier
from stateloop.blocks.linearized import wire_form
from stateloop.blocks.sources import own_time_base
from stateloop.diagrams.graph.netlist import Netlist, nearest
from stateloop.diagrams.graph.plant_side import plant_integrators
from stateloop.diagrams.graph.roles import Roles
from stateloop.diagrams.model.influence import influence
from stateloop.diagrams.model.network import Network, part_of
from stateloop.errors import StateloopError, WiringError
from stateloop.timebase import TimeBase, same_period
from stateloop.wording import listing


def time_bases(netlist: Netlist, roles: Roles, widths: Mapping[str, Widths]) -> dict[str, TimeBase]:
    """The time base of each block that has one. The others act at once on whatever comes in."""
    blocks = netlist.blocks
    own = {name: dt for name, block in blocks.items() if (dt := own_time_base(block)) is not None}
    own.update(
        (name, own[plant])
        for name, plant in roles.observed.items()
        if own.get(plant) and name not in own
    )
    followers = [name for name, block in blocks.items() if block.follows_loop and name not in own]
    if not any(own.values()):
        return {**own, **dict.fromkeys(followers, 0)}
    analog = _on_continuous_loops(netlist, widths, own, followers)
    own = _with_common_periods({**own, **dict.fromkeys(analog, 0)})
    found = {**own, **_followed(netlist, own, [n for n in followers if n not in own], analog)}
    if shown := [n for n, how in plant_integrators(netlist, found).items() if how == "shown"]:
        own |= dict.fromkeys(shown, 0)
        found = own | _followed(netlist, own, [n for n in followers if n not in own], analog)
    for name in [
        name for name, block in blocks.items() if block.follows_samples and name not in own
    ]:
        around = _upstream_and_downstream(netlist, name) & (own.keys() | followers)
        periods = {found[n] for n in around}
        if len(periods) == 1 and all(periods) and not all(blocks[n].role == "hold" for n in around):
            found[name] = periods.pop()
    return found


def euler_warnings(netlist: Netlist, roles: Roles, clocks: dict[str, TimeBase]) -> tuple[str, ...]:
    """Forward Euler suits a controller's integrator, but not a plant that is drawn as integrators."""
    suspects = {*_lone_integrators(netlist, roles, clocks), *plant_integrators(netlist, clocks)}
    if not (stepped := [name for name in netlist.blocks if name in suspects]):
        return ()
    dt, one = clocks[stepped[0]], len(stepped) == 1
    return (
        f"{listing(stepped)} {'takes' if one else 'take'} the period of a discrete block, and so "
        f"{'steps' if one else 'step'} by forward Euler. Write Integrator(dt=0) for a continuous "
        f"plant, or Integrator(dt={dt}) if forward Euler is meant.",
    )


def _lone_integrators(netlist: Netlist, roles: Roles, clocks: dict[str, TimeBase]) -> list[str]:
    """The integrators that took a period, where the diagram has no other plant."""
    blocks = netlist.blocks
    stepped = [n for n, b in blocks.items() if b.role == "integrator" and b.dt is None]
    stepped = [name for name in stepped if clocks[name]]
    # A block is a plant too if its state is read, estimated or made to track.
    plants = {name for name, block in blocks.items() if block.role == "plant"}
    plants |= {port.block for port in netlist.wires.values() if port.name == "x"}
    plants |= {*roles.observed.values(), *roles.tracked.values()}
    if not stepped or plants.difference(stepped):
        return []
    continuous, loop_of = {name for name, dt in clocks.items() if not dt}, _loops(netlist.flow)
    return [n for n in stepped if continuous.isdisjoint(loop_of[n] - {n} or blocks)]


def _on_continuous_loops(
    netlist: Netlist, widths: Mapping[str, Widths], own: dict[str, TimeBase], followers: list[str]
) -> list[str]:
    """The followers on a loop with nothing discrete, and those that only such blocks feed."""
    blocks, loop_of = netlist.blocks, _loops(netlist.flow)
    discrete = {name for name, dt in own.items() if dt}
    # An observer in a sampled loop is discrete, though it closes a loop of its own through K.
    observers = {name for name in followers if blocks[name].role == "observer"}
    discrete |= {name for name in observers if not discrete.isdisjoint(loop_of[name])}
    candidates = [name for name in followers if name not in observers]
    if on_cycles(netlist.flow, discrete).isdisjoint(candidates):
        return []
    graph = _small_signal_flow(netlist, widths)
    found = on_cycles(graph, discrete).intersection(candidates)
    # A position is part of the same plant as the damped speed that it integrates.
    while fed := [n for n in candidates if n not in found and set() < set(graph.pred[n]) <= found]:
        found.update(fed)
    return [name for name in candidates if name in found]


def _small_signal_flow(netlist: Netlist, widths: Mapping[str, Widths]) -> nx.DiGraph:
    """Which block acts on which. Anti-windup and a shared Mux close no loop here."""
    try:
        return influence(static_network(netlist, widths))
    except StateloopError:
        # An algebraic loop can be singular for small signals alone. Any other fault comes up again.
        return netlist.flow


def static_network(
    netlist: Netlist, widths: Mapping[str, Widths], *, through_holds: bool = False
) -> Network:
    """The network for small signals, with equations only for the blocks that need no time base."""
    parts = {}
    for name, block in netlist.blocks.items():
        static = (own_time_base(block) is None and not block.follows_loop) or (
            through_holds and block.role == "hold"
        )
        is_wire = static and block.role in ("limiter", "antiwindup", "delay")
        form = wire_form(block, widths[name]) if is_wire else block
        known = static and not (isinstance(form, Multiplier) and form.matrix is None)
        parts[name] = part_of(name, form, widths[name], None, known)
    return Network(parts, netlist.wires, netlist.origins)


def _followed(
    netlist: Netlist, own: dict[str, TimeBase], followers: list[str], analog: list[str]
) -> dict[str, TimeBase]:
    """The time bases of the followers, given those that are settled."""
    blocks, flow = netlist.blocks, netlist.flow
    discrete = {name for name, dt in own.items() if dt}
    # A hold's output is a signal in continuous time, so a hold alone makes nothing discrete.
    holds = {name for name in discrete if blocks[name].role == "hold"}
    if not followers or (len(set(own.values())) == 1 and discrete > holds):
        return dict.fromkeys(followers, max(own.values()))
    loop_of = _loops(flow)
    analog_loop_of = _loops(nx.restricted_view(flow, discrete, []))
    found: dict[str, TimeBase] = {}
    for name in followers:
        timed = loop_of[name] & own.keys()
        if not analog_loop_of[name].isdisjoint(own) or (timed and timed <= holds.union(analog)):
            found[name] = 0
        elif timed:
            found[name] = min(own[n] for n in nearest(name, flow.predecessors, timed & discrete))
        else:
            near = nearest(name, flow.predecessors, own) or nearest(name, flow.successors, own)
            digital = blocks[name].role == "observer"
            periods = [own[n] if digital or n not in holds else 0 for n in near or own]
            found[name] = min((dt for dt in periods if dt or not digital), default=0)
    return found


def _upstream_and_downstream(netlist: Netlist, name: str) -> set[str]:
    """The blocks that act on this one, and off a loop those through which it acts on a result."""
    flow = netlist.flow
    upstream, downstream = nx.ancestors(flow, name), nx.descendants(flow, name)
    if not upstream.isdisjoint(downstream):
        return set(upstream)
    ends = {port.block for port in netlist.outputs.values()} or set(flow)
    ends |= {n for n in downstream if netlist.blocks[n].role == "plant"}
    heard = ends.union(*(nx.ancestors(flow, end) for end in ends & downstream))
    return set(upstream | (downstream & heard))


def on_cycles(graph: nx.DiGraph, without: set[str]) -> set[str]:
    """The blocks that lie on a loop which passes none of `without`."""
    rest = nx.restricted_view(graph, without, [])
    return {n for n, loop in _loops(rest).items() if len(loop) > 1 or rest.has_edge(n, n)}


def _with_common_periods(own: dict[str, TimeBase]) -> dict[str, TimeBase]:
    """Make periods that differ by rounding equal, and give an unknown period the known one."""
    periods: list[TimeBase] = []
    for dt in sorted({dt for dt in own.values() if dt and dt is not True}):
        if not periods or not same_period(dt, periods[-1]):
            periods.append(dt)
    unknown = [name for name, dt in own.items() if dt is True]
    if unknown and (len(periods) > 1 or (not periods and not all(own.values()))):
        raise WiringError(
            f"{listing(unknown)} has dt=True, an unknown period, which cannot be set against the "
            "other time bases of the diagram. Give it a sample time in seconds."
        )
    if not periods:
        return own
    return {
        name: periods[0] if dt is True else dt and next(p for p in periods if same_period(p, dt))
        for name, dt in own.items()
    }


def _loops(flow: nx.DiGraph) -> dict[str, set[str]]:
    return {name: loop for loop in nx.strongly_connected_components(flow) for name in loop}
