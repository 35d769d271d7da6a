"""A column and a row for each element, and which way it faces.

The forward path, from the first input through the plant to the first output, is one row. All else
is added to it as branches. A branch that leads back goes below and faces left; the others go above.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx

from stateloop.diagrams.drawing.elements import Element, Kind, Link


@dataclass(frozen=True)
class Place:
    """`facing` is 1 where the signal runs to the right, and −1 where it runs to the left."""

    column: int
    row: int
    facing: int


@dataclass(frozen=True)
class Layout:
    """`spine` lists the connections along each branch, in the order in which to route them."""

    places: dict[str, Place]
    spine: list[tuple[str, str]]


@dataclass(frozen=True)
class _Branch:
    """New elements between two placed ones. Either end may be missing."""

    start: str | None
    names: list[str]
    end: str | None
    facing: int

    def pairs(self) -> list[tuple[str, str]]:
        return list(
            pairwise(name for name in (self.start, *self.names, self.end) if name is not None)
        )


def place(elements: dict[str, Element], links: list[Link]) -> Layout:
    """Unconnected parts of a diagram are set one below the other."""
    graph = nx.DiGraph()
    graph.add_nodes_from(elements)
    graph.add_edges_from((link.source.block, link.target.block) for link in links)
    result, top = Layout({}, []), 0
    for name in elements:
        if name in result.places:
            continue
        members = {name, *nx.descendants(graph.to_undirected(as_view=True), name)}
        part = _Part(graph, {n: element for n, element in elements.items() if n in members})
        columns = part.columns()
        rows = part.rows(columns)
        top -= min(rows.values())
        result.places.update((n, Place(columns[n], top + rows[n], part.facing[n])) for n in rows)
        result.spine.extend(pair for branch in part.branches for pair in branch.pairs())
        top += max(rows.values()) + 1
    return result


class _Part:
    """One connected part. `position` orders its elements from left to right."""

    def __init__(self, graph: nx.DiGraph, elements: dict[str, Element]) -> None:
        self.graph, self.elements = graph, elements
        self.position: dict[str, float] = {}
        self.facing: dict[str, int] = {}
        self.branches: list[_Branch] = []
        self._add(None, self._forward_path(), None)
        while len(self.position) < len(elements):
            self._add(*self._next_branch())

    def columns(self) -> dict[str, int]:
        after: dict[str, list[tuple[str, int]]] = defaultdict(list)
        for branch in self.branches:
            for a, b in branch.pairs():
                returning = a == branch.start and branch.facing < self.facing[a]
                left, right = (a, b) if branch.facing > 0 else (b, a)
                if self.position[left] < self.position[right]:
                    after[left].append(
                        (right, 0 if returning or self._feeds_vertically(branch) else 1)
                    )
        order = sorted(self.position, key=self.position.__getitem__)
        columns = dict.fromkeys(order, 0)
        for name in order:
            for right, gap in after[name]:
                columns[right] = max(columns[right], columns[name] + gap)
        # A branch with a loose left end keeps close to where it joins.
        loose = {
            n
            for b in self.branches[1:]
            if (b.start if b.facing > 0 else b.end) is None
            for n in b.names
        }
        for name in reversed(order):
            if name in loose and after[name]:
                columns[name] = min(columns[right] - gap for right, gap in after[name])
        return columns

    def rows(self, columns: dict[str, int]) -> dict[str, int]:
        """Short branches are set first, so that an inner loop lies inside an outer one."""

        def span(branch: _Branch) -> range:
            halves = [2 * columns[name] for name in branch.names]
            if branch.start is not None and branch.end is not None:
                halves += [
                    2 * columns[branch.start] + self.facing[branch.start],
                    2 * columns[branch.end],
                ]
            return range(min(halves), max(halves) + 1)

        rows = dict.fromkeys(self.branches[0].names, 0)
        taken: dict[int, set[int]] = defaultdict(set)
        waiting = sorted(self.branches[1:], key=lambda branch: len(span(branch)))
        while waiting:
            branch = next(
                b for b in waiting if all(n is None or n in rows for n in (b.start, b.end))
            )
            waiting.remove(branch)
            joined = [rows[name] for name in (branch.start, branch.end) if name is not None]
            way = 1 if branch.facing < 0 or min(joined) > 0 else -1
            row = way * max(1, *(way * row for row in joined))
            while not taken[row].isdisjoint(span(branch)):
                row += way
            taken[row].update(span(branch))
            rows.update(dict.fromkeys(branch.names, row))
        return rows

    def _feeds_vertically(self, branch: _Branch) -> bool:
        """Whether a lone source can stand right above or below the block that it feeds."""
        if branch.start is not None or branch.end is None or len(branch.names) > 1:
            return False
        target = self.elements[branch.end]
        return (
            not self.elements[branch.names[0]].inputs
            and target.kind is not Kind.BAR
            and len(target.inputs) > 1
        )

    def _add(self, start: str | None, names: list[str], end: str | None) -> None:
        first, last = self.position.get(start or ""), self.position.get(end or "")
        if first is not None and last is not None:
            facing = 1 if last > first else -1
            first += 0.5 * (last == first)
        elif first is not None:
            facing = self.facing[start or ""] if len(names) == 1 else 1
            last = first + 0.9 * facing
        else:
            facing, last = (
                self.facing.get(end or "", 1),
                last if last is not None else len(names) + 1.0,
            )
            first = last - 0.9 * facing if end else 0.0
        for k, name in enumerate(names, 1):
            self.position[name], self.facing[name] = (
                first + (last - first) * k / (len(names) + 1),
                facing,
            )
        self.branches.append(_Branch(start, names, end, facing))

    def _forward_path(self) -> list[str]:
        graph, elements = self.graph, self.elements
        plants = [name for name, element in elements.items() if element.is_plant]
        sources = sorted(
            (n for n in elements if not graph.in_degree(n)),
            key=lambda n: elements[n].kind is not Kind.TERMINAL,
        )
        sums = [name for name, element in elements.items() if element.kind is Kind.SUM]
        if sources:
            start = next(
                (n for n in sources if not plants or nx.has_path(graph, n, plants[0])), sources[0]
            )
        elif plants:
            start = next(
                (name for name in graph.predecessors(plants[0]) if name in sums), plants[0]
            )
        else:
            start = (sums or list(elements))[0]
        outputs = [
            n for n, element in elements.items() if element.kind is Kind.TERMINAL and element.inputs
        ]
        path = self._through_plants(start, plants)
        onward = nx.single_source_shortest_path(nx.restricted_view(graph, path[:-1], []), path[-1])
        end = next((name for name in outputs if name in onward), None)
        if end is None:
            # With no output to aim for, the path ends at the plant, or where the first loop turns back.
            open_ends = [name for name in onward if not graph.out_degree(name)]
            end = open_ends[-1] if open_ends else path[-1] if plants else list(onward)[-1]
        return [*path[:-1], *onward[end]]

    def _through_plants(self, start: str, plants: list[str]) -> list[str]:
        """A path through each plant in turn.

        It leaves the start by the longest route, since a shorter one is only a feedforward.
        """
        path = [start]
        while True:
            hops = [hop for hop in self.graph.successors(path[-1]) if hop not in path]
            rest = nx.restricted_view(self.graph, path, [])
            ways = [
                way
                for hop in hops
                for end, way in nx.single_source_shortest_path(rest, hop).items()
                if end in plants and not set(way[:-1]) & set(plants)
            ]
            if not ways:
                return path
            first = min(ways, key=lambda way: plants.index(way[-1]))[-1]
            path += (max if len(path) == 1 else min)((w for w in ways if w[-1] == first), key=len)

    def _next_branch(self) -> tuple[str | None, list[str], str | None]:
        """A path between two placed elements if there is one, and otherwise one with a free end."""
        successors, predecessors = self.graph.successors, self.graph.predecessors
        loose = None
        for name in sorted(self.position, key=lambda name: -self.position[name]):
            path, end = self._explore(name, successors)
            if end is not None:
                return name, path, end
            loose = loose or (path and (name, path, None))
        for name in self.position:
            if path := self._explore(name, predecessors)[0]:
                return None, path[::-1], name
        assert loose
        return loose

    def _explore(
        self, start: str, neighbours: Callable[[str], Iterable[str]]
    ) -> tuple[list[str], str | None]:
        """The shortest way through new elements to a placed one, or else to the farthest new one."""
        paths = {name: [name] for name in neighbours(start) if name not in self.position}
        waiting, path = deque(paths), []
        while waiting:
            path = paths[waiting.popleft()]
            ends = [name for name in neighbours(path[-1]) if name in self.position]
            if ends:
                return path, min(
                    ends, key=lambda name: abs(self.position[name] - self.position[start])
                )
            for name in neighbours(path[-1]):
                if name not in paths:
                    paths[name] = [*path, name]
                    waiting.append(name)
        return path, None
