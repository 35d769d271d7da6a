"""Wires at right angles, found by A* on the grid. They avoid blocks, and only ever cross each other."""

import heapq
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

from stateloop.diagrams.drawing.elements import Link
from stateloop.diagrams.drawing.outlines import STUB, Cell, Outline, Pin
from stateloop.diagrams.graph.sketch import Port

# Routing penalties, each as an equivalent length of wire in cells.
_BEND, _CROSSING, _CROWDED, _ABOVE, _BUSY_BRANCH = 4.0, 8.0, 0.6, 0.8, 14.0
# Weighted A*: overestimating the remaining distance a little keeps the search fast in large
# drawings.
_HEURISTIC_WEIGHT = 1.1
_DIRECTIONS = ((1, 0), (0, 1), (-1, 0), (0, -1))

_State = tuple[Cell, Cell]


@dataclass
class Routes:
    """For each link, its cells from where it leaves its source or branches off, to its target."""

    paths: dict[Link, list[Cell]] = field(default_factory=dict)
    pins: dict[Port, Pin] = field(default_factory=dict)
    source_pins: dict[Port, Pin] = field(default_factory=dict)
    dots: list[tuple[Cell, Link]] = field(default_factory=list)


def route(
    outlines: dict[str, Outline], links: list[Link], spine: list[tuple[str, str]], room: int
) -> Routes | None:
    """Route the spine's links first, then the others, shortest first. None if one has no path."""
    rank = {pair: k for k, pair in reversed(list(enumerate(spine)))}

    def priority(link: Link) -> tuple[int, int]:
        (x, y), (u, v) = outlines[link.source.block].centre, outlines[link.target.block].centre
        return rank.get((link.source.block, link.target.block), len(rank)), abs(x - u) + abs(y - v)

    board = _Grid(outlines, links, room)
    return (
        board.routes
        if all(board.route_link(link) for link in sorted(links, key=priority))
        else None
    )


