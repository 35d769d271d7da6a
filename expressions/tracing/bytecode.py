"""What a function does that no overloaded operator can see, read from its bytecode."""

import dis
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from types import CodeType, FrameType
from typing import NamedTuple

from stateloop.expressions.tracing.reasons import Place, TracedGlobals


class Survey(NamedTuple):
    """The findings in a function and in those that are defined inside it.

    Attributes
    ----------
    refusal
        Why it cannot be traced, and where.
    tests_identity
        Whether it uses `is` on anything but None.
    """

    refusal: tuple[str, Place] | None
    tests_identity: bool


def survey(code: CodeType) -> Survey:
    # Code objects from different files can be equal.
    return _survey(code, code.co_filename)


@lru_cache(maxsize=1024)
def _survey(code: CodeType, _: str) -> Survey:
    tests_identity = False
    for inner, outside in _with_nested(code, set(code.co_freevars)):
        steps = list(dis.get_instructions(inner))
        for index, (step, following) in enumerate(pairwise(steps)):
            kind, cause = step.opname, None
            if kind in ("STORE_GLOBAL", "DELETE_GLOBAL"):
                cause = f"changes the global variable {step.argval}"
            elif kind in ("STORE_DEREF", "DELETE_DEREF") and step.argval in outside:
                cause = f"changes the nonlocal variable {step.argval}"
            elif kind == "PUSH_EXC_INFO" and following.opname != "WITH_EXCEPT_START":
                cause = "catches exceptions, and it cannot be known when they arise"
            elif kind in ("MATCH_CLASS", "MATCH_SEQUENCE", "MATCH_MAPPING"):
                cause = "matches the structure of a value, which a trace does not keep"
            elif kind in ("LOAD_ATTR", "LOAD_METHOD") and step.argval == "__class__":
                cause = "reads __class__, which a trace does not keep"
            elif following.opname == "IS_OP":
                if kind == "LOAD_CONST" and type(step.argval) in (int, float):
                    cause = "compares with a number by `is`"
                tests_identity |= (kind, step.argval) != ("LOAD_CONST", None)
            if cause:
                lines = (s.positions.lineno for s in steps[index:] if s.positions)
                line = next(filter(None, lines), inner.co_firstlineno)
                return Survey((cause, (inner, line)), tests_identity)
    return Survey(None, tests_identity)


def _with_nested(code: CodeType, outside: set[str]) -> Iterator[tuple[CodeType, set[str]]]:
    """Each code object, with those of its free variables that outlive the outermost call."""
    yield code, outside
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _with_nested(inner, outside & set(inner.co_freevars))


def is_subscripting(frame: FrameType) -> bool:
    """Whether the frame is traced code in the middle of `sequence[index]`."""
    operation = dis.opname[frame.f_code.co_code[frame.f_lasti]]
    return isinstance(frame.f_globals, TracedGlobals) and operation == "BINARY_SUBSCR"


def is_raised_by_user(error: Exception) -> bool:
    """Whether the traced code would raise this on numbers too."""
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    if last is None or not isinstance(last.tb_frame.f_globals, TracedGlobals):
        return False
    # An if and elif with no else leave a variable unset on the path that takes neither.
    if isinstance(error, UnboundLocalError):
        return True
    return dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
