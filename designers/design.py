"""What a designer returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stateloop.matrices import Array, read_only
from stateloop.wording import listing, matrix_text, numbers


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A gain, and what it was found to achieve.

    Attributes
    ----------
    gain : ndarray
        Always 2-D: K is inputs × states, and L is states × outputs.
    poles : ndarray
        The poles achieved, computed from the gain. They follow the order of `requested`.
    requested : ndarray or None
        The poles asked for, where the designer asks for any.
    method : str
        How the gain was found.
    error : float
        The largest relative error in what was asked for.
    sensitivity : float
        The Frobenius condition number of the closed loop's unit eigenvectors. A small change of the
        matrices moves a pole by at most about this many times its size. It is the number of states
        at best, and huge for a repeated pole with one input.
    warnings : tuple of str
        Why the result should not be trusted. Each is also raised as a `DesignWarning`.
    details : mapping
        The intermediate results of the method, by name.
    """

    gain: Array
    poles: Array
    requested: Array | None
    method: str
    error: float
    sensitivity: float
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for array in (self.gain, self.poles, self.requested):
            if array is not None:
                read_only(array)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """A design stands for its gain where a matrix is expected, as in A − B @ design."""
        return np.array(self.gain, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        lines = [
            f"Design by {self.method}",
            f"  gain       {matrix_text(self.gain)}",
            f"  poles      {numbers(self.poles)}",
        ]
        sensitivity = f", at a sensitivity of {self.sensitivity:.3g}"
        if self.requested is not None:
            lines.append(f"  requested  {numbers(self.requested)}")
            if len(set(self.requested.tolist())) < len(self.requested):
                sensitivity = "; rounding splits the copies of a repeated pole"
        lines.append(f"  error      {self.error:.1e}{sensitivity}")
        lines += [f"  warning    {warning}" for warning in self.warnings]
        return "\n".join(lines)


class Designs(dict[str, Design]):
    """Designs by the names of their blocks."""

    def __missing__(self, name: str) -> Design:
        raise KeyError(
            f"No designed block is named {name!r}. The designed blocks are: {listing(self)}."
        )
