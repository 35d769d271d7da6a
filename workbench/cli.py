"""The command line. Each command imports what it needs, so that ``--help`` answers at once."""

import contextlib
import sys
from collections.abc import Sequence

from stateloop.errors import DesignError, StateloopError
from stateloop.workbench.commands import terminal
from stateloop.workbench.commands.options import UsageError, parse

# What a shell reports for a program that SIGINT ended.
_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. Return 0 if all is well, 1 for a finding, and 2 if it could not be run."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    with terminal.forgiving():
        try:
            return _run(words)
        except SystemExit as stop:
            return int(stop.code or 0)
        except KeyboardInterrupt:
            return _INTERRUPTED
        except (StateloopError, OSError) as fault:
            with contextlib.suppress(OSError):
                usage = fault.usage if isinstance(fault, UsageError) else ""
                print(f"{usage}stateloop: {fault}", file=sys.stderr)
                if "--json" in words:
                    terminal.show_json({"error": str(fault)})
            return 1 if isinstance(fault, DesignError) else 2


def _run(words: list[str]) -> int:
    options = parse(words)
    if options.command == "design":
        from stateloop.workbench.commands.design import run_design

        return run_design(options)
    if options.command == "check":
        from stateloop.workbench.commands.check import run_check

        return run_check(options)
    from stateloop.workbench.demo import run_demo

    run_demo(options.out)
    return 0
