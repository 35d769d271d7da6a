"""A loop's linear models, poles and margins."""

import control
import numpy as np
from accuracy import figures, precise, systems
from accuracy.measures import (
    FIGURE,
    placed,
    require,
    same_matrix,
    same_realisation,
    same_wiring,
    within,
)
from accuracy.table import check

import stateloop as sl


def same_loop(case, system):
    same_wiring(case, system[:, 0], case.closed)


@check("Diagram.compile")
def compiled(case):
    same_loop(case, case.loop().compile())


@check("Diagram.compile")
def designed_and_compiled(case):
    """A design whose loop rounding spoils has to say so."""
    K, L = sl.Poles(case.desired), sl.Poles(case.observer_poles)
    d = sl.feedback_loop(case.plant, K, observer=L, tracking=None)
    system, found = d.compile(), d.design()
    expected = systems.closed_loop(case.exact, found["K"].gain, found["observer"].gain)
    same_realisation(case, system[:, 0], expected)


@check("Diagram.linearize")
def linearize(case):
    d = case.loop(saturation=1).replace("saturation", sl.Function(lambda u: u))
    same_loop(case, d.linearize().compile())


@check("Diagram.to_nlsys")
def nonlinear_system(case):
    """The functions of a linear loop give its matrices column by column."""
    system = case.loop().to_nlsys()
    n, points = system.nstates, np.eye(system.nstates + system.ninputs)
    F, H = (
        np.array([f(0, z[:n], z[n:]) for z in points]).T for f in (system.dynamics, system.output)
    )
    same_loop(case, control.ss(F[:, :n], F[:, n:], H[:, :n], H[:, n:], system.dt))


@check("NonlinearPlant NonlinearPlant.linearize")
def jacobians(case):
    def f(t, x, u):
        return case.A @ (case.x * np.sin(x / case.x)) + case.B @ (case.u * np.tanh(u / case.u))

    plant = sl.NonlinearPlant(f, case.C, x_eq=0 * case.x, u_eq=0 * case.u, dt=case.dt).linearize()
    same_matrix(plant.A, case.A, case.A, "A")
    same_matrix(plant.B, case.B, case.B, "B")


@check("Diagram.loop_transfer")
def loop_transfer(case):
    same_wiring(case, case.loop().loop_transfer("plant.u[0]"), case.broken)


@check("Diagram.margins")
def margins(case):
    found = case.loop().margins("plant.u[0]")
    require(case.closed.rates.real.max() < 0, "margins of an unstable loop")
    for name, expected in figures.margins(case.broken, case.closed).items():
        value = getattr(found, name)
        if name.startswith("gain"):
            value = np.clip(value, 1 / figures.LARGEST_GAIN, figures.LARGEST_GAIN)
        within(0 if value == expected else abs(value / expected - 1), FIGURE, name)


@check("Diagram.separation")
def separation(case):
    found, (K, L), (A, B, C, _) = case.loop().separation(), case.gains, case.exact
    require(found.holds, found.reason)
    placed(found.controller_poles, precise.eigenvalues(A - B @ K).astype(complex), case.dt)
    placed(found.observer_poles, precise.eigenvalues(A - L @ C).astype(complex), case.dt)
    placed(found.poles, case.closed.poles.astype(complex), case.dt)
    same_loop(case, found.system)
