"""How long a run lasts when nobody gives its end."""

import math

import numpy as np

from stateloop.matrices import EPS, Array

# After this many time constants a decaying mode is a thousandth of what it was.
_DECAYED = 7
# After this many time constants growth is plain, and the start can still be seen.
_GROWN = 4
_UNDAMPED_PERIODS = 4
# Rounding leaves this damping ratio in a repeated pair on the imaginary axis.
_UNDAMPED = 10 * EPS**0.5
# About twenty periods: as many as a grid of a few hundred points resolves.
RESOLVED_RADIANS = 120.0


def run_length(
    poles: Array, *, default: float = 10.0, rounding: float = 1e-10, radians: float = math.inf
) -> float:
    """The time in which the slowest of these s-plane poles decays, or the fastest growth shows.

    Parameters
    ----------
    default
        The length where all poles are at the origin, so that there is no time scale.
    rounding
        Real and imaginary parts below this share of the largest pole count as zero.
    radians
        A lightly damped oscillation is followed no further than this.
    """
    noise = rounding * np.abs(poles).max(initial=0)
    poles = poles[np.abs(poles) > noise]
    sizes, rates = np.abs(poles), poles.real
    damped = np.abs(rates) > np.maximum(noise, _UNDAMPED * sizes)
    if (growth := rates[damped].max(initial=0)) > 0:
        return float(_GROWN / growth)
    decaying = np.minimum(_DECAYED / -rates[damped], radians / sizes[damped])
    undamped = _UNDAMPED_PERIODS * math.tau / sizes[~damped]
    return float(max([*decaying, *undamped], default=default))
