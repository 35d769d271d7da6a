"""LQG design: weights on outputs, digital designs for continuous plants, and whole controllers."""

from dataclasses import replace
from typing import Any

import control
import numpy as np
from scipy import linalg

from stateloop import matrices
from stateloop.designers.kalman import Kalman, measurement_update
from stateloop.designers.matrix_equations import riccati
from stateloop.designers.matrix_equations.sampled_cost import sampled_cost
from stateloop.designers.models.systems import control_system, is_system
from stateloop.designers.problem import feedback_problem
from stateloop.diagrams.analysis.integral_action import with_integrators
from stateloop.errors import DesignError
from stateloop.exponential import zero_order_hold
from stateloop.matlab.functions.algebra import unitless_rank
from stateloop.matlab.functions.arguments import (
    call_forms,
    choice,
    indices,
    is_empty,
    result_count,
    state_space,
)
from stateloop.matlab.functions.estimators import distinct, estim, kalman, labels
from stateloop.matlab.functions.gains import cost, solve_lqr, weight, with_scaled_integrators
from stateloop.matlab.functions.models import ss
from stateloop.matrices import EPS, Array
from stateloop.wording import count

_FREEDOMS = ("1dof", "2dof")


class Gains(dict[str, Array]):
    """The gains of `lqg` by name: ``info["Kx"]``, or ``info.Kx`` as in MATLAB."""

    def __getattr__(self, name: str) -> Array:
        if name not in self:
            raise AttributeError(f"lqg has no gain {name!r}. It has {', '.join(self)}.")
        return self[name]


def lqry(*arguments: Any) -> tuple[Array, Array, Array]:
    """K, S and the poles for the least ∫ (yᵀQy + uᵀRu + 2yᵀNu) dt, or its sum over the samples.

    ``lqry(sys, Q, R, N)`` or ``lqry(A, B, C, D, Q, R, N)``, where N may be left out.
    """
    if len(arguments) in (6, 7):
        arguments = (ss(*arguments[:4]), *arguments[4:])
    if len(arguments) not in (3, 4) or not is_system(arguments[0]):
        raise DesignError("lqry takes (sys, Q, R) or (A, B, C, D, Q, R), and perhaps N after them.")
    model, (Q, R, N) = state_space(arguments[0], "lqry"), (*arguments[1:], None)[:3]
    (p, m), n = model.D.shape, model.nstates
    W = cost(Q, R, N, p, m, "output", definite=False)
    weighted = np.block([[model.C, model.D], [np.zeros((m, n)), np.eye(m)]])
    _check_definite(weighted[:, n:].T @ W @ weighted[:, n:], "R + DᵀQD + DᵀN + NᵀD")
    return solve_lqr(feedback_problem(model, None, None), W, weighted)


def lqrd(*arguments: Any) -> tuple[Array, Array, Array]:
    """K, S and the poles of the held u[k] = −Kx[k] with the least ∫ (xᵀQx + uᵀRu + 2xᵀNu) dt.

    ``lqrd(A, B, Q, R, Ts)`` or ``lqrd(A, B, Q, R, N, Ts)``, for the continuous plant ẋ = Ax + Bu.
    """
    if len(arguments) not in (5, 6):
        raise DesignError("lqrd takes (A, B, Q, R, Ts) or (A, B, Q, R, N, Ts).")
    A, B, Q, R, N = (*arguments[:-1], None)[:5]
    plant, Ts = feedback_problem(A, B, 0), matrices.positive(arguments[-1], "Ts", error=DesignError)
    n, m = plant.B.shape
    Phi, Gamma = zero_order_hold(plant.A, plant.B, Ts)
    W = sampled_cost(plant.A, plant.B, cost(Q, R, N, n, m, definite=False), Ts)
    _check_definite(W[n:, n:], "The cost of u over one sample")
    return solve_lqr(replace(plant, A=Phi, B=Gamma, dt=Ts), W)


