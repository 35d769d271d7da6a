"""The plants of a first course, with their physical parameters as arguments."""

from functools import partial
from typing import Any

import numpy as np

from stateloop.blocks.nonlinear_plant import NonlinearPlant
from stateloop.blocks.state_space import Plant
from stateloop.matrices import Array, positive, scalar

__all__ = [
    "car_position",
    "car_speed",
    "inverted_pendulum",
    "magnetic_ball",
    "nonlinear_ball",
    "nonlinear_pendulum",
    "point_mass",
    "three_rooms",
]


def point_mass(m: float = 1, *, x0: Any = None) -> Plant:
    """m·p̈ = u, with the position measured."""
    B = [0, 1 / positive(m, "m")]
    return Plant([[0, 1], [0, 0]], B, [1, 0], x0=x0, states=["position", "speed"])


def car_speed(m: float = 1, c: float = 1, gamma: float = 1, *, x0: Any = None) -> Plant:
    """v̇ = −γv + (c/m)·u: a car of mass m with drive constant c and drag γ."""
    B = scalar(c, "c") / positive(m, "m")
    return Plant(-scalar(gamma, "gamma"), B, 1, x0=x0, states=["speed"])


def car_position(m: float = 1, c: float = 1, gamma: float = 1, *, x0: Any = None) -> Plant:
    """p̈ = −γṗ + (c/m)·u: the car of `car_speed`, with its position measured."""
    speed = car_speed(m, c, gamma)
    A, B = [[0, 1], [0, speed.A.item()]], [0, speed.B.item()]
    return Plant(A, B, [1, 0], x0=x0, states=["position", "speed"])


def three_rooms(k12: float = 1, k13: float = 2, k23: float = 3, *, x0: Any = None) -> Plant:
    """Ṫᵢ = Σ kᵢⱼ(Tⱼ − Tᵢ), with a heater in room 2 and sensors in rooms 1 and 2."""
    k12, k13, k23 = scalar(k12, "k12"), scalar(k13, "k13"), scalar(k23, "k23")
    A = [[-k12 - k13, k12, k13], [k12, -k12 - k23, k23], [k13, k23, -k13 - k23]]
    return Plant(A, [0, 1, 0], [[1, 0, 0], [0, 1, 0]], x0=x0, states=["T1", "T2", "T3"])


def magnetic_ball(
    m: float = 0.05,
    k: float = 1e-4,
    L: float = 0.01,
    R: float = 1,
    g: float = 9.8,
    h: float = 0.01,
    *,
    x0: Any = None,
) -> Plant:
    """m·ḧ = mg − k·i²/h and V = L·di/dt + R·i, linearized where the ball hangs at h.

    The defaults give the matrices of the University of Michigan's Control Tutorials, which round
    g to 9.8.
    """
    m, k, L, g, h = map(positive, (m, k, L, g, h), "mkLgh")
    current = (m * g * h / k) ** 0.5
    A: list[list[float]] = [[0, 1, 0], [g / h, 0, -2 * g / current], [0, 0, -scalar(R, "R") / L]]
    # Twelve digits undo the rounding of the lines above, so that 980 is 980 in worked steps.
    A = [[float(f"{entry:.12g}") for entry in row] for row in A]
    return Plant(A, [0, 0, 1 / L], [1, 0, 0], x0=x0, states=["h", "dh", "i"])


def nonlinear_ball(
    m: float = 0.05,
    k: float = 1e-4,
    L: float = 0.01,
    R: float = 1,
    g: float = 9.81,
    h: float = 0.01,
    *,
    x0: Any = None,
) -> NonlinearPlant:
    """m·ḧ = mg − k·i²/h and V = L·di/dt + R·i, held where the ball hangs at h."""
    m, k, L, g, h = map(positive, (m, k, L, g, h), "mkLgh")
    R, current = scalar(R, "R"), (m * g * h / k) ** 0.5
    f = partial(_ball_rates, k / m, L, R, g)
    return NonlinearPlant(
        f,
        [1, 0, 0],
        x_eq=[h, 0, current],
        u_eq=R * current,
        x0=x0,
        states=["h", "dh", "i"],
    )


def inverted_pendulum(
    M: float = 0.5,
    m: float = 0.2,
    b: float = 0.1,
    I: float = 0.006,
    l: float = 0.3,
    g: float = 9.8,
    *,
    x0: Any = None,
) -> Plant:
    """The pendulum of `nonlinear_pendulum`, linearized where it stands upright."""
    total, moment, inertia, b, g = _pendulum_constants(M, m, b, I, l, g)
    mass = np.array([[total, -moment], [-moment, inertia]])
    cart, rod = np.linalg.solve(mass, [[0, -b, 0, 0, 1], [0, 0, moment * g, 0, 0]])
    F = np.array([[0, 1, 0, 0, 0], cart, [0, 0, 0, 1, 0], rod])
    return Plant(F[:, :4], F[:, 4:], np.eye(4)[[0, 2]], x0=x0, states=_PENDULUM_STATES)


def nonlinear_pendulum(
    M: float = 0.5,
    m: float = 0.2,
    b: float = 0.1,
    I: float = 0.006,
    l: float = 0.3,
    g: float = 9.8,
    *,
    x0: Any = None,
) -> NonlinearPlant:
    """A rod on a cart that is pushed by the force u, with the position p and the angle φ measured.

    (M + m)p̈ + bṗ − ml(φ̈·cos φ − φ̇²·sin φ) = u and (I + ml²)φ̈ − mgl·sin φ = ml·p̈·cos φ, where φ
    counts from upright. The cart has the mass M and the friction b. The rod has the mass m, the
    inertia I, and its centre at l. The defaults are the University of Michigan's.
    """
    f = partial(_pendulum_rates, *_pendulum_constants(M, m, b, I, l, g))
    return NonlinearPlant(
        f, np.eye(4)[[0, 2]], x_eq=[0] * 4, u_eq=0, x0=x0, states=_PENDULUM_STATES
    )


_PENDULUM_STATES = ("position", "speed", "angle", "rate")


def _pendulum_constants(
    M: float, m: float, b: float, I: float, l: float, g: float
) -> tuple[float, float, float, float, float]:
    M, m, l = map(positive, (M, m, l), "Mml")
    return M + m, m * l, scalar(I, "I") + m * l * l, scalar(b, "b"), scalar(g, "g")


def _ball_rates(
    pull: float, L: float, R: float, g: float, t: float, x: Array, u: Array
) -> list[float]:
    h, speed, current = x.tolist()
    return [speed, g - pull * current * current / h, (u.item() - R * current) / L]


def _pendulum_rates(
    total: float, moment: float, inertia: float, b: float, g: float, t: float, x: Array, u: Array
) -> list[float]:
    _, speed, angle, rate = x.tolist()
    sine, coupling = np.sin(angle), moment * np.cos(angle)
    force, torque = u.item() - b * speed - moment * rate * rate * sine, moment * g * sine
    determinant = total * inertia - coupling**2
    return [
        speed,
        (inertia * force + coupling * torque) / determinant,
        rate,
        (coupling * force + total * torque) / determinant,
    ]
