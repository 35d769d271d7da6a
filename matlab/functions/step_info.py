"""The figures of a step response, from a system or from samples."""

import math
from typing import Any

import numpy as np

from stateloop import matrices
from stateloop.designers.models.systems import is_system
from stateloop.designers.step_response.step_info import step_figures
from stateloop.errors import DesignError
from stateloop.matlab.functions.arguments import is_empty, state_space, with_options
from stateloop.matrices import Array


class StepInfo(dict[str, float]):
    """The figures by name: ``info["RiseTime"]``, or ``info.RiseTime`` as in MATLAB."""

    def __getattr__(self, name: str) -> float:
        if name not in self:
            raise AttributeError(f"stepinfo has no figure {name!r}. It has {', '.join(self)}.")
        return self[name]


def stepinfo(*arguments: Any, **options: Any) -> Any:
    """Rise time, settling time, overshoot and peak, as MATLAB defines them since R2021b.

    ``stepinfo(sys)`` gives the true figures, not those of a grid. ``stepinfo(y, t, yfinal, yinit)``
    interpolates between samples; all after y may be left out. SettlingTimeThreshold and
    RiseTimeLimits follow as name-value pairs or keywords. Several channels give a list of rows:
    ``info[i][j]`` is output i after a step on input j.
    """
    names = ("SettlingTimeThreshold", "RiseTimeLimits", "RiseTimeThreshold")
    given, chosen = with_options(arguments, options, "stepinfo", names)
    threshold = matrices.positive(chosen.get(names[0], 0.02), names[0])
    rise = matrices.vector(chosen.get(names[1], chosen.get(names[2], (0.1, 0.9))), names[1], 2)
    if not (0 <= rise[0] < rise[1] <= 1 and threshold < 1):
        raise DesignError(f"{names[0]} and {names[1]} are fractions, such as 0.02 and [0.1, 0.9].")
    if not 1 <= len(given) <= (1 if given and is_system(given[0]) else 4):
        raise DesignError("stepinfo takes (sys) or (y, t, yfinal, yinit), and then its options.")
    if is_system(given[0]):
        model = state_space(given[0], "stepinfo")
        A, B, C, D, dt = model.A, model.B, model.C, model.D, model.dt or 0
        shape = D.shape
        figures = [
            step_figures(A, B[:, [j]], C[[i]], D[[i]][:, [j]], dt, threshold, rise)
            for i, j in np.ndindex(shape)
        ]
    else:
        y, t, final, start = _samples(*given)
        shape = y.shape[1:]
        figures = [
            _sampled_figures(y[:, i, j], t, final.item(i, j), start.item(i, j), threshold, rise)
            for i, j in np.ndindex(shape)
        ]
    infos = [StepInfo(channel) for channel in figures]
    rows = [infos[k : k + shape[1]] for k in range(0, len(infos), shape[1])]
    return infos[0] if len(infos) == 1 else rows


def _samples(
    y: Any, t: Any = None, yfinal: Any = None, yinit: Any = None
) -> tuple[Array, Array, Array, Array]:
    y = matrices.finite_array(y, "y")
    if y.ndim < 2 or (y.ndim == 2 and len(y) == 1):
        y = y.ravel()
    t = matrices.rising(np.arange(1, len(y) + 1) if is_empty(t) else t, "t")
    if len(y) != len(t) or y.ndim > 3 or not y.size:
        raise DesignError(
            f"y is {matrices.shape_text(y)}, but needs a row for each of {len(t)} times."
        )
    y = y.reshape(*y.shape, *[1] * (3 - y.ndim))

    def level(value: Any, name: str, default: Array) -> Array:
        if is_empty(value):
            return default
        if matrices.finite_array(value, name).size == 1:
            return np.full(default.shape, matrices.scalar(value, name))
        return matrices.matrix(value, name, *default.shape)

    return y, t, level(yfinal, "yfinal", y[-1]), level(yinit, "yinit", np.zeros_like(y[-1]))


def _sampled_figures(
    y: Array, t: Array, final: float, start: float, threshold: float, rise: Array
) -> dict[str, float]:
    """The figures of measured data, interpolated linearly, unlike the exact `step_figures`."""

    def crossing(values: Array, k: int, level: float) -> float:
        return float(t[k] + (t[k + 1] - t[k]) * (level - values[k]) / (values[k + 1] - values[k]))

    def reaches(level: float) -> float:
        if not (above := np.flatnonzero(normalised >= level)).size:
            return math.nan
        return crossing(normalised, above[0] - 1, level) if above[0] else float(t[0])

    def settles(band: float) -> float:
        if not (outside := np.flatnonzero(np.abs(error) > band)).size:
            return float(t[0])
        k = outside[-1]
        return crossing(error, k, math.copysign(band, error[k])) if k + 1 < len(t) else math.nan

    error, size, peak = y - final, final - start, np.abs(y - start).argmax()
    normalised = (y - start) / (size or math.nan)
    risen = y[t >= reaches(rise[1])]
    figures = {
        "RiseTime": reaches(rise[1]) - reaches(rise[0]),
        "TransientTime": settles(threshold * np.abs(error).max()),
        "SettlingTime": settles(threshold * abs(size)) if size else math.nan,
        "SettlingMin": risen.min() if risen.size else math.nan,
        "SettlingMax": risen.max() if risen.size else math.nan,
        "Overshoot": 100 * np.maximum(normalised.max() - 1, 0),
        "Undershoot": 100 * np.maximum(-normalised.min(), 0) + 0.0,
        "Peak": abs(y[peak] - start),
        "PeakTime": t[peak],
    }
    return {key: float(value) for key, value in figures.items()}