@call_forms
def kalmd(sys: Any, Q: Any, R: Any, Ts: Any) -> tuple[Any, ...]:
    """kest, L, P, M and Z of the discrete Kalman filter for ẋ = Ax + Bu + Gw and y = Cx + Du + v.

    Q and R are the intensities of w and v, and w is the last inputs of sys. The results are those
    of `kalman` for the sampled plant, with the noise that gathers in one sample and with R/Ts.
    """
    model, Ts = state_space(sys, "kalmd"), matrices.positive(Ts, "Ts", error=DesignError)
    if model.dt:
        raise DesignError("kalmd is for a continuous plant. For a discrete one use kalman.")
    Q = np.atleast_2d(riccati.weight(weight(Q, "Q"), "Q"))
    n, known = model.nstates, model.ninputs - len(Q)
    if known < 0 or not n:
        raise DesignError(
            f"kalmd needs states, and a noise input for each of Q's {count(len(Q), 'row')}. "
            f"sys has {count(n, 'state')} and {count(model.ninputs, 'input')}."
        )
    (B, G), (D, H) = (np.hsplit(M, [known]) for M in (model.B, model.D))
    if H.any():
        raise DesignError(
            "The noise inputs of sys feed through to its outputs, and sampled white noise has no "
            "finite variance. Count that noise in R, and set its columns of D to zero."
        )
    Phi, Gamma = zero_order_hold(model.A, B, Ts)
    Q_discrete = sampled_cost(model.A.T, np.zeros((n, 0)), G @ Q @ G.T, Ts)
    names = labels(
        model, [*model.input_labels[:known], *(f"w{k}" for k in range(n))], model.output_labels
    )
    B, D = np.hstack([Gamma, np.eye(n)]), np.hstack([D, np.zeros(model.C.shape)])
    sampled = control_system(Phi, B, model.C, D, Ts, states=model.state_labels, **names)
    return kalman(sampled, Q_discrete, weight(R, "R") / Ts)


@call_forms
def lqgreg(kest: Any, K: Any, controls: Any = None) -> control.StateSpace:
    """The regulator u = −Kx̂ around the estimator of `kalman`, from [known inputs; y] to u.

    `controls` says which inputs of kest are u; by default its first. The minus sign is inside, so
    close the loop with ``feedback(sys, regulator, +1)``.
    """
    return _controller(state_space(kest, "lqgreg"), K, controls, None)


@call_forms
def lqgtrack(kest: Any, K: Any, *options: Any) -> control.StateSpace:
    """The servo controller u = −K·[x̂; xᵢ] around the estimator of `kalman`, for the K of `lqi`.

    ``lqgtrack(kest, K, "2dof", controls)`` goes from [known inputs; r; y] to u, and with "1dof" from
    [known inputs; r − y]. Either option may be left out; `controls` is as in `lqgreg`.
    """
    words = [choice(o, "lqgtrack's option", _FREEDOMS) for o in options if isinstance(o, str)]
    lists = [option for option in options if not isinstance(option, str)]
    if len(words) > 1 or len(lists) > 1:
        raise DesignError('lqgtrack takes (kest, K), then perhaps "1dof" or "2dof", and controls.')
    return _controller(state_space(kest, "lqgtrack"), K, (*lists, None)[0], (*words, "2dof")[0])


@call_forms
def lqg(sys: Any, QXU: Any, QWV: Any, *options: Any, nargout: int = 1) -> Any:
    """The LQG controller for ẋ = Ax + Bu + w and y = Cx + Du + v, for positive feedback.

    QXU weights [x; u], and QWV is the covariance of [w; v]. ``lqg(sys, QXU, QWV, QI)`` weights the
    integral of r − y too, and gives the servo controller of `lqgtrack`, "2dof" or "1dof". A
    discrete controller uses x̂[k|k−1], or with "current" x̂[k|k] and ŵ[k|k].

    ``nargout=2`` adds the gains Kx, Ki, Kw, L, Mx and Mw, of which those not in use are empty.
    """
    result_count(nargout, "lqg", 2)
    model = state_space(sys, "lqg")
    A, B, C, D, dt = model.A, model.B, model.C, model.D, model.dt
    (p, m), n = D.shape, len(A)
    words = {
        choice(o, "lqg's option", (*_FREEDOMS, "current")) for o in options if isinstance(o, str)
    }
    integral = [o for o in options if not isinstance(o, str) and not is_empty(o)]
    if len(integral) > 1 or words >= set(_FREEDOMS):
        raise DesignError(
            'lqg takes (sys, QXU, QWV), then perhaps QI, "1dof" or "2dof", and "current".'
        )
    if not integral and words - {"current"}:
        raise DesignError('"1dof" and "2dof" are for a servo controller. Give QI before them.')
    QXU = _check_weight(QXU, "QXU", n + m, "one for each state and each input")
    QWV = _check_weight(QWV, "QWV", n + p, "one for each state and each output")
    _check_definite(QXU[n:, n:], "The part of QXU that weights u")
    _check_definite(QWV[n:, n:], "The part of QWV for the measurement noise")

    problem, W = feedback_problem(model, None, None), QXU
    if integral:
        order = np.r_[:n, n + m : n + m + p, n : n + m]
        QI = _check_weight(integral[0], "QI", p, "one for each output")
        W = linalg.block_diag(QXU, QI)[np.ix_(order, order)]
        problem = feedback_problem(*with_integrators(A, B, -C, -D, dt), dt)
        problem = replace(problem, states=(*model.state_labels, *_integrators(p)))
    scaled, units = with_scaled_integrators(problem, n)
    weights = np.r_[units, np.ones(m)]
    K, S, _ = solve_lqr(scaled, W * np.outer(weights, weights))
    K, S = K / units, S / np.outer(units, units)
    design = Kalman(QWV[:n, :n], QWV[n:, n:], N=QWV[:n, n:]).observer(model)
    unused = np.zeros((0, 0))
    gains = Gains(
        Kx=K[:, :n], Ki=K[:, n:], Kw=unused, L=np.array(design.gain), Mx=unused, Mw=unused
    )
    direct = None
    if dt and "current" in words:
        gains["Kw"] = measurement_update(S, 0 * S, problem.B.T, QXU[n:, n:])[0][:n].T
        gains["Mx"] = np.array(design.details["M"])
        gains["Mw"] = np.linalg.solve(design.details["S"], QWV[n:, :n]).T
        direct = (gains.Kx @ gains.Mx + gains.Kw @ gains.Mw) @ np.hstack([-C, -D, np.eye(p)])
    freedom = ("1dof" if "1dof" in words else "2dof") if integral else None
    controller = _controller(
        estim(model, gains.L, None, np.arange(m) + 1), K, None, freedom, direct
    )
    return controller if nargout == 1 else (controller, gains)


