"""Whether a model's motion dies away, and how fast."""

import math

import numpy as np
from scipy.linalg import matrix_balance

from stateloop.diagrams.analysis.extraction import delayed_network
from stateloop.diagrams.analysis.stability import modes_by_loop
from stateloop.diagrams.synthesis.gains import Designed
from stateloop.matrices import EPS, Array
from stateloop.timebase import TimeBase, growth
from stateloop.wording import count
from stateloop.workbench.readings.spectra import repeated

# Relative to the size of the balanced A, rounding moves a simple pole by less than this.
_ROUNDING = 100 * EPS
# The rounding in a designed gain moves it by less than this share of the largest pole.
_INHERITED = 1e-12
# Poles this close, relative to the size of A, are copies of one.
_REPEATED = EPS**0.5


def decays(A: Array, poles: Array, dt: TimeBase) -> bool:
    """Whether every pole is inside the stable region, by more than rounding."""
    return not any(map(len, _undamped(A, poles, dt)))


def growing(A: Array, poles: Array, dt: TimeBase) -> Array:
    """The poles that are outside the stable region, by more than rounding."""
    return _undamped(A, poles, dt)[0]


def stability(A: Array, poles: Array, dt: TimeBase) -> str:
    """The verdict and its reason, as in "stable: every pole lies in the left half-plane"."""
    inside, edge, outside = (
        ("inside the unit circle", "on the unit circle", "outside the unit circle")
        if dt
        else ("in the left half-plane", "on the imaginary axis", "in the right half-plane")
    )
    rising, lasting = _undamped(A, poles, dt)
    if rising.size:
        return f"unstable: it has {count(len(rising), 'pole')} {outside}"
    if not lasting.size:
        return f"stable: every pole lies {inside}"
    near = _REPEATED * np.abs(A).max()
    for pole in lasting:
        copies = int((np.abs(lasting - pole) <= near).sum())
        if copies > 1 and len(A) - np.linalg.matrix_rank(A - pole * np.eye(len(A)), near) < copies:
            return (
                f"unstable: a repeated pole {edge} lacks an eigenvector, so the state can grow like "
                "a power of time"
            )
    return (
        f"marginally stable: with {count(len(lasting), 'pole')} {edge}, some motion neither grows "
        "nor dies away"
    )


def stability_with_delays(designed: Designed) -> tuple[bool | None, str]:
    """Whether a diagram with true delays comes to rest, if that can be told, and a sentence."""
    found = [modes for _, modes in modes_by_loop(delayed_network(designed))]
    for wanted, words in ((False, "Unstable"), (None, "Not stable")):
        for modes in found:
            if modes is not None and modes.stable is wanted:
                return False, f"{words} with the true delay: it has {modes}."
    if any(modes is None for modes in found):
        return None, "Stability with the true delay cannot be decided."
    return True, "Stable with the true delay: every mode decays."


def rates(poles: Array, dt: TimeBase) -> Array:
    """The poles in the s-plane. None counts as faster than a time constant of one sample."""
    poles = np.asarray(poles, dtype=complex)
    return np.log(np.where(np.abs(poles) > 1 / math.e, poles, 1 / math.e)) / dt if dt else poles


def _undamped(A: Array, poles: Array, dt: TimeBase) -> tuple[Array, Array]:
    """The poles outside the boundary, and those on it. The copies of a pole are judged as one."""
    if not poles.size:
        return poles, poles
    size = np.abs(matrix_balance(A, permute=False)[0]).max()
    slack = max(_ROUNDING * size, _INHERITED * np.abs(poles).max())
    gathered = np.array([pole for pole, times in repeated(poles, dt) for _ in range(times)])
    excess = growth(gathered, dt)
    return gathered[excess > slack], gathered[np.abs(excess) <= slack]
