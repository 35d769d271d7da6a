"""The step schedule that samples a sum of exponentials finely enough to miss no feature."""

import math
from collections.abc import Iterator

import numpy as np

from stateloop.matrices import Array

# After this many time constants a mode has decayed below rounding error, even with a factor tᵏ.
LIFETIME = 40.0
# Each step size is used at least this many times, so that the spacing is locally almost uniform.
_MIN_STEPS = 16


def step_schedule(poles: Array, end: float, turn: float) -> Iterator[tuple[float, int]]:
    """Step sizes and their counts, which cover the time from 0 to `end`.

    Each step h has |λ|·h ≤ `turn` radians for every pole λ whose mode has not yet decayed. The step
    doubles as the fast modes decay, so the cost grows only with the logarithm of the stiffness.
    """
    speed, decay = np.abs(poles), -poles.real
    with np.errstate(divide="ignore"):
        decayed_at = np.where(decay > 0, LIFETIME / decay, np.inf)
    longest = end / (2 * _MIN_STEPS)
    step, now = min(longest, turn / speed.max()) if speed.any() else longest, 0.0
    while now < end:
        until = decayed_at[speed * 2 * step > turn].max(initial=0) if 2 * step <= longest else end
        count = max(_MIN_STEPS, math.ceil((min(until, end) - now) / step))
        yield step, count
        now, step = now + step * count, 2 * step
