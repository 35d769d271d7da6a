"""Poles, zeros and the steady-state gain."""

from typing import Any

import numpy as np

from stateloop.designers.models.characteristic import MOST_STATES, invariant_zeros
from stateloop.designers.models.comparison import SAME_MODEL
from stateloop.designers.models.transfer import Ratio, is_rational, map_entries, ratios_of
from stateloop.errors import StateloopError, warn
from stateloop.matlab.functions.arguments import (
    call_forms,
    number_or_matrix,
    real_if_possible,
    result_count,
    state_space,
)
from stateloop.matlab.functions.results import data, origin_of, to_ratios
from stateloop.matrices import Array
from stateloop.schur import eigenvalues
from stateloop.steady import steady_state


@call_forms
def pole(sys: Any) -> Array:
    """The eigenvalues of A, or the roots of the denominator."""
    if ratio := _single_ratio(sys):
        return real_if_possible(ratio.den.roots())
    return real_if_possible(eigenvalues(state_space(sys, "pole").A))


@call_forms
def zero(sys: Any, *, nargout: int = 1) -> Any:
    """The roots of the numerator, or the s at which [A − sI, B; C, D] loses rank.

    ``z, k = zero(sys, nargout=2)`` adds the gain of k·∏(s − z)/∏(s − p), for one input and output.
    """
    with_gain = result_count(nargout, "zero", 2) == 2
    if not (ratio := _single_ratio(sys)):
        model = state_space(sys, "zero")
        if not with_gain:
            return real_if_possible(invariant_zeros(data(model), origin_of(model)))
        if not model.issiso():
            raise StateloopError("zero gives a gain only for one input and one output.")
        ratio = to_ratios(data(model), origin_of(model))[0, 0]
    zeros = real_if_possible(ratio.num.roots())
    return (zeros, ratio.gain()) if with_gain else zeros


@call_forms
def dcgain(sys: Any) -> float | Array:
    """D − CA⁻¹B, or D + C(I − A)⁻¹B in discrete time. A channel that integrates has ±inf."""
    if is_rational(sys):
        ratios = ratios_of(sys)
    else:
        model = state_space(sys, "dcgain")
        steady = steady_state(*data(model), model.dt)
        # If the gain's terms cancel, it is recomputed in decimal arithmetic, unless the model is
        # too large.
        accurate = (steady.rounding <= SAME_MODEL * np.abs(steady.gain)).all()
        if steady.exists and (accurate or model.nstates > MOST_STATES):
            return number_or_matrix(steady.gain)
        ratios = to_ratios(data(model), origin_of(model))
    if any(ratio.num and ratio.den.dc_uncertain for ratio in ratios.flat):
        warn(
            [
                "The steady-state gain cannot be trusted: the last digits of the model decide it, "
                "and may hide an integrator. A polynomial sampled fast cannot hold its roots; "
                "sample the model in state space."
            ]
        )
    return number_or_matrix(
        map_entries(lambda ratio: ratio.dc_gain(origin_of(sys)), ratios).astype(float)
    )


def _single_ratio(sys: Any) -> Ratio | None:
    return ratios[0, 0] if is_rational(sys) and (ratios := ratios_of(sys)).size == 1 else None
