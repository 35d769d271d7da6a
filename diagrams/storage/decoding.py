"""From JSON to a block, a designer or an argument of one."""

import inspect
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from stateloop import limits
from stateloop.diagrams.storage.arguments import check_arguments, check_kept
from stateloop.diagrams.storage.fields import check_keys, expect, strings, unknown, within
from stateloop.diagrams.storage.format import ARRAY_TYPES, TYPES, argument_key, built_in_type
from stateloop.diagrams.storage.registry import registered
from stateloop.errors import StateloopError
from stateloop.expressions.graph import Graph
from stateloop.expressions.text import Formulas, read_formulas
from stateloop.matrices import Array
from stateloop.values import parameters

# About what a short string and its place in a tuple take.
_BYTES_OF_A_NAME = 64


class Decoder:
    """Makes the values of one file, and counts what they take."""

    def __init__(self) -> None:
        self._memory = self._terms = 0

    def value(self, data: Any) -> Any:
        """Only the classes in `TYPES` and the registered ones are ever called."""
        if isinstance(data, list):
            if set(map(type, data)) == {float} and math.isfinite(sum(data)):
                return data
            return [self.value(item) for item in data]
        if isinstance(data, float) and not math.isfinite(data):
            raise StateloopError("A number is too large for a float.")
        if not isinstance(data, dict):
            return data
        forms: dict[str, Callable[[dict[str, Any]], Any]] = {
            "type": self._built_in,
            "user_type": self._users,
            "user_function": _user_function,
            "function": self._function,
            "number": _number,
            "integer": _integer,
            "complex": self._complex,
            "array": self._array,
            "tuple": lambda data: tuple(self.value(_sole(data, "tuple", list))),
            "slice": self._slice,
            "mapping": self._mapping,
        }
        if (form := next((key for key in forms if key in data), None)) is None:
            raise StateloopError("It lacks 'type'.")
        return forms[form](data)

    def _built_in(self, data: dict[str, Any]) -> Any:
        if (name := expect(data["type"], str, "type")) not in TYPES:
            raise StateloopError(
                f"{unknown('type', name, TYPES)} If a newer stateloop wrote the file, upgrade."
            )
        kind = built_in_type(name)
        given = self._arguments(kind, data, "type")
        value = kind(**check_arguments(name, given))
        check_kept(value, given)
        for kept in vars(value).values():
            names = len(kept) if isinstance(kept, tuple) else 0
            self._memory += getattr(kept, "nbytes", _BYTES_OF_A_NAME * names)
        things, advice = "bytes of blocks or more", "Reduce its models."
        limits.check_size(self._memory, limits.MEMORY_OF_A_FILE, "The diagram", things, advice)
        return value

    def _users(self, data: dict[str, Any]) -> Any:
        kind = _registered(expect(data["user_type"], str, "user_type"), "class")
        return kind(**self._arguments(kind, data, "user_type"))

    def _arguments(self, kind: Any, data: dict[str, Any], tag: str) -> dict[str, Any]:
        defaults = parameters(kind) or {}
        names = {argument_key(name): name for name in defaults}
        needed = [key for key, name in names.items() if defaults[name] is inspect.Parameter.empty]
        check_keys([key for key in data if key != tag], needed, names)
        given = {}
        for key, name in names.items():
            if key in data:
                with within(name):
                    given[name] = self.value(data[key])
        return given

    def _function(self, data: dict[str, Any]) -> Graph:
        check_keys(data, ("function", "results"), ("steps",))
        formulas = Formulas(
            expect(data["function"], str, "function"),
            strings(data.get("steps", []), "steps"),
            strings(data["results"], "results"),
        )
        graph = read_formulas(formulas)
        self._terms += len(graph.steps) + len(graph.outputs)
        things, advice = "terms or more in its functions", "Split it."
        limits.check_size(self._terms, limits.TERMS_OF_A_FILE, "The diagram", things, advice)
        return graph

    def _complex(self, data: dict[str, Any]) -> complex:
        parts = self.value(_sole(data, "complex", list))
        if len(parts) != 2 or not all(type(part) in (int, float) for part in parts):
            raise StateloopError("complex takes a real and an imaginary part.")
        return complex(*parts)

    def _array(self, data: dict[str, Any]) -> Array:
        check_keys(data, ("array",), ("dtype", "shape"))
        if (dtype := expect(data.get("dtype", "float64"), str, "dtype")) not in ARRAY_TYPES:
            raise StateloopError(unknown("dtype", dtype, ARRAY_TYPES))
        # As objects first, since NumPy would give each entry the room of the longest string.
        entries = np.array(self.value(data["array"]), dtype=object)
        if not set(map(type, entries.flat)) <= {bool, int, float, complex}:
            raise StateloopError("An array holds numbers only, in rows of the same length.")
        array = entries.astype(dtype)
        if not np.all((array.astype(object) == entries) | (entries != entries)):
            raise StateloopError(f"An array holds a number that is no {dtype}.")
        if "shape" not in data:
            return array
        shape = [expect(n, int, "A length") for n in expect(data["shape"], list, "shape")]
        if array.size or min(shape, default=1) or max(shape) > limits.ENTRIES_OF_A_MATRIX:
            raise StateloopError("shape is for an empty array, and must hold a 0.")
        return array.reshape(shape)

    def _slice(self, data: dict[str, Any]) -> slice:
        bounds = self.value(_sole(data, "slice", list))
        if len(bounds) != 3 or not all(bound is None or type(bound) is int for bound in bounds):
            raise StateloopError("slice takes a start, a stop and a step, each whole or null.")
        return slice(*bounds)

    def _mapping(self, data: dict[str, Any]) -> dict[str, Any]:
        return {key: self.value(item) for key, item in _sole(data, "mapping", dict).items()}


def _sole(data: dict[str, Any], key: str, kind: type) -> Any:
    check_keys(data, (key,))
    return expect(data[key], kind, key)


def _number(data: dict[str, Any]) -> float:
    if (text := _sole(data, "number", str)) not in ("inf", "-inf", "nan"):
        raise StateloopError('number takes "inf", "-inf" or "nan".')
    return float(text)


def _integer(data: dict[str, Any]) -> int:
    if not re.fullmatch("-?[0-9]{1,4000}", text := _sole(data, "integer", str)):
        raise StateloopError("integer takes a string of up to 4,000 digits.")
    return int(text)


def _user_function(data: dict[str, Any]) -> Any:
    return _registered(_sole(data, "user_function", str), "function")


def _registered(name: str, noun: str) -> Any:
    if (thing := registered(name)) is None:
        call = name if name.isidentifier() else f"the_{noun}, {name!r}"
        raise StateloopError(
            f"The {noun} {name!r} is not registered. Define or import it, and call "
            f"sl.register({call}) before loading."
        )
    if isinstance(thing, type) != (noun == "class"):
        raise StateloopError(f"What is registered as {name!r} is no {noun}.")
    return thing
