"""How long a run of the report lasts, and its evaluation points."""

import math

import numpy as np

from stateloop.blocks.equations import Delayed
from stateloop.blocks.waveforms import Harmonic, Polynomials
from stateloop.diagrams.analysis.run_length import run_length
from stateloop.diagrams.simulation import planning
from stateloop.matrices import Array
from stateloop.timebase import visible_rates
from stateloop.workbench.reporting.context import ReportContext

# A sine source is shown for this many periods.
_PERIODS_OF_A_SINE = 4
# A curve within this share of its range from its end value looks flat.
_VISIBLE = 0.005
# A run is shortened if all visible motion is over within this share of it.
_SQUEEZED = 0.2
_FEWEST_POINTS, _MOST_POINTS = 1000, 10_000
_POINTS_PER_RADIAN = 2
_FEWEST_SAMPLES = 12
# Each sample or delay costs the simulator a step of its own.
_MOST_EVENTS = 5000


def time_grid(context: ReportContext, longest: float = math.inf) -> tuple[Array, bool]:
    """A grid on which the slowest mode dies, and whether it had to be cut short of that."""
    network, rates = context.designed.network, _rates(context)
    equations = [part.equations for part in network.parts.values()]
    delays = [e.seconds for e in equations if isinstance(e, Delayed) and e.seconds]
    periods = planning.periods(network)
    starts = [e.knots[-1] for e in equations if isinstance(e, Polynomials) and len(e.knots)]
    waves = [abs(e.omega) for e in equations if isinstance(e, Harmonic) and e.omega]

    wanted = max(
        min(run_length(rates) + sum(delays) + max([0, *starts]), longest),
        _FEWEST_SAMPLES * max(periods, default=0),
        _PERIODS_OF_A_SINE * math.tau / min(waves, default=math.inf),
    )
    # An oscillation that decays within the first few points cannot be seen, so it sets no spacing.
    visible = rates[-rates.real * wanted < _FEWEST_POINTS]
    density = max([np.abs(visible.imag).max(initial=0), *waves]) * _POINTS_PER_RADIAN
    end = min(
        wanted,
        _MOST_POINTS / density if density else math.inf,
        _MOST_EVENTS * min([*periods, *delays], default=math.inf),
    )
    cut, end = bool(end < wanted), float(f"{end:.2g}")
    points = max(_FEWEST_POINTS, math.ceil(density * end))
    if not periods:
        return np.linspace(0, end, points + 1), cut
    samples = math.ceil(end / min(periods))
    between = 1 if planning.is_all_discrete(network) else math.ceil(points / samples)
    return np.arange(samples * between + 1) * (min(periods) / between), cut


def shorter_end(t: Array, values: Array) -> float | None:
    """An earlier end, if all that shows of these signals is squeezed into the start of the run."""
    distance = np.abs(values - values[:, -1:])
    moving = np.flatnonzero((distance > _VISIBLE * distance.max(axis=1, keepdims=True)).any(axis=0))
    if not moving.size or moving[-1] + 1 > _SQUEEZED * len(t):
        return None
    return 2 * float(t[moving[-1] + 1])


def _rates(context: ReportContext) -> Array:
    """The loop's poles in the s-plane, or where it has none those of its parts."""
    split, found = context.split(), context.spectra
    if split is not None:
        poles, dt = split.poles, split.system.dt
    else:
        kinds = [kind for kind in found.poles if kind != "open loop"] or list(found.poles)
        poles, dt = np.concatenate([np.zeros(0), *(found.poles[k] for k in kinds)]), found.dt
    return visible_rates(poles, dt)
