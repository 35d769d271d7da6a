"""The operating points that a frozen diagram keeps, whichever plants are swapped into it."""

from collections.abc import Iterator

import numpy as np

from stateloop.blocks.block import Block, operating_point_of
from stateloop.blocks.gains import Gain
from stateloop.blocks.nonlinear_plant import NonlinearPlant, PlantInDiagram
from stateloop.blocks.operating_point import OperatingPoint
from stateloop.diagrams.graph.sketch import Port, Sketch, Subsystem
from stateloop.errors import warn
from stateloop.wording import listing


def points_in_use(flat: Sketch) -> dict[str, OperatingPoint]:
    """What freezing keeps: each point that is kept already, and that of every other plant."""
    own = {n: point for n, block in flat.blocks.items() if (point := operating_point_of(block))}
    return own | flat.operating_points


def kept_points(sketch: Sketch) -> dict[str, OperatingPoint]:
    """The points of all levels, by path. A subsystem's own come first: its gains go with them."""
    points = dict(sketch.operating_points)
    for name, block in sketch.blocks.items():
        if isinstance(block, Subsystem):
            points |= {f"{name}.{path}": p for path, p in kept_points(block.sketch).items()}
    return points


def measured_from(flat: Sketch) -> dict[str, Block]:
    """Each nonlinear plant, with its ports as deviations from the point that is kept for it."""
    plants: dict[str, Block] = {}
    for name, block in flat.blocks.items():
        if isinstance(block, NonlinearPlant):
            point, own = flat.operating_points.get(name), block.operating_point
            if point is not None and point != own:
                own = point.imposed_on(own, Port(name, "x") in flat.wires.values())
            plants[name] = PlantInDiagram(block, own, np.append(block.x_eq, block.u_eq))
    return plants


def own_trims(flat: Sketch) -> tuple[float, ...]:
    """The equilibria of the nonlinear plants for which no point is kept, end to end."""
    return tuple(
        value
        for name, block in flat.blocks.items()
        if isinstance(block, NonlinearPlant) and name not in flat.operating_points
        for value in (*block.x_eq, *block.u_eq, *block.y_eq)
    )


def outgoing_points(sketch: Sketch, path: str, frozen: bool = False) -> dict[str, OperatingPoint]:
    """The points of the plants at `path`, if they came into a frozen diagram that kept none."""
    name, _, rest = path.partition(".")
    block, frozen = sketch.blocks[name], frozen or sketch.frozen
    if rest and isinstance(block, Subsystem):
        points = {f"{name}.{n}": p for n, p in outgoing_points(block.sketch, rest, frozen).items()}
    else:
        points = {n: p for n, b in _leaves(name, block) if frozen and (p := operating_point_of(b))}
    kept = kept_points(sketch)
    return {n: point for n, point in points.items() if n not in kept}


def hand_over(sketch: Sketch, path: str, new: Block) -> None:
    """After a swap at `path`, pass on the points of plants that no longer go by the same name."""
    blocks = dict(_leaves(path, new))
    plants = {name: block for name, block in blocks.items() if isinstance(block, NonlinearPlant)}
    if any(isinstance(block, Gain) and block.designer is not None for block in blocks.values()):
        # A subsystem that designs its own controller does so at its own plants' points.
        for name in plants:
            sketch.operating_points.pop(name, None)
        return
    kept = kept_points(sketch)
    # By identity, since twin plants have equal points, and each needs its own.
    left = {
        id(point): point
        for name, point in kept.items()
        if (f"{name}.".startswith(f"{path}.") or path.startswith(f"{name}."))
        and not any(point is kept.get(plant) for plant in plants)
    }
    waiting = [name for name in plants if name not in kept]
    pairs = [
        (n, point)
        for n in waiting
        for point in left.values()
        if point.fits(plants[n].operating_point)
    ]
    for name, point in pairs:
        if sum(other == name or same is point for other, same in pairs) == 1:
            sketch.operating_points[name] = point
            del left[id(point)]
            waiting.remove(name)
    if left and waiting:
        warn(
            [
                f"The frozen design keeps an operating point for {path}, but cannot tell that it "
                f"belongs to {listing(waiting)}. Each is run around its own equilibrium, and no "
                "offset shows. Give the nominal and the new plant the same place and name."
            ]
        )


def _leaves(path: str, block: Block) -> Iterator[tuple[str, Block]]:
    if isinstance(block, Subsystem):
        for name, inner in block.sketch.blocks.items():
            yield from _leaves(f"{path}.{name}", inner)
    else:
        yield path, block
