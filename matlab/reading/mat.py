"""MAT-files: telling the versions apart, and giving each to its reader."""

import importlib.util
import io
import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from stateloop.errors import filter_warnings
from stateloop.matlab.reading import limits
from stateloop.matlab.reading.limits import Budget, UnreadableFile, UnreadableValue
from stateloop.matlab.reading.mat5 import version_5
from stateloop.matlab.reading.stored import Instance, cell, from_strings

_INSTALL = "needs the package mat-io: pip install 'stateloop[matlab]'."
_SAVE = "In Octave, save it with: save -v7 model.mat A B C D"
_HDF5 = b"\x89HDF\r\n\x1a\n"
# mat-io takes a few seconds on a file within the limits, but can loop for ever on a damaged one.
_TIMEOUT_SECONDS = 30


def is_mat(data: bytes) -> bool:
    """Whether the bytes start with the header of version 5 or 7.3."""
    return data[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")


def mat_variables(data: bytes, path: Path) -> dict[str, Any]:
    """The stored values of a MAT-file of any version."""
    if not is_mat(data):
        return _version_4(data)
    if 2 in data[124:126]:
        if not _has_mat_io():
            raise UnreadableFile(f"it is a MAT-file of version 7.3, which {_INSTALL}")
        return _through_mat_io(path, None, Budget())
    budget = Budget()
    missing = "" if _has_mat_io() else f"reading a saved object {_INSTALL}"
    variables, with_objects = version_5(data, budget, missing)
    if not with_objects or missing:
        return variables
    try:
        opened = _through_mat_io(path, with_objects, budget)
    except UnreadableFile as fault:
        opened = dict.fromkeys(with_objects, UnreadableValue(str(fault)))
    failed = [name for name, value in opened.items() if isinstance(value, UnreadableValue)]
    if failed:
        # Read again with the cause in each object's place, to keep a struct's other fields.
        variables = version_5(data, Budget(), str(opened[failed[0]]))[0]
    return variables | {name: value for name, value in opened.items() if name not in failed}


def _version_4(data: bytes) -> dict[str, Any]:
    if data.startswith(b"MATLAB"):
        raise UnreadableFile("its header is cut short or damaged.")
    if data.startswith(b"# Created by Octave") or b"# name: " in data[:400]:
        raise UnreadableFile(f"it is in Octave's own text format, not a MAT-file. {_SAVE}")
    if data.startswith((b"Octave-1-", _HDF5, b"\x1f\x8b")):
        raise UnreadableFile(f"it is Octave's binary, HDF5 or gzip data, not a MAT-file. {_SAVE}")
    if data.startswith(b"version https://git-lfs"):
        raise UnreadableFile("it is a Git LFS pointer. Fetch the file itself with: git lfs pull")
    # Version 4 has no header. It opens with a type code of four decimal digits.
    if min(int.from_bytes(data[:4], "little"), int.from_bytes(data[:4], "big")) > 1052:
        raise UnreadableFile("it is not a MAT-file. Write one with: save('model.mat', '-v7')")
    try:
        with (
            filter_warnings("error", UserWarning),
            filter_warnings("ignore", DeprecationWarning),
            np.errstate(invalid="raise"),
        ):
            loaded = scipy.io.loadmat(_ForwardOnlyStream(data))
    # SciPy reports damage with half a dozen kinds of error.
    except Exception:
        raise UnreadableFile(
            "it is not a MAT-file, or one of version 4 that is cut short."
        ) from None
    budget = Budget()
    return {name: _plain(value, budget) for name, value in loaded.items()}


class _ForwardOnlyStream(io.BytesIO):
    """A negative size in a damaged header would send SciPy back to the same variable for ever."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and size < 0:
            raise ValueError("negative size")
        return super().read(size)


def _plain(value: Any, budget: Budget) -> Any:
    try:
        budget.array(value.shape)
    except UnreadableValue as refusal:
        return refusal
    if sparse.issparse(value):
        return value.toarray()
    return from_strings(value) if value.dtype.kind in "UT" else value


def _has_mat_io() -> bool:
    try:
        return importlib.util.find_spec("matio") is not None
    except ImportError:
        return False


def _through_mat_io(path: Path, names: list[str] | None, budget: Budget) -> dict[str, Any]:
    """Run mat-io in a subprocess: the damaged file described in `mat5` crashes mat-io 1.0.2 too."""
    bounds = (limits.LARGEST_ARRAY, limits.MOST_UNPACKED, limits.MOST_ITEMS, limits.DEEPEST)
    search = os.pathsep.join(entry for entry in sys.path if entry)
    try:
        run = subprocess.run(
            [sys.executable, "-P", str(Path(__file__).with_name("mat_io.py"))],
            input=pickle.dumps((str(path), names, bounds)),
            capture_output=True,
            timeout=_TIMEOUT_SECONDS,
            env={**os.environ, "PYTHONPATH": search, "OPENBLAS_NUM_THREADS": "1"},
        )
    except subprocess.TimeoutExpired:
        raise UnreadableFile(
            f"mat-io did not finish in {_TIMEOUT_SECONDS} s. The file may be damaged."
        ) from None
    except OSError as fault:
        raise UnreadableFile(f"no process could be started for mat-io ({fault}).") from None
    if run.returncode:
        last = run.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "it crashed"
        raise UnreadableFile(
            f"mat-io failed, so the file may be cut short or damaged ({last[:200]})."
        )
    # This pickle is written by mat_io.py, not taken from the user's file.
    return {name: _restore(value, budget) for name, value in pickle.loads(run.stdout).items()}


def _restore(value: Any, budget: Budget) -> Any:
    # From NumPy 2.5 an array matches a bare sequence pattern, so the patterns name their type.
    match value:
        case dict():
            return {name: _restore(item, budget) for name, item in value.items()}
        case tuple(("object", kind, fields)):
            return Instance(kind, _restore(fields, budget))
        case tuple(("cell", items, shape)):
            return cell([_restore(item, budget) for item in items], shape)
        case tuple(("refused", cause)):
            return UnreadableValue(cause)
        case str():
            return value
    return _plain(value if sparse.issparse(value) else np.asarray(value), budget)
