"""Kalman gains, and the estimators and regulators that are built from gains."""

import re
from collections.abc import Iterable
from typing import Any

import control
import numpy as np

from stateloop import matrices
from stateloop.designers.kalman import Kalman
from stateloop.designers.matrix_equations import riccati
from stateloop.designers.models.systems import control_system, is_system
from stateloop.errors import DesignError
from stateloop.matlab.functions.arguments import (
    call_forms,
    choice,
    indices,
    is_empty,
    state_space,
)
from stateloop.matlab.functions.gains import cross_term, riccati_results, weight
from stateloop.matrices import Array
from stateloop.wording import count

# python-control's labels for signals without names, and those of an estimator's states for them.
_NUMBERED = re.compile(r"[uyx]\[\d+\](_e)?")


def lqe(*arguments: Any) -> tuple[Array, Array, Array]:
    """L, P and the poles of the Kalman filter for ẋ = Ax + Bu + Gw and y = Cx + Du + v.

    ``lqe(A, G, C, Q, R, N)``, or ``lqe(sys, Q, R, N)`` with G = B. N may be left out.
    """
    if len(arguments) in (3, 4) and is_system(arguments[0]):
        model = state_space(arguments[0], "lqe")
        return riccati_results(
            _filter(model.B, *arguments[1:]).observer(model.A, model.C, model.dt)
        )
    if len(arguments) not in (5, 6):
        raise DesignError("lqe takes (A, G, C, Q, R) or (sys, Q, R), and perhaps N after them.")
    A, G, C, *noise = arguments
    return riccati_results(_filter(G, *noise).observer(A, C))


@call_forms
def dlqe(A: Any, G: Any, C: Any, Q: Any, R: Any) -> tuple[Array, Array, Array, Array]:
    """M, P, Z and the poles for x̂[k|k] = x̂[k|k−1] + M·(y − Cx̂[k|k−1] − Du).

    P and Z are the error covariances before and after that correction. The predictor's gain is AM.
    """
    design = _filter(G, Q, R, form="current").observer(A, C, dt=True)
    M, P, poles = riccati_results(design)
    return M, P, np.array(design.details["Z"]), poles


@call_forms
def kalman(sys: Any, Q: Any, R: Any, *rest: Any, nargout: int | None = None) -> tuple[Any, ...]:
    """The Kalman filter for ẋ = Ax + Bu + Gw and y = Cx + Du + Hw + v, from [u; y] to [ŷ; x̂].

    ``kalman(sys, Q, R, N, sensors, known, type)``, where all after R may be left out. The noise w
    is the last inputs of sys, as many as Q has rows, or else those that are not `known`. In
    discrete time, type is "current" (the default) or "delayed".

    Returns
    -------
    kest, L, P, Mx, Z, My
        The first three for a continuous system and five for a discrete one, or `nargout` of them.
    """
    model, form = state_space(sys, "kalman"), "current"
    if rest and isinstance(rest[-1], str):
        rest, form = rest[:-1], choice(rest[-1], "kalman's type", ("current", "delayed"))
    if len(rest) > 3 or nargout not in (None, *range(1, 7)):
        raise DesignError("kalman takes (sys, Q, R, N, sensors, known, type), and has 6 results.")
    N, sensors, known = (*rest, None, None, None)[:3]
    Q, m = riccati.weight(weight(Q, "Q"), "Q"), model.ninputs
    sensors = _sensors(model, sensors)
    known = _known(model, known, range(m - len(np.atleast_2d(Q))))
    noisy = np.setdiff1d(np.arange(m), known)
    if not noisy.size:
        raise DesignError("known holds every input of sys, so none is left for the noise.")
    Q = riccati.expand_weight(Q, len(noisy), "Q", "one for each noise input of sys")
    R = riccati.expand_weight(
        riccati.weight(weight(R, "R"), "R"), len(sensors), "R", "one for each sensor"
    )
    N = cross_term(N, Q, R)

    C, H = model.C[sensors], model.D[sensors][:, noisy]
    # The sensors see the noise Hw + v.
    cross = Q @ H.T + N
    R_effective = R + H @ cross + N.T @ H.T
    design = _filter(model.B[:, noisy], Q, R_effective, cross).observer(model.A, C, model.dt)
    L, P, _ = riccati_results(design)
    Mx = Z = My = np.zeros((0, 0))
    if model.dt:
        Mx, Z, S = (np.array(design.details[letter]) for letter in "MZS")
        My = C @ Mx + np.linalg.solve(S, (H @ cross).T).T
    M = np.vstack([My, Mx]) if model.dt and form == "current" else None
    estimator = _estimator(model, L, sensors, known, M)
    return (estimator, L, P, Mx, Z, My)[: nargout or (5 if model.dt else 3)]


