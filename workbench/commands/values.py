"""Poles, weights and limits as people type and paste them."""

import re
from typing import Any

import numpy as np

from stateloop.designers.poles import self_conjugate
from stateloop.errors import DesignError, StateloopError
from stateloop.matlab.scripts import evaluate
from stateloop.matlab.workspace import Workspace
from stateloop.matrices import Array, finite_array, shape_text
from stateloop.workbench.commands.options import UsageError, plain_signs

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_IMAGINARY = rf"(?:{_NUMBER}\*?)?[ij]\b"
_NAME = re.compile(r"[A-Za-z]\w*")


def pole_list(text: str, option: str, workspace: Workspace) -> Array:
    """Poles in any of the usual spellings, or an expression of the file's variables."""
    flat = _flat(text)
    if not _NAME.fullmatch(flat):
        flat = re.sub(r"(?<=[\d.])[IJ]\b", "i", flat)
        flat = re.sub(rf"\b[ij]({_NUMBER})", r"\1i", flat)
        flat = re.sub(r"(?<=[\d.]) ([ij])\b", r"\1", flat)
        flat = re.sub(r"\+/?-", "±", flat)
        flat = re.sub(rf"(-?{_NUMBER})? *± *([^\s,]+)", r"\1+\2 \1-\2", flat)
    # MATLAB reads "-2 +3i" as two numbers. That is meant only if one would lack its conjugate.
    joined = re.sub(rf"(?<=[\d.]) +([-+]{_IMAGINARY})", r"\1", flat)
    readings = [_numbers(form, text, option, workspace).ravel() for form in (joined, flat)]
    return next(filter(_are_paired, readings), readings[0])


def weight(text: str, option: str, workspace: Workspace) -> Array:
    """A number, a diagonal, a matrix, or an expression of the file's variables."""
    value = _numbers(plain_signs(text), text, option, workspace)
    if value.imag.any():
        raise UsageError(f"{option} must be real, but is {text.strip()!r}.")
    return np.squeeze(value.real)


def limit(text: str, workspace: Workspace) -> Any:
    """±limit, or the pair (lower, upper)."""
    value = weight(_flat(text).removeprefix("±"), "--limit", workspace).ravel()
    if len(value) == 1 and value[0] > 0:
        return float(value[0])
    if len(value) == 2 and value[0] < value[1]:
        return tuple(value.tolist())
    raise UsageError(
        f"--limit takes one number above zero, or the lower and the upper limit, not {text!r}."
    )


def outputs(text: str, available: int) -> list[int]:
    """Indices of outputs, counted from 0."""
    words = _flat(text).replace(",", " ").split()
    if not words or len(set(words)) < len(words) or set(words) - set(map(str, range(available))):
        choices = "only output 0" if available == 1 else f"outputs 0 to {available - 1}"
        raise UsageError(
            f"--track cannot take {text!r}: the plant has {choices}. Count from 0, and name each once."
        )
    return [int(word) for word in words]


def _flat(text: str) -> str:
    text = re.sub(r"[\[\]{}]", " ", plain_signs(text)).strip()
    text = re.sub(r"^\(([^()]*)\)$", r"\1", text)
    return re.sub(r"\s*[,;\n][\s,;]*", ", ", text).strip(", ")


def _numbers(form: str, typed: str, option: str, workspace: Workspace) -> Array:
    try:
        value = workspace[form] if _NAME.fullmatch(form) else evaluate(f"[{form}]", workspace)
        array = finite_array(value, "It", real=False)
    except StateloopError as fault:
        raise UsageError(f"{option} cannot take {typed.strip()!r}. {fault}") from None
    if not array.size:
        raise UsageError(f"{option} needs at least one number, but is {shape_text(array)}.")
    return array


def _are_paired(poles: Array) -> bool:
    try:
        self_conjugate(poles)
    except DesignError:
        return False
    return True
