"""Controllability and observability: the textbook matrix, and a numerically reliable rank test."""

from dataclasses import dataclass
from typing import Any, ClassVar

import control
import numpy as np

from stateloop import limits
from stateloop.designers.problem import Problem, feedback_problem, observer_problem
from stateloop.designers.structure.close_call import has_robust_rank
from stateloop.designers.structure.staircase import Split, split
from stateloop.errors import DesignError
from stateloop.matrices import Array
from stateloop.timebase import TimeBase, decays, grows, growth, plane
from stateloop.wording import listing, number

# A margin below this is a close call: data that is known to ten digits cannot decide the rank.
_CLOSE_CALL = 1e-10
# After a weak coupling, the staircase's rounding errors can grow into a false coupling of this
# size.
_SPURIOUS = 1e-6
# A state is listed with a mode if its eigenvector entry is at least this fraction of the largest.
_MIN_PARTICIPATION = 1e-3
# A mode this near the stability boundary, relative to the size of A, may lie on it.
_MARGINAL = 1e-13


@dataclass(frozen=True, eq=False, repr=False)
class _RankTest:
    matrix: Array
    rank: int
    plain_rank: int
    fixed_modes: Array
    fixed_states: tuple[tuple[str, ...], ...]
    margin: float
    close_call: bool
    dt: TimeBase
    _order: int
    _decays: bool
    _words: ClassVar[tuple[str, str, str]]

    def __bool__(self) -> bool:
        return not self.fixed_modes.size

    def __repr__(self) -> str:
        full, weak, matrix = self._words
        if self.fixed_modes.size:
            summary = f"Not {full}, but {weak}" if self._decays else f"Neither {full} nor {weak}"
        else:
            summary = full.capitalize()
        margin = "" if self.fixed_modes.size else f", margin {self.margin:.1e}"
        lines = [f"{summary}: rank {self.rank} of {self._order}{margin}."]
        lines += [
            f"  The mode at {plane(self.dt)} = {number(mode)} is fixed. It lives in {listing(states)}."
            for mode, states in zip(self.fixed_modes, self.fixed_states, strict=True)
        ]
        if self.close_call:
            lines.append(
                "  This is a close call: a change in the last digits of the data could turn it."
            )
        if self.plain_rank != self.rank:
            lines.append(
                f"  The plain rank test disagrees: rank({matrix}) is {self.plain_rank} in floating "
                "point, where the powers of A drown the weaker directions."
            )
        return "\n".join(lines)


class Controllability(_RankTest):
    """Which modes the inputs can move.

    Attributes
    ----------
    matrix : ndarray
        [B AB … Aⁿ⁻¹B]. It is shown, but not used for the test.
    rank : int
        The dimension of the controllable subspace.
    plain_rank : int
        The rank of `matrix` in floating point, which may be wrong.
    fixed_modes : ndarray
        The eigenvalues of A that no gain moves.
    fixed_states : tuple
        For each fixed mode, the names of the states that take part in it.
    margin : float
        The weakest coupling of the staircase, relative to A. A change of the data by this fraction
        can lower the rank.
    close_call : bool
        Whether the result depends on the last digits of the data.
    """

    _words = ("controllable", "stabilizable", "ctrb")

    @property
    def controllable(self) -> bool:
        """Whether every mode can be moved."""
        return not self.fixed_modes.size

    @property
    def stabilizable(self) -> bool:
        """Whether every fixed mode decays."""
        return self._decays


class Observability(_RankTest):
    """Which modes the outputs show. `matrix` is [C; CA; …; CAⁿ⁻¹]; see `Controllability`."""

    _words = ("observable", "detectable", "obsv")

    @property
    def observable(self) -> bool:
        """Whether every mode shows."""
        return not self.fixed_modes.size

    @property
    def detectable(self) -> bool:
        """Whether every hidden mode decays."""
        return self._decays


def controllability(A: Any, B: Any = None, *, dt: Any = None) -> Controllability:
    """Test the pair (A, B), or a plant or system. `dt` matters for stabilizability only."""
    return Controllability(*_test_rank(feedback_problem(A, B, dt)))


def observability(A: Any, C: Any = None, *, dt: Any = None) -> Observability:
    """Test the pair (A, C), or a plant or system. `dt` matters for detectability only."""
    return Observability(*_test_rank(observer_problem(A, C, dt)))


def stabilizable_split(problem: Problem) -> Split:
    """Split off the controllable part, or raise an error naming a fixed mode that does not decay."""
    parts = split(problem.A, problem.B)
    modes, states = _fixed_modes(parts, problem)
    non_decaying = np.flatnonzero(_non_decaying(modes, parts, problem.dt))
    if non_decaying.size:
        worst = non_decaying[np.argmax(growth(modes[non_decaying], problem.dt))]
        unstable = grows(modes[worst], problem.dt, _MARGINAL**0.5 * np.abs(parts.A).max())
        remedy = "a sensor that sees" if problem.estimation else "an actuator that acts on"
        raise DesignError(
            f"{fixed_mode_text(problem, parts, modes[worst])}, and it "
            f"{'is unstable' if unstable else 'does not decay'}. It lives in "
            f"{listing(states[worst])}. Add {remedy} it, or leave it out of the model."
        )
    return parts


def fixed_mode_text(problem: Problem, parts: Split, mode: complex) -> str:
    """The start of a sentence about a fixed mode."""
    cause = "no output shows it" if problem.estimation else "no input reaches it"
    if parts.rank_uncertain:
        cause += " by more than about 1e-13 of the size of A (a close call)"
    elif parts.cut_by_noise:
        cause += " (entries as small as rounding errors count as zero; if they are real, rescale)"
    return f"{problem.name} cannot move the mode at {plane(problem.dt)} = {number(mode)}: {cause}"


def _fixed_modes(parts: Split, problem: Problem) -> tuple[Array, tuple[tuple[str, ...], ...]]:
    modes, vectors = parts.fixed()
    states = tuple(
        tuple(problem.states[i] for i in np.flatnonzero(share >= _MIN_PARTICIPATION * share.max()))
        for share in np.abs(vectors.T)
    )
    return modes, states


def _non_decaying(modes: Array, parts: Split, dt: TimeBase) -> Array:
    return ~decays(modes, dt, _MARGINAL * np.abs(parts.A).max())


@np.errstate(under="ignore")
def _test_rank(problem: Problem) -> tuple[Any, ...]:
    entries, advice = problem.B.size * len(problem.A), "Reduce the model, or judge fewer channels."
    limits.check_size(
        entries,
        4 * limits.ENTRIES_OF_A_MATRIX,
        "The matrix of the rank test",
        "entries",
        advice,
        DesignError,
    )
    parts = split(problem.A, problem.B)
    modes, states = _fixed_modes(parts, problem)
    with np.errstate(all="ignore"):
        matrix = control.ctrb(problem.A, problem.B)
    finite = matrix[:, np.isfinite(matrix).all(axis=0)]
    plain_rank = int(np.linalg.matrix_rank(finite / (np.abs(finite).max() or 1)))
    margin = parts.margin()
    spurious = margin < _SPURIOUS and has_robust_rank(*parts.connected_pair, parts.rank) is False
    return (
        matrix.T if problem.estimation else matrix,
        parts.rank,
        plain_rank,
        modes,
        states,
        margin,
        bool(
            margin < _CLOSE_CALL
            or parts.dropped > _CLOSE_CALL**1.5
            or parts.rank_uncertain
            or spurious
        ),
        problem.dt,
        len(problem.A),
        not _non_decaying(modes, parts, problem.dt).any(),
    )
