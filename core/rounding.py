"""The error that rounding causes, estimated by repeating a computation with its last bits changed."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from stateloop.matrices import Array

Perturbation: TypeAlias = Callable[[Array], Array]

# A result whose relative error exceeds this gets a warning.
UNCERTAIN = 1e-5
# If the a priori estimate of the relative error is below this, the result cannot come near
# UNCERTAIN, and the perturbed runs are skipped.
EXPOSED = 1e-7
# One perturbed run underestimates the error tenfold in 1 case of 10; three do so in 1 of 1,000.
_TRIALS = 3


def perturbations() -> Iterator[Perturbation]:
    """For each trial, a function that moves each nonzero entry to an adjacent double.

    That is about three times a typical rounding error. The directions are random, with a fixed
    seed.
    """
    generator = np.random.default_rng(0)

    def perturb(M: Array) -> Array:
        return np.where(
            M == 0, M, np.nextafter(M, generator.choice([-np.inf, np.inf], np.shape(M)))
        )

    return (perturb for _ in range(_TRIALS))


def uncertainty_text(subject: str, error: float) -> str:
    """The warning for a result that double precision cannot hold."""
    amount = f"by {error:.0e} of its size" if error < 1 else "by more than its size"
    return (
        f"Double precision cannot hold {subject}: rounding in the last digit of the matrices changes "
        f"it {amount}. Common causes are poles placed far from the plant's own speed, a filter of high "
        "order as one polynomial, and an unstable pole that a zero cancels."
    )