def _controller(
    kest: control.StateSpace,
    K: Any,
    controls: Any,
    freedom: str | None,
    direct: Array | None = None,
) -> control.StateSpace:
    """Close u = −K·[x̂; xᵢ] − direct·[state of kest; u; y] around kest. Only a servo has xᵢ."""
    n, p = kest.nstates, kest.noutputs - kest.nstates
    if p < 1 or kest.ninputs <= p:
        raise DesignError(
            "kest must go from [u; y] to [ŷ; x̂], with the controls among its inputs. Make it with "
            "kalman or kalmd, or with estim and its known inputs."
        )
    q, known = p if freedom else 0, kest.ninputs - p
    why = "one for each state" + (" and each measurement, as lqi gives" if freedom else "")
    K = matrices.matrix(K, "K", columns=n + q, why=why, error=DesignError)
    controls = indices(
        None if is_empty(controls) else controls,
        "controls",
        known,
        "known input",
        range(min(len(K), known)),
    )
    if len(K) != len(controls):
        raise DesignError(
            f"K has {count(len(K), 'row')}, but kest has {count(len(controls), 'control')}."
        )
    others = np.setdiff1d(np.arange(known), controls)

    # Each signal is a matrix that picks it out of [state of kest; xᵢ; u; known inputs; r; y].
    sizes = np.cumsum([n, q, len(K), len(others), q, p])
    state, integral, u, given, r, y = np.vsplit(np.eye(sizes[-1]), sizes[:-1])
    fed = np.vstack([np.vstack([u, given])[np.argsort([*controls, *others])], y])
    law = K @ np.vstack([kest.C[p:] @ state + kest.D[p:] @ fed, integral])
    if direct is not None:
        law += direct @ np.vstack([state, fed])
    integrator = float(kest.dt or 1) * (r - y[:q]) + bool(kest.dt) * integral
    dynamics = np.vstack([kest.A @ state + kest.B @ fed, integrator])
    # A current estimate depends on u through D, so u = −Kx̂ is an algebraic loop.
    loop = np.eye(len(K)) + law @ u.T
    loop[np.abs(loop) <= len(law.T) * EPS * np.abs(law @ u.T)] = 0
    if unitless_rank(loop) < len(K):
        raise DesignError(
            "u = −Kx̂ has no solution, since the current estimate depends on u through D. Use the "
            "delayed estimator."
        )
    output = -np.linalg.solve(loop, law)
    dynamics += dynamics @ u.T @ output

    measured = kest.input_labels[known:]
    inputs, last = np.vstack([given, r, y]), [*(f"{name}_ref" for name in measured[:q]), *measured]
    if freedom == "1dof":
        # The estimator is fed −e in the place of y, as if r were zero.
        inputs, last = np.vstack([given, -y]), [f"{name}_error" for name in measured]
    first, outputs = ([kest.input_labels[k] for k in picked] for picked in (others, controls))
    states = np.vstack([state, integral])
    return control_system(
        dynamics @ states.T,
        dynamics @ inputs.T,
        output @ states.T,
        output @ inputs.T,
        kest.dt,
        states=distinct([*kest.state_labels, *_integrators(q)]),
        **labels(kest, [*first, *last], outputs),
    )


def _integrators(size: int) -> list[str]:
    return [f"xi{k + 1}" for k in range(size)]


def _check_weight(value: Any, name: str, size: int, why: str) -> Array:
    return riccati.expand_weight(riccati.weight(weight(value, name), name), size, name, why)


def _check_definite(R: Array, name: str) -> None:
    riccati.weight((R + R.T) / 2, name, definite=True)
