"""The lines of a check's report."""

from typing import NamedTuple

OK, NOTE, FINDING, UNCHECKED = "ok", "note", "FINDING", "not checked"


class Remark(NamedTuple):
    """One sentence or two, and whether they report a fault."""

    kind: str
    text: str