class _Grid:
    def __init__(self, outlines: dict[str, Outline], links: list[Link], room: int) -> None:
        self.outlines, self.routes = outlines, Routes()
        self.blocked: set[Cell] = set()
        self.near: set[Cell] = set()
        self.taken: set[Cell] = set()
        # The source port of the wire through each cell: horizontal wires at index 0, vertical ones
        # at 1.
        self.wires: tuple[dict[Cell, Port], dict[Cell, Port]] = ({}, {})
        self.trees: dict[Port, dict[Cell, float]] = defaultdict(dict)
        self.open_ends = Counter(
            end.block
            for end in (*{link.source for link in links}, *(link.target for link in links))
        )
        self.reserved: dict[Cell, str] = {}
        for name, outline in outlines.items():
            (x, y), (w, h) = outline.centre, outline.half
            for cells, extra in ((self.blocked, STUB - 1), (self.near, STUB)):
                cells.update(
                    (x + i, y + j)
                    for i in range(-w - extra, w + extra + 1)
                    for j in range(-h - extra, h + extra + 1)
                )
            self.reserved.update(
                (pin.tip, name) for pin in (*outline.input_pins, *outline.output_pins)
            )
        margin = 6 + 2 * room + len(links) // 4
        xs, ys = [x for x, _ in self.near], [y for _, y in self.near]
        self.xs, self.ys = (
            range(min(v, default=0) - margin, max(v, default=0) + margin) for v in (xs, ys)
        )

    def route_link(self, link: Link) -> bool:
        source, target = self.outlines[link.source.block], self.outlines[link.target.block]
        goals = {pin.tip: pin for pin in self._free(target.input_pins, link.source)}
        starts: dict[_State, float] = {}
        pins: dict[Cell, Pin] = {}
        if tree := self.trees[link.source]:
            starts = {
                (cell, (0, 0)): cost for cell, cost in tree.items() if self._only(cell, link.source)
            }
        else:
            pins = {pin.tip: pin for pin in self._free(source.output_pins, link.source)}
            # A wire from a block to itself must not end at the pin where it starts.
            if link.source.block == link.target.block:
                goals = {tip: pin for tip, pin in goals.items() if tip not in pins}
            starts = {(tip, pin.outward): pin.cost for tip, pin in pins.items()}
        backward = target.centre[0] <= source.centre[0]
        path = self._search(
            starts, goals, min(source.centre[1], target.centre[1]) if backward else None
        )
        if path is None:
            return False
        end = self.routes.pins[link.target] = goals[path[-1]]
        self.taken.update([end.cell, *([pins[path[0]].cell] if pins else [])])
        if pins:
            self.routes.source_pins[link.source] = pins[path[0]]
            self.open_ends[link.source.block] -= 1
        else:
            self.routes.dots.append((path[0], link))
        self.open_ends[link.target.block] -= 1
        self._mark(path, link.source, branching=not pins)
        self.routes.paths[link] = [*([pins[path[0]].cell] if pins else []), *path, end.cell]
        return True

    def _free(self, pins: list[Pin], net: Port) -> list[Pin]:
        return [
            pin
            for pin in pins
            if pin.cell not in self.taken
            and self._only(pin.tip, net)
            and pin.tip not in self.blocked
        ]

    def _only(self, cell: Cell, net: Port) -> bool:
        return all(wires.get(cell, net) == net for wires in self.wires)

    def _mark(self, path: list[Cell], net: Port, branching: bool) -> None:
        for a, b in pairwise(path):
            self.wires[a[0] == b[0]].update({a: net, b: net})
        for cell in (path[0], path[-1]):
            self.wires[0][cell] = self.wires[1][cell] = net
        tree = self.trees[net]
        for cell in path:
            tree.setdefault(cell, 1.0 * (cell in self.near))
        tree[path[-1]] += 1
        if branching:
            # A second branch at one dot would look like a crossing, and one beside it like a blot.
            for direction in ((0, 0), *_DIRECTIONS):
                if (cell := (path[0][0] + direction[0], path[0][1] + direction[1])) in tree:
                    tree[cell] = _BUSY_BRANCH

    def _search(
        self, starts: dict[_State, float], goals: dict[Cell, Pin], ceiling: int | None
    ) -> list[Cell] | None:
        def heuristic(cell: Cell) -> float:
            return _HEURISTIC_WEIGHT * min(abs(cell[0] - x) + abs(cell[1] - y) for x, y in goals)

        if not goals:
            return None
        costs, before = dict(starts), dict[_State, _State]()
        waiting = [
            (cost + heuristic(state[0]), cost, False, state) for state, cost in starts.items()
        ]
        heapq.heapify(waiting)
        while waiting:
            _, cost, arrived, state = heapq.heappop(waiting)
            cell, direction = state
            if arrived:
                path = [state]
                while path[-1] in before:
                    path.append(before[path[-1]])
                return [cell for cell, _ in reversed(path)]
            if cost > costs[state]:
                continue
            if cell in goals:
                pin = goals[cell]
                total = cost + pin.cost + _BEND * (direction != (-pin.outward[0], -pin.outward[1]))
                heapq.heappush(waiting, (total, total, True, state))
                if state not in starts:
                    continue
            crossing = state not in starts and (cell in self.wires[0] or cell in self.wires[1])
            for turn in (direction,) if crossing else _DIRECTIONS:
                following = (cell[0] + turn[0], cell[1] + turn[1])
                step = self._step_cost(following, turn, goals, ceiling)
                if step is None or turn == (-direction[0], -direction[1]):
                    continue
                total = cost + step + _BEND * (turn != direction)
                if total < costs.get((following, turn), float("inf")):
                    costs[following, turn], before[following, turn] = total, state
                    heapq.heappush(
                        waiting, (total + heuristic(following), total, False, (following, turn))
                    )
        return None

    def _step_cost(
        self, cell: Cell, direction: Cell, goals: dict[Cell, Pin], ceiling: int | None
    ) -> float | None:
        (x, y), vertical = cell, direction[0] == 0
        along, across = self.wires[vertical], self.wires[not vertical]
        if cell in self.blocked or cell in along or x not in self.xs or y not in self.ys:
            return None
        if cell in goals:
            return None if cell in across else 1.0
        if cell in self.reserved and self.open_ends[self.reserved[cell]]:
            return None
        beside = (x + direction[1], y + direction[0]) in along or (
            x - direction[1],
            y - direction[0],
        ) in along
        above = ceiling is not None and y < ceiling
        return (
            1
            + _CROSSING * (cell in across)
            + _CROWDED * (beside + (cell in self.near))
            + _ABOVE * above
        )
