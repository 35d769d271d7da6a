"""Whether a value that was read back holds all that the original does.

Equality looks at arguments only. An attribute that was set later, or that a constructor derives
from something that has changed since, would pass it unseen.
"""

from collections.abc import Iterator, Mapping
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any

import control
import numpy as np

from stateloop.expressions.graph import Graph
from stateloop.values import Value, is_built_in

_ABSENT = object()


def differing_attributes(original: Any, copy: Any, graphs: Mapping[int, list[Graph]]) -> list[str]:
    """The attributes in which two objects differ. `graphs` may stand for functions, by their ids."""
    return _Comparison(graphs).attributes(original, copy)


class _Comparison:
    def __init__(self, graphs: Mapping[int, list[Graph]]) -> None:
        self._graphs = graphs
        # It ends cycles, and keeps each pair alive so that their ids stay taken.
        self._seen: dict[tuple[int, int], tuple[Any, Any, bool]] = {}

    def attributes(self, a: Any, b: Any) -> list[str]:
        self._seen[id(a), id(b)] = a, b, True
        # The private attributes of a built-in value follow from its public ones.
        names = [n for n in _attribute_names(a) if not (is_built_in(a) and n.startswith("_"))]
        return [n for n in names if not self._alike(getattr(a, n), getattr(b, n, _ABSENT))]

    def _alike(self, a: Any, b: Any) -> bool:
        if a is b:
            return True
        a, b = (x.item() if isinstance(x, np.generic) else x for x in (a, b))
        if type(a) in (bool, int, float, complex) and type(b) in (bool, int, float, complex):
            return (type(a) is bool) == (type(b) is bool) and (a == b or (a != a and b != b))
        if isinstance(b, Graph):
            return b in ([a] if isinstance(a, Graph) else self._graphs.get(id(a), []))
        if type(a) is not type(b) and {type(a), type(b)} != {list, tuple}:
            return False
        if (key := (id(a), id(b))) not in self._seen:
            self._seen[key] = a, b, True
            self._seen[key] = a, b, self._same_content(a, b)
        return self._seen[key][2]

    def _same_content(self, a: Any, b: Any) -> bool:
        if isinstance(a, str | bytes | set | frozenset | type | ModuleType | BuiltinFunctionType):
            return bool(a == b)
        if isinstance(a, np.ndarray):
            if a.dtype.kind in "biufc":
                return bool(np.array_equal(a, b, equal_nan=True))
            return self._alike(a.tolist(), b.tolist())
        if isinstance(a, list | tuple):
            return len(a) == len(b) and all(map(self._alike, a, b))
        if isinstance(a, Mapping):
            return a.keys() == b.keys() and all(self._alike(a[key], b[key]) for key in a)
        if isinstance(a, Value):
            return not self.attributes(a, b)
        if isinstance(a, FunctionType) and a.__code__ is not b.__code__:
            return False
        try:
            return self._alike(_state(a), _state(b))
        except (TypeError, ValueError):
            return False


def _attribute_names(value: object) -> Iterator[str]:
    yield from getattr(value, "__dict__", ())
    state = object.__getstate__(value)
    # With slots, it is a pair whose second part holds them.
    yield from state[1] if isinstance(state, tuple) else ()


def _state(value: Any) -> Any:
    """What decides how an object behaves. For most, that is what a copy of it would be made from."""
    if isinstance(value, FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return cells, value.__defaults__, value.__kwdefaults__
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, control.InputOutputSystem):
        # python-control numbers its systems as they are made.
        return {name: kept for name, kept in vars(value).items() if name != "name"}
    return [list(part) if isinstance(part, Iterator) else part for part in value.__reduce_ex__(4)]
