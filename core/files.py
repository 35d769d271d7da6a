"""Writing a file so that a failure leaves the old one."""

import os
import shutil
import uuid
from pathlib import Path
from typing import TypeAlias

from stateloop.errors import StateloopError

PathLike: TypeAlias = str | os.PathLike[str]


def write_file(path: PathLike, content: str | bytes) -> Path:
    """Write beside the target, then move into its place. Text is written as UTF-8."""
    data = content.encode() if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        try:
            draft.write_bytes(data)
            if target.is_file():
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as fault:
        cause = fault.strerror if target.parent.is_dir() else "its folder does not exist"
        raise WriteError(f"Cannot write {os.fspath(path)}: {cause}.") from fault
    return Path(path)


class WriteError(StateloopError, OSError):
    """A failed write, which can be caught as a `StateloopError` or as an `OSError`."""
