"""From the bytes of a file to its JSON, in the newest version of the format."""

import json
import re
from collections import Counter
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from stateloop import limits
from stateloop.diagrams.storage.format import FORMAT, VERSION
from stateloop.errors import ModelFileError

# By version, what turns a document of that version into one of the next.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}

_FOREIGN = "It is not a diagram that Diagram.save wrote"
_ALL_BUT_MARKS = bytes(set(range(256)) - set(b'"[]{}'))


def check_file_size(size: int) -> None:
    """Refuse a file of too many bytes."""
    advice = "Keep long series and large matrices in data files."
    limits.check_size(size, limits.BYTES_OF_A_FILE, "The file", "bytes", advice, ModelFileError)


def read_document(content: bytes) -> dict[str, Any]:
    """The diagram in a file, without the keys that name the format."""
    check_file_size(len(content))
    text = _text(content)
    is_open = _check_brackets(text)
    try:
        document: dict[str, Any] = json.loads(
            text, object_pairs_hook=_object, parse_constant=_constant
        )
    except json.JSONDecodeError as fault:
        raise ModelFileError(_syntax_fault(text, fault, is_open)) from None
    except ModelFileError:
        raise
    except ValueError:
        raise ModelFileError("It holds a whole number with too many digits.") from None
    if document.pop("format", None) != FORMAT:
        raise ModelFileError(f'{_FOREIGN}: it lacks "format": "{FORMAT}".')
    version = document.pop("version", None)
    if type(version) is not int or version < 1:
        raise ModelFileError('Its "version" must be a whole number from 1.')
    if version > VERSION:
        raise ModelFileError(
            f"It has version {version} of the format, which is newer than the version {VERSION} "
            "that this stateloop reads. Upgrade stateloop."
        )
    for older in range(version, VERSION):
        document = _MIGRATIONS[older](document)
    return document


def _text(content: bytes) -> str:
    encoding = json.detect_encoding(content)
    start = content[:4096].decode(encoding, errors="replace").lstrip()
    if start and not start.startswith(("{", "<<<<<<<")):
        advice = " For a MATLAB file use sl.matlab.read." if start.startswith("MATLAB") else ""
        raise ModelFileError(f"{_FOREIGN}: it does not start with {{.{advice}")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as fault:
        if fault.end == len(fault.object) and re.search("end of data|truncated", fault.reason):
            raise ModelFileError("It is cut short, in the middle of a character.") from None
        line = content.count(b"\n", 0, fault.start) + 1
        raise ModelFileError(f"Line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    if not text.strip():
        raise ModelFileError("It is empty.")
    if not start and not text.lstrip().startswith("{"):
        raise ModelFileError(f"{_FOREIGN}: it does not start with {{.")
    return text


def _check_brackets(text: str) -> bool:
    """Bound the parser's memory and recursion, and say whether a bracket stays open."""
    unescaped = text.encode().replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _ALL_BUT_MARKS), dtype=np.uint8)
    things, advice = "strings, lists and objects", "Split the diagram."
    limits.check_size(len(marks) // 2, limits.ITEMS_OF_A_FILE, "It", things, advice, ModelFileError)
    quotes = marks == ord('"')
    brackets = marks[~(quotes | np.logical_xor.accumulate(quotes))]
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    depths = np.cumsum(2 * opens.astype(np.int8) - 1, dtype=np.int32)
    deepest, advice = int(depths.max(initial=0)), "Nest less deeply."
    limits.check_size(
        deepest, limits.DEPTH_OF_A_FILE, "It", "levels of brackets", advice, ModelFileError
    )
    return bool(depths[-1:].sum() > 0)


def _syntax_fault(text: str, fault: json.JSONDecodeError, is_open: bool) -> str:
    if text.startswith("<<<<<<<", fault.pos):
        return f"Line {fault.lineno} starts a merge conflict. Resolve it."
    if is_open and "\n" not in text[fault.pos :].rstrip():
        return f"It is cut short: it ends in line {fault.lineno}, before its brackets are closed."
    cause = fault.msg.removesuffix(" at").removesuffix(" starting")
    return f"It is not valid JSON at line {fault.lineno}, column {fault.colno}: {cause}."


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        owner = f"the object named {found['name']!r}" if "name" in found else "one object"
        raise ModelFileError(f"The key {key!r} is used twice in {owner}. Keep one.")
    return found


def _constant(token: str) -> NoReturn:
    number = token.lower().replace("infinity", "inf")
    raise ModelFileError(f'It holds {token}, which is not JSON. Write {{"number": "{number}"}}.')
