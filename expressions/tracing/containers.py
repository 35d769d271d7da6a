"""Read-only copies of the lists and dictionaries that a function finds outside itself."""

from typing import Any, NoReturn

from stateloop.expressions.tracing.indexing import look_up
from stateloop.expressions.tracing.reasons import Untraceable
from stateloop.expressions.tracing.values import (
    NUMBERS,
    WRITES_OUTSIDE,
    Symbol,
    as_array,
    wrap,
)


def refuse_writing(*_: Any, **__: Any) -> NoReturn:
    raise Untraceable(WRITES_OUTSIDE)


class ReadOnlyList(list[Any]):
    __slots__ = ()
    append = extend = insert = remove = pop = clear = sort = reverse = refuse_writing
    __setitem__ = __delitem__ = __iadd__ = __imul__ = refuse_writing

    def __getitem__(self, index: Any) -> Any:
        is_lookup = type(index) is Symbol and bool not in index.types
        if is_lookup and self and all(isinstance(item, NUMBERS) for item in self):
            return wrap(look_up(as_array(self), index), frozenset(map(type, self)))
        return super().__getitem__(index)


class ReadOnlyDict(dict[Any, Any]):
    __slots__ = ()
    update = pop = popitem = clear = refuse_writing
    __setitem__ = __delitem__ = __ior__ = refuse_writing

    def setdefault(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else refuse_writing()


class ReadOnlySet(set[Any]):
    __slots__ = ()
    add = discard = remove = pop = clear = update = refuse_writing
    difference_update = intersection_update = symmetric_difference_update = refuse_writing
    __ior__ = __iand__ = __isub__ = __ixor__ = refuse_writing
