"""How a script uses its variables, which their values alone cannot tell."""

import re
from pathlib import Path
from typing import NamedTuple, Self

from stateloop.matlab.reading.text import decode_text

# A quote is a transpose directly after a value, and opens a string anywhere else.
_NOT_CODE = re.compile(
    r"""^[ \t]*[%#]\{[ \t]*$(?s:.*?)^[ \t]*[%#]\}[ \t]*$|[%#].*|"[^"\n]*"|(?<![\w)\]}.'])'(?:[^'\n]|'')*'""",
    re.MULTILINE,
)
_PIECE = re.compile(r"\.\.\..*\n|[\[\](){};,\n]|[^\[\](){};,\n.]+|\.")
_ASSIGNMENT = re.compile(r"\s*(\[[^\]=]*\]|[A-Za-z]\w*)[^=]*?(?<![<>~!=])=(?!=)(.*)", re.DOTALL)
_NAME = re.compile(r"(?<![\w.])[A-Za-z]\w*")
_TARGET = re.compile(rf"{_NAME.pattern}|~")


class Statement(NamedTuple):
    """The variables that a statement assigns, and the rest of its code."""

    line: int
    targets: tuple[str, ...]
    code: str

    @property
    def names(self) -> set[str]:
        """The variables and functions that it reads."""
        return set(_NAME.findall(self.code))


class Source:
    """The statements of a script, without comments and strings. A workspace has none."""

    def __init__(self, text: str = "") -> None:
        self.text = text
        self.statements = _statements(_NOT_CODE.sub(lambda m: "\n" * m[0].count("\n"), text))

    @classmethod
    def of(cls, path: Path) -> Self:
        """The source of a file that has been read."""
        if path.suffix.lower() != ".m":
            return cls()
        return cls(decode_text(path.expanduser().read_bytes()))

    def assignments(self, name: str) -> list[Statement]:
        """The statements that set a variable."""
        return [statement for statement in self.statements if name in statement.targets]

    def last_set(self, name: str) -> int:
        """The line that gives a variable its final value, or 0."""
        return max((statement.line for statement in self.assignments(name)), default=0)

    def uses(self, name: str) -> list[Statement]:
        """The statements that read a variable, apart from those that just show it."""
        shown = re.compile(rf"\s*({name}\s*$|(disp|display|fprintf)\b)")
        return [s for s in self.statements if name in s.names and not shown.match(s.code)]

    def search(self, pattern: str) -> list[tuple[int, re.Match[str]]]:
        """Each match in the code, with the line of its statement."""
        return [(s.line, match) for s in self.statements for match in re.finditer(pattern, s.code)]

    def transposes(self, name: str) -> bool:
        """Whether the script ever transposes a variable."""
        return bool(self.search(rf"\b{name}\.?'|transpose\s*\(\s*{name}\s*\)"))


def _statements(code: str) -> list[Statement]:
    statements, depth, line, start = [], 0, 1, 1
    pieces: list[str] = []
    for piece in _PIECE.findall(code + "\n"):
        if piece in "([{":
            depth += 1
        elif piece in ")]}":
            depth = max(depth - 1, 0)
        line += piece.endswith("\n")
        if depth or piece not in ";,\n":
            pieces.append(" " if piece.startswith("...") else piece)
            continue
        text = "".join(pieces)
        if match := _ASSIGNMENT.match(text):
            statements.append(Statement(start, tuple(_TARGET.findall(match[1])), match[2].strip()))
        elif text.strip():
            statements.append(Statement(start, (), text.strip()))
        pieces, start = [], line
    return statements
