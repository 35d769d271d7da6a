"""The verdict on stability, in words."""

import numpy as np

from stateloop.diagrams.analysis.modes import modes_of
from stateloop.diagrams.analysis.stability import least_stable_modes
from stateloop.diagrams.synthesis.gains import Designed
from stateloop.matrices import EPS, Array
from stateloop.timebase import TimeBase
from stateloop.wording import count

# Poles this close, relative to the size of A, are copies of one.
_REPEATED = EPS**0.5


def stability_text(A: Array, poles: Array, dt: TimeBase) -> str:
    """The verdict and its reason, as in "stable: every pole lies in the left half-plane"."""
    inside, edge, outside = (
        ("inside the unit circle", "on the unit circle", "outside the unit circle")
        if dt
        else ("in the left half-plane", "on the imaginary axis", "in the right half-plane")
    )
    modes = modes_of(A, poles, dt)
    growing, marginal = modes.growing, modes.marginal
    if growing.size:
        return f"unstable: it has {count(len(growing), 'pole')} {outside}"
    if not marginal.size:
        return f"stable: every pole lies {inside}"
    near = _REPEATED * np.abs(A).max()
    for pole in marginal:
        copies = int((np.abs(marginal - pole) <= near).sum())
        if copies > 1 and len(A) - np.linalg.matrix_rank(A - pole * np.eye(len(A)), near) < copies:
            return (
                f"unstable: a repeated pole {edge} lacks an eigenvector, so the state can grow like "
                "a power of time"
            )
    return (
        f"marginally stable: with {count(len(marginal), 'pole')} {edge}, some motion neither grows "
        "nor dies away"
    )


def stability_with_delays(designed: Designed) -> tuple[bool | None, str]:
    """Whether a diagram with true delays comes to rest, if that can be told, and a sentence."""
    modes = least_stable_modes(designed)
    if modes is None:
        return None, "Stability with the true delay cannot be decided."
    if modes.stable:
        return True, "Stable with the true delay: every mode decays."
    verdict = "Unstable" if modes.stable is False else "Not stable"
    return False, f"{verdict} with the true delay: it has {modes}."
