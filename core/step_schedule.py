"""How finely a sum of exponentials must be sampled so that nothing happens between the samples."""

import math
from collections.abc import Iterator

import numpy as np

from stateloop.matrices import Array

# After this many time constants a mode is below rounding, even with a polynomial factor.
LIFETIME = 40.0
# Each step size is kept this often at least, so that neighbouring samples are nearly even.
_LEAST_STEPS = 16


def stages(poles: Array, end: float, turn: float) -> Iterator[tuple[float, int]]:
    """Step sizes and their counts, which cover the time from 0 to `end`.

    No mode that is still alive turns or decays by more than `turn` radians in a step. The step
    doubles as the fast modes die, so a stiff system costs only the logarithm of its stiffness.
    """
    speed, decay = np.abs(poles), -poles.real
    with np.errstate(divide="ignore"):
        death = np.where(decay > 0, LIFETIME / decay, np.inf)
    longest = end / (2 * _LEAST_STEPS)
    step, now = min(longest, turn / speed.max()) if speed.any() else longest, 0.0
    while now < end:
        until = death[speed * 2 * step > turn].max(initial=0) if 2 * step <= longest else end
        count = max(_LEAST_STEPS, math.ceil((min(until, end) - now) / step))
        yield step, count
        now, step = now + step * count, 2 * step
