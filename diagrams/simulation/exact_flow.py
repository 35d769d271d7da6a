"""From one event to the next by the matrix exponential, where all that moves is linear."""

from functools import lru_cache

import numpy as np

from stateloop.diagrams.model.modes import Mode
from stateloop.diagrams.simulation.crossing import WINDOW, first_crossing
from stateloop.diagrams.simulation.functions import Failure
from stateloop.diagrams.simulation.recording import Recording
from stateloop.diagrams.simulation.recurrence import free_steps
from stateloop.diagrams.simulation.switching import Switching
from stateloop.matrices import Array
from stateloop.step_schedule import step_schedule

# Guards are sampled every 0.25 rad of the fastest mode that has not decayed.
_RADIANS_PER_POINT = 0.25
# Guards are evaluated in batches that double up to this many points, since the next switching may
# be near or far.
_LARGEST_BATCH = 4096
# Transition matrices are kept up to this many entries in all.
_CACHED = 1 << 23


class ExactFlow:
    """ż = M·z, with the guards sampled at steps that M's poles set, whatever the grid."""

    def __init__(self, switching: Switching, recording: Recording) -> None:
        self.switching, self.recording = switching, recording
        self.exposure = self.growth = 0.0
        self._entered: tuple[Mode | None, float] = (None, 0.0)
        kept = max(8, _CACHED // switching.model.vector.size**2)
        self._transition = lru_cache(maxsize=kept)(_transition)

    def advance(
        self, mode: Mode, start: float, end: float, z: Array
    ) -> tuple[float, Array, int | None]:
        """Run to the end or to the first switching. Returns the time, z, and the guard passed."""
        guarded = self.switching.segments and (self.switching.guards(mode).rows @ mode.M).any()
        crossing = self._find_crossing(mode, start, end - start, z) if guarded else None
        if crossing is not None:
            end = min(start + crossing[0], end)
        if mode is not self._entered[0]:
            self._entered = (mode, start)
        self.exposure = max(self.exposure, mode.basis.exposure)
        self.growth = max(self.growth, mode.basis.growth * (end - self._entered[1]))
        times, Z = self.recording.pending(end)
        if len(times):
            Z[:, 0] = self._moved(mode, times[0] - start, z)
            if self.recording.step is None:
                for k in range(1, len(times)):
                    Z[:, k] = self._moved(mode, times[k] - times[k - 1], Z[:, k - 1])
            elif len(times) > 1:
                self._fill(mode, self.recording.step, Z)
            start, z = max(times[-1], start), Z[:, -1].copy()
            self._record(mode, times, Z)
        if crossing is not None:
            return end, crossing[1], crossing[2]
        return end, self._moved(mode, end - start, z), None

    def _record(self, mode: Mode, times: Array, Z: Array) -> None:
        try:
            if mode.order:
                self.switching.functions.fill_columns(mode, times, Z)
        except Failure as failure:
            sound = int(times.searchsorted(failure.time))
            self._record(mode, times[:sound], Z[:, :sound])
            raise
        self.recording.accept(mode, Z)

    def _moved(self, mode: Mode, duration: float, z: Array) -> Array:
        if duration <= 0:
            return z
        return mode.basis.back(self._transition(mode, duration) @ mode.basis.into(z))

    def _fill(self, mode: Mode, step: float, Z: Array) -> None:
        """Fill the columns of Z, a step apart, from its first."""
        W = Z
        if mode.basis.T is not None:
            W = np.empty(Z.shape)
            W[:, 0] = mode.basis.into(Z[:, 0])
        free_steps(self._transition(mode, step), W)
        if W is not Z:
            Z[:, 1:] = mode.basis.back(W[:, 1:])

    def _find_crossing(
        self, mode: Mode, start: float, length: float, z: Array
    ) -> tuple[float, Array, int] | None:
        elapsed, batch = 0.0, 4 * WINDOW
        for step, count in step_schedule(mode.poles, length, _RADIANS_PER_POINT):
            while count > 0:
                size = max(min(batch, count), WINDOW - 1)
                Z = np.empty((len(z), size + 1))
                Z[:, 0] = z
                self._fill(mode, step, Z)
                found = self._crossing(mode, start + elapsed, step, Z)
                if found is not None:
                    return (elapsed + found[0], *found[1:]) if elapsed + found[0] < length else None
                z, elapsed = Z[:, -1], elapsed + size * step
                if elapsed >= length or not np.isfinite(z).all():
                    return None
                count, batch = count - size, min(2 * batch, _LARGEST_BATCH)
                self.recording.progress.reached(start + elapsed)
        return None

    def _crossing(
        self, mode: Mode, start: float, step: float, Z: Array
    ) -> tuple[float, Array, int] | None:
        offsets = step * np.arange(Z.shape[1])

        def state(offset: float) -> Array:
            k = int(offsets.searchsorted(offset, "right")) - 1
            return self._moved(mode, offset - offsets[k], Z[:, k].copy())

        def exact(offset: float) -> Array:
            return self.switching.excess(mode, np.array([start + offset]), state(offset)[:, None])[
                :, 0
            ]

        found = first_crossing(offsets, self.switching.excess(mode, start + offsets, Z), exact)
        return None if found is None else (found[0], state(found[0]), found[1])


def _transition(mode: Mode, duration: float) -> Array:
    return mode.exponential(duration)
