"""The attributes and methods of arrays and of NumPy's scalars."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from stateloop.expressions.tracing.arrays import cast, rearrange
from stateloop.expressions.tracing.library import call_library
from stateloop.expressions.tracing.reasons import Untraceable
from stateloop.expressions.tracing.values import (
    ATTRIBUTES,
    TracedArray,
    adopt,
    as_array,
    as_method,
    concrete,
    is_symbolic,
    single,
    wrap,
)


def _to_python(value: Any) -> Any:
    if isinstance(value, TracedArray):
        if value.entries.ndim:
            return [_to_python(row) for row in call_library(np.asarray, value)]
        value = single(value)
    if not is_symbolic(value):
        return value.item()
    return wrap(value.node, frozenset(type(kind(1).item()) for kind in value.types))


def _item(array: TracedArray, *index: Any) -> Any:
    return _to_python(as_array(wrap(array.entries.item(*concrete(index)), array.types)))


def _dtype(array: TracedArray) -> Any:
    if len(array.types) > 1:
        raise Untraceable("reads the dtype of what may be integers or floats")
    return adopt(np.dtype(next(iter(array.types))))


def _astype(array: TracedArray, dtype: Any, *, copy: bool = True) -> Any:
    result = cast(array, dtype)
    return rearrange(lambda entries: entries.copy("K"), result) if copy else result


def _own_method(name: str) -> Callable[[TracedArray], Any]:
    return as_method(rearrange, lambda entries, *a, **k: getattr(entries, name)(*a, **k))


def _flat(array: TracedArray) -> TracedArray:
    """Read-only, since it may be a copy, and then a write would be lost."""
    entries = np.asarray(array.entries).ravel().view()
    entries.flags.writeable = False
    return TracedArray(entries, array.types)


_OWN_METHODS = "reshape ravel flatten squeeze transpose swapaxes copy diagonal repeat take"
ATTRIBUTES.update(
    {name: _own_method(name) for name in _OWN_METHODS.split()},
    shape=lambda array: array.entries.shape,
    ndim=lambda array: array.entries.ndim,
    size=lambda array: array.entries.size,
    dtype=_dtype,
    T=partial(rearrange, np.transpose),
    A=partial(call_library, np.asarray),
    A1=lambda array: rearrange(np.ravel, array),
    real=partial(call_library, np.real),
    imag=partial(call_library, np.imag),
    flat=_flat,
    item=as_method(_item),
    tolist=as_method(_to_python),
    astype=as_method(_astype),
    fill=lambda array: partial(array.__setitem__, ...),
)

_METHODS = "sum prod cumsum cumprod mean trace dot min max any all clip round conj conjugate"
_METHODS += " argmin argmax argsort nonzero std var searchsorted"
ATTRIBUTES.update({name: as_method(call_library, getattr(np, name)) for name in _METHODS.split()})