@call_forms
def estim(sys: Any, L: Any, sensors: Any = None, known: Any = None) -> control.StateSpace:
    """dx̂/dt = Ax̂ + Bu + L(y − Cx̂ − Du), from [u; y] to [ŷ; x̂].

    As in MATLAB, u is only the inputs in `known`: by default the estimator is fed y alone.
    """
    model = state_space(sys, "estim")
    known = _known(model, known)
    return _estimator(model, L, _sensors(model, sensors), known)


@call_forms
def reg(
    sys: Any, K: Any, L: Any, sensors: Any = None, known: Any = None, controls: Any = None
) -> control.StateSpace:
    """dx̂/dt = (A − LC − (B − LD)K)·x̂ + Ly and u = −Kx̂, from [known inputs; y] to u.

    The minus sign is inside, so close the loop with ``feedback(sys, regulator, +1)``.
    """
    model = state_space(sys, "reg")
    n, m = model.B.shape
    known = _known(model, known)
    controls = indices(controls, "controls", m, "input", np.setdiff1d(np.arange(m), known))
    if np.intersect1d(known, controls).size:
        raise DesignError("An input is in both known and controls. Leave it out of known.")
    why = "one for each control and each state"
    K = matrices.matrix(K, "K", len(controls), n, why=why, error=DesignError)
    estimator = _estimator(model, L, _sensors(model, sensors), np.concatenate([controls, known]))
    driven, B = np.hsplit(estimator.B, [len(K)])
    A, D = estimator.A - driven @ K, np.zeros((len(K), B.shape[1]))
    inputs = estimator.input_labels
    names = labels(estimator, inputs[len(K) :], inputs[: len(K)])
    return control_system(A, B, -K, D, model.dt, states=estimator.state_labels, **names)


def labels(
    source: control.StateSpace, inputs: Iterable[str], outputs: Iterable[str]
) -> dict[str, Any]:
    """Keywords that name the signals of a system made from `source`, unless that has no names."""
    given = (*source.input_labels, *source.output_labels, *source.state_labels)
    if all(_NUMBERED.fullmatch(name) for name in given):
        return {}
    return {"inputs": distinct(inputs), "outputs": distinct(outputs)}


def distinct(names: Iterable[str]) -> list[str]:
    """As python-control needs them: with no dot, and with a number after a name that comes again."""
    taken: list[str] = []
    for name in (name.replace(".", "_") for name in names):
        candidates = (name if k == 1 else f"{name}_{k}" for k in range(1, len(taken) + 2))
        taken.append(next(candidate for candidate in candidates if candidate not in taken))
    return taken


def _filter(G: Any, Q: Any, R: Any, N: Any = None, form: str | None = None) -> Kalman:
    G, N = (None if is_empty(value) else value for value in (G, N))
    return Kalman(weight(Q, "Q"), weight(R, "R"), G=G, N=N, form=form)


def _sensors(model: control.StateSpace, sensors: Any) -> Array:
    given = None if is_empty(sensors) else sensors
    return indices(given, "sensors", model.noutputs, "output", range(model.noutputs))


def _known(model: control.StateSpace, known: Any, default: Iterable[int] = ()) -> Array:
    if known is not None and is_empty(known):
        return np.zeros(0, dtype=int)
    return indices(known, "known", model.ninputs, "input", default)


def _estimator(
    model: control.StateSpace, L: Any, sensors: Array, known: Array, M: Array | None = None
) -> control.StateSpace:
    """The estimator from [u; y] to [ŷ; x̂]. With M, M·(y − Cx̂ − Du) is added to its outputs."""
    n, p = model.nstates, len(sensors)
    why = f"for {count(n, 'state')} and {count(p, 'sensor')}"
    L = matrices.matrix(L, "L", n, p, why=why, error=DesignError)
    C, D = model.C[sensors], model.D[sensors][:, known]
    M = np.zeros((p + n, p)) if M is None else M
    direct = np.vstack([D, np.zeros((n, len(known)))])
    measured = [model.output_labels[k] for k in sensors]
    inputs = [*(model.input_labels[k] for k in known), *measured]
    estimates = [f"{name}_e" for name in (*measured, *model.state_labels)]
    return control_system(
        model.A - L @ C,
        np.hstack([model.B[:, known] - L @ D, L]),
        np.vstack([C, np.eye(n)]) - M @ C,
        np.hstack([direct - M @ D, M]),
        model.dt,
        states=estimates[p:],
        **labels(model, inputs, estimates),
    )
