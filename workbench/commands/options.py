"""The commands and their options. Nothing here imports NumPy."""

import argparse
import math
import os
import re
from pathlib import Path
from typing import Any, NoReturn

from stateloop.errors import StateloopError

_LISTS = ("--poles", "--observer", "--limit", "--track")
_PAIRS = ("--lqr", "--kalman")
_OPTION = re.compile(r"--[A-Za-z]|--$|-h$")
_SIGNED = re.compile(r"-[\d.(]")
_FILE = re.compile(r"\.(m|mat|json|npz)$", re.IGNORECASE)
_DASHES = str.maketrans(dict.fromkeys("−‐‑‒–—―﹣－", "-"))
_STATUS = (
    "Exit status: 0 no finding; 1 a finding, or a design that is impossible or warned about; "
    "2 an unreadable file or wrong usage."
)


class UsageError(StateloopError):
    """The words of the command do not make sense."""

    usage = ""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        fault = UsageError(f"{message}. See {self.prog} --help.")
        fault.usage = self.format_usage()
        raise fault


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"stateloop {version('stateloop')}")
        parser.exit()


def parse(words: list[str]) -> argparse.Namespace:
    """Read the words of a command."""
    parser = _Parser(
        prog="stateloop", description="State-space design from block diagrams.", epilog=_STATUS
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True)
    _design_options(_file_command(commands, "design", "design gains for the plant in a file"))
    _check_options(_file_command(commands, "check", "audit the gains of a script or workspace"))
    demo = commands.add_parser("demo", help="design and simulate the magnetic ball")
    demo.add_argument(
        "--out",
        type=Path,
        default=Path("stateloop-demo"),
        metavar="DIR",
        help="where to save (default: %(default)s)",
    )
    return parser.parse_args(_gather(words))


def plain_signs(text: str) -> str:
    """Undo what typesetting does to minus signs and spaces."""
    return re.sub(r"[^\S\n]", " ", text.translate(_DASHES)).strip()


def _file_command(commands: Any, name: str, purpose: str) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=purpose,
        description=f"{purpose.capitalize()}.",
        epilog=_STATUS,
        allow_abbrev=False,
    )
    parser.usage = "%(prog)s FILE [options]"
    parser.add_argument("file", type=Path, metavar="FILE", help="a .m, .mat, .json or .npz file")
    parser.add_argument("--name", help="the variable that holds the plant, if there are several")
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object and nothing else"
    )
    return parser


def _design_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the gain K")
    add = group.add_mutually_exclusive_group().add_argument
    add("--poles", help='such as "-20+20i -20-20i -100", or "[p1 p2]" with variables of the file')
    add("--lqr", nargs=2, metavar=("Q", "R"), help="numbers, diagonals, matrices, or such as C'*C")
    add("--settling-time", type=_positive, metavar="SECONDS", help="to within 2%%")
    group.add_argument(
        "--overshoot", type=_number, metavar="PERCENT", help="with --settling-time (default: 5)"
    )

    add = parser.add_argument_group("the observer").add_mutually_exclusive_group().add_argument
    add("--observer", metavar="POLES", help="the poles of A - LC")
    add("--kalman", nargs=2, metavar=("W", "V"), help="process and measurement noise, as for --lqr")
    add(
        "--faster",
        type=_positive,
        nargs="?",
        const=5.0,
        metavar="FACTOR",
        help="the controller's poles times this (default: 5)",
    )

    add = parser.add_argument_group("the loop").add_argument
    add("--integral", action="store_true", help="integral action in the place of Nbar")
    add("--track", metavar="OUTPUTS", help="the outputs that follow the reference, counted from 0")
    add("--sample-time", type=_positive, metavar="SECONDS", help="make the controller discrete")
    add("--plane", choices=("s", "z"), help="of the poles (default: that of the plant in the file)")
    add("--limit", help="of the input: one number, or the lower and the upper")

    add = parser.add_argument_group("files to write").add_argument
    add("--report", type=Path, metavar="PATH", help="an HTML report")
    add("--script", type=Path, metavar="PATH", help="a .m file that repeats the design")


def _check_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--octave", action="store_true", help="also RUN the script in Octave, and compare variables"
    )
    add(
        "--time-limit",
        type=_positive,
        default=60.0,
        metavar="SECONDS",
        help="for Octave (default: 60)",
    )


def _number(text: str) -> float:
    try:
        value = float(plain_signs(text))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text.strip()!r} is not a number")
    return value


def _positive(text: str) -> float:
    if (value := _number(text)) <= 0:
        raise argparse.ArgumentTypeError(f"it must be above zero, not {value:g}")
    return value


def _gather(words: list[str]) -> list[str]:
    """Join each list into one word, since argparse takes ``-1,-2`` for an option."""
    rest = list(words)
    result: list[str] = []
    while rest:
        word = rest.pop(0)
        option, equals, first = word.partition("=")
        if word == "--":
            return [*result, word, *rest]
        if option in _LISTS:
            values = [first] if equals else []
            while rest and not _OPTION.match(rest[0]) and not (values and _is_file(rest[0])):
                values.append(rest.pop(0))
            result.append(f"{option}={' '.join(values)}" if values else option)
        elif option in _PAIRS and equals:
            result.append(option)
            rest.insert(0, first)
        elif option == "--faster" and not equals and rest and _is_file(rest[0]):
            result += [rest.pop(0), option]
        else:
            # A word with a space in it is never an option.
            result.append(f" {word}" if _SIGNED.match(word) and not _is_file(word) else word)
    return result


def _is_file(word: str) -> bool:
    return bool(_FILE.search(word)) or (word[:1].isalpha() and os.path.isfile(word))
