"""Running a user's script in GNU Octave, unattended."""

import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import scipy.io

from stateloop.errors import StateloopError

_NO_CONTROL = 77
_DRAWING = """
    annotation area axes axis bar box cla clf close colorbar colormap contour drawnow figure fill gca
    gcf grid hist histogram hold image imagesc legend line linkaxes loglog mesh movegui patch pause
    plot plot3 plotyy print quiver rectangle saveas savefig scatter semilogx semilogy sgrid sgtitle shg
    stairs stem subplot surf text title waitforbuttonpress xlabel xlim xline xticks ylabel ylim yline
    yticks yyaxis zgrid zlabel zlim nexttile tiledlayout uiwait
    linearSystemAnalyzer ltiview lsimplot stepplot
"""
# These plot when called without output arguments, and compute otherwise.
_RESPONSES = "step impulse initial lsim ramp bode bodemag nyquist nichols sigma margin pzmap rlocus"
_INTERACTIVE = "input keyboard kbhit menu ginput yes_or_no"
_NOTHING = "varargout = repmat({struct()}, 1, nargout);"
_ORIGINAL = (
    "kept = builtin('get', 0, 'userdata'); [varargout{{1:nargout}}] = kept.{}(varargin{{:}});"
)
_STAND_INS = {
    # Systems have methods called set and get, which come first. All else is a graphics handle.
    **dict.fromkeys([*_DRAWING.split(), "set", "get"], _NOTHING),
    # Octave has no stepinfo, and most scripts only display its result. One that reads a field
    # stops.
    "stepinfo": "varargout = {struct()};",
    **{name: f"if nargout, {_ORIGINAL.format(name)} end" for name in _RESPONSES.split()},
    **{
        name: f"error('stateloop:input', '{name} would wait for a person');"
        for name in _INTERACTIVE.split()
    },
    **dict.fromkeys(("exit", "quit"), "error('stateloop:exit', 'exit');"),
    # Loading a package puts it ahead of the stand-ins.
    "pkg": f"{_ORIGINAL.format('pkg')} addpath(getenv('STATELOOP_FOLDER'));",
}
# The originals are kept on the root object, where `clear all` does not reach.
_START = f"""
    warning('off', 'all'); crash_dumps_octave_core(false);
    try, pkg load control; catch, exit({_NO_CONTROL}); end
    for name = strsplit('{_RESPONSES} pkg'), kept.(name{{1}}) = str2func(name{{1}}); end
    set(0, 'userdata', kept); clear name kept;
    addpath(getenv('STATELOOP_FOLDER')); stateloop_run();
"""


@dataclass(frozen=True)
class Run:
    """The variables when the script ended, and the error that ended it, if one did.

    A system is (A, B, C, D, E, dt).
    """

    numbers: dict[str, Any]
    systems: dict[str, Any]
    stopped: str = ""
    identifier: str = ""
    line: int = 0


def run_script(path: Path, text: str, seconds: float) -> Run:
    """Run the text of a script in that script's folder, with no figures and no questions."""
    program = shutil.which("octave-cli") or shutil.which("octave")
    if program is None:
        raise StateloopError(
            "--octave needs GNU Octave, but neither octave-cli nor octave is on PATH. "
            "Install it with its control package, or leave the flag out."
        )
    with tempfile.TemporaryDirectory(prefix="stateloop") as name:
        folder = Path(name)
        _write_stand_ins(folder, text)
        result = folder / "result.mat"
        environment = {
            **os.environ,
            "STATELOOP_FOLDER": name,
            "STATELOOP_SCRIPT": str(folder / "stateloop_script.m"),
            "STATELOOP_RESULT": str(result),
        }
        flags = ["--quiet", "--norc", "--no-history", "--no-window-system"]
        status = _wait(
            [program, *flags, "--eval", _START], path.expanduser().parent, environment, seconds
        )
        if status == _NO_CONTROL:
            raise StateloopError(
                "Octave has no control package. Install it, as with apt-get install octave-control."
            )
        if status is None:
            return Run({}, {}, f"it did not finish within {seconds:g} s. See --time-limit")
        if not result.is_file():
            return Run({}, {}, f"it ended with status {status} before its variables were saved")
        return _load_result(result)


def _write_stand_ins(folder: Path, text: str) -> None:
    """Octave looks in the script's folder first, so a user's own rscale.m wins over ours."""
    for name, body in _STAND_INS.items():
        (folder / f"{name}.m").write_text(f"function varargout = {name}(varargin)\n  {body}\nend\n")
    for name in ("rscale.m", "stateloop_run.m"):
        (folder / name).write_bytes((resources.files(__package__) / name).read_bytes())
    # A copy, since Octave reads neither UTF-16 nor legacy code pages.
    (folder / "stateloop_script.m").write_text(text, encoding="utf-8")


def _wait(
    command: list[str], folder: Path, environment: dict[str, str], seconds: float
) -> int | None:
    """The exit status, or None if time ran out. Whatever the script started ends with it."""
    with subprocess.Popen(
        command,
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as process:
        try:
            return process.wait(seconds)
        except subprocess.TimeoutExpired:
            return None
        finally:
            if process.returncode is None:
                if hasattr(os, "killpg"):
                    with contextlib.suppress(ProcessLookupError):
                        os.killpg(process.pid, signal.SIGKILL)
                process.kill()


def _load_result(result: Path) -> Run:
    saved = scipy.io.loadmat(result)
    numbers, systems = (
        {name: saved[key][name].item() for name in saved[key].dtype.names or ()}
        for key in ("numbers", "systems")
    )
    return Run(
        numbers,
        {name: tuple(parts.ravel()) for name, parts in systems.items()},
        "".join(saved["stopped"].tolist()),
        "".join(saved["identifier"].tolist()),
        int(saved["line"].item()),
    )
