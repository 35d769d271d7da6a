"""Functions of (t, x, u) as people write them, each with the sizes of x and u."""

import copy
import functools
import math
from collections import namedtuple
from dataclasses import dataclass, field
from enum import Enum
from math import cos, sin
from types import SimpleNamespace

import numpy as np
import scipy.linalg
import sympy
from scipy import special

CORPUS = {}


def case(states, inputs=1):
    def register(function):
        CORPUS[function.__name__] = function, states, inputs
        return function

    return register


g = 9.81
A = np.array([[0, 1], [-2.0, -0.3]])
B = np.array([[0], [1]])
PARAMS = {"m": 1600.0, "gears": [40, 25, 16, 12, 10], "gear": 3}
SPEEDS, TORQUES = [-1, 0, 1, 2.5], np.array([0.0, 3, 4, 1])


@case(2)
def pendulum(t, x, u):
    return [x[1], -g * np.sin(x[0]) - 0.1 * x[1] + u]


@case(2)
def van_der_pol(t, x, u, mu=2.0):
    position, speed = x
    return np.array([speed, mu * (1 - position**2) * speed - position + u[0]])


@case(3, 0)
def lorenz(t, x, u, *, sigma=10, rho=28, beta=8 / 3):
    a, b, c = x
    return sigma * (b - a), a * (rho - c) - b, a * b - beta * c


@case(4)
def cart_pole(t, x, u):
    M, m, l = 1.0, 0.1, 0.5
    s, c = sin(x[2]), cos(x[2])
    dx = np.zeros(4)
    dx[0] = x[1]
    dx[1] = (u + m * s * (l * x[3] ** 2 - g * c)) / (M + m * s**2)
    dx[2] = x[3]
    dx[3] = (g * s - c * dx[1]) / l
    return dx


@case(2)
def linear(t, x, u):
    return A @ x + B @ u


@case(2)
def columns(t, x, u):
    return A.dot(x.reshape(-1, 1)) + np.dot(B, np.atleast_2d(u))


@case(2)
def old_matrices(t, x, u):
    F = np.matrix([[0, 1], [-x[0], -1]])
    return F**2 * np.matrix(x).T + np.matrix(B) * u[0]


def engine_torque(omega, params):
    peak = params.get("peak", 190)
    return np.clip(peak * (1 - 0.4 * (omega / 42 - 1) ** 2), 0, None)


def _car(t, x, u, params):
    ratio = params["gears"][params.get("gear", 1) - 1]
    throttle = np.clip(u[0], 0, 1)
    force = ratio * engine_torque(ratio * x[0], params) * throttle
    drag = 0.5 * abs(x[0]) * x[0] + 150 * math.copysign(1, x[0])
    return (force - drag) / params["m"] - g * sin(u[1])


CORPUS["car"] = functools.partial(_car, params=PARAMS), 1, 2


@case(3, 2)
def bicycle(t, x, u):
    steer = min(max(u[1], -0.5), 0.5)
    return np.array([np.cos(x[2]) * u[0], np.sin(x[2]) * u[0], u[0] / 3 * math.tan(steer)])


@case(2)
def tanks(t, x, u):
    between = np.sign(x[0] - x[1]) * np.sqrt(2 * g * np.abs(x[0] - x[1]))
    out = math.sqrt(x[1]) if x[1] > 0 else 0
    return np.r_[max(0, u) - between, between - out]


@case(2)
def stick_slip(t, x, u):
    if abs(x[1]) < 0.2 and abs(u) <= 1:
        friction = u[0]
    elif x[1] > 0 or u > 2:
        friction = 0.8
    else:
        friction = -0.8
    return x[1], u - friction


@case(1)
def dead_zone(t, x, u):
    if u > 0.5:
        return u - 0.5
    if u < -0.5:
        return u + 0.5
    return 0


@case(1)
def schedule(t, x, u):
    if t < 0:
        level = 0
    elif 0 <= t < 1:
        level = t
    elif t >= 1:
        level = 1
    return level - x


@case(6, 0)
def stops(t, x, u):
    total = 0
    for value in x:
        if value > 1:
            total += (value - 1) ** 2
    return total


@case(1)
def square_wave(t, x, u):
    return (1 if t % 2 < 1 else -1) + (-1) ** int(t) + t // 0.5 + math.floor(t) + round(t)


@case(1)
def table(t, x, u):
    return np.interp(x, SPEEDS, TORQUES) + np.interp(t, [0, 1, 1, 2], [0, 1, 3, 2], left=-1)


@case(1)
def sampled_input(t, x, u):
    k = min(max(int(t / 0.5), 0), 3)
    return TORQUES[k] + SPEEDS[k]


@case(3, 3)
def rigid_body(t, w, torque):
    J = np.diag([1.0, 2, 3])
    return np.linalg.solve(J, torque - np.cross(w, J @ w))


@case(4, 2)
def arm(t, x, u):
    q, dq = x[:2], x[2:]
    c = np.cos(q[1])
    M = np.array([[3 + 2 * c, 1 + c], [1 + c, 1]]) + np.eye(2)
    C = np.sin(q[1]) * np.array([[-dq[1], -dq.sum()], [dq[0], 0]])
    return np.concatenate([dq, np.linalg.inv(M) @ (u - C @ dq)])


@case(4, 4)
def pivoting(t, x, u):
    M = np.outer(x, u) + np.fliplr(np.eye(4)) * 3
    M[0, 0] = 0
    return np.append(np.linalg.solve(M, u), np.linalg.det(M))


@case(4, 0)
def orbit(t, x, u):
    r, v = np.split(x, 2)
    return np.hstack((v, -r / np.linalg.norm(r) ** 3))


@case(4, 3)
def quaternion(t, q, w):
    skew = np.array([[0, -w[2], w[1]], [w[2], 0, -w[0]], [-w[1], w[0], 0]])
    omega = np.block([[0, -w[None, :]], [w[:, None], -skew]])
    q /= np.sqrt(np.sum(q**2))
    return 0.5 * omega @ q


@case(6)
def heat(t, x, u):
    dx = np.empty_like(x)
    dx[1:-1] = x[2:] - 2 * x[1:-1] + x[:-2]
    dx[0], dx[-1] = u[0] - x[0], 0
    return dx + np.diff(np.pad(x, 1), 2) + np.roll(x, 1)


@case(4, 0)
def kuramoto(t, x, u):
    return np.linspace(1, 2, len(x)) + np.sin(x[None, :] - x[:, None]).mean(axis=1)


@case(3, 0)
def comprehension(t, x, u):
    return [sum(math.tanh(b - a) for b in x) + max(x) for a in x]


@case(2)
def reactor(t, x, u):
    rate = 7.2e3 * np.exp(-875 / (300 + x[1] ** 2)) * x[0]
    return np.asarray([1 - x[0] - rate, float(u) + rate], dtype=float)


@case(3)
def masks(t, x, u):
    y = x.copy()
    y[y < 0] = 0
    return np.where((x > -1) & ~(x > 1), y, np.sign(x)) + (x > 0).astype(float) + x[x > 1].sum()


@case(2)
def choices(t, x, u):
    a = np.select([x < -1, x < 1], [-x, x**3], default=2)
    b = np.piecewise(x, [x < 0, x > 1], [lambda v: v**2, 5, np.cos])
    return a + b + np.heaviside(t - 1, 0.5) + np.any(x > 1) + 2 * np.all(x > 0)


@case(2)
def wrapped_angle(t, x, u):
    error = (np.deg2rad(100 * u) - x[0] + np.pi) % (2 * np.pi) - np.pi
    return [error, np.arctan2(x[1], x[0]) + math.hypot(*x) + math.degrees(t)]


@case(2)
def smooth_functions(t, x, u):
    return special.expit(x) + special.erf(u) + np.sinc(x) + np.polyval([1, -2, 0.5], x)


@case(2)
def changed_copy(t, x, u):
    F = 2 * A
    F[1, 0] = -np.cos(x[0])
    F += scipy.linalg.expm(A * 0.1)
    return F @ x


@case(1)
def newton(t, x, u):
    root = 1.0
    for _ in range(12):
        step = (root**3 + root - x[0]) / (3 * root**2 + 1)
        root -= step
        if abs(step) < 1e-3:
            break
    return root


@case(1)
def guarded(t, x, u):
    assert len(x) == 1
    if x[0] < -1:
        raise ValueError(f"the level is {x[0]:.2f}")
    with np.errstate(divide="ignore"):
        return np.log1p(x)


@case(1)
def local_imports(t, x, u):
    from math import exp

    import numpy

    def bump(v):
        return exp(-v * v)

    return bump(x[0]) * numpy.cos(t)


@case(2)
def defensive(t, x, u):
    if np.isscalar(u) or not isinstance(x, np.ndarray) or u is None:
        return [0, 0]
    x = np.array(x, ndmin=1).flatten().astype(float)
    options = copy.deepcopy(PARAMS)
    options["m"] = x[0]
    return x * options["m"] + np.squeeze(u).item() + hasattr(t, "__len__")


@dataclass(frozen=True)
class Motor:
    R: float = 2.0
    L: float = 0.5
    gains: list = field(default_factory=lambda: [0.1, 0.2])

    @property
    def rate(self):
        return self.R / self.L

    @staticmethod
    def friction(w):
        return 0.1 * math.tanh(w)

    def dynamics(self, t, x, u):
        return [-self.rate * x[0] + u[0] - self.gains[0] * x[1], x[0] - self.friction(x[1])]

    def __call__(self, t, x, u):
        return self.dynamics(t, x, 2 * u)


class LoadedMotor(Motor):
    def dynamics(self, t, x, u):
        return np.array(super().dynamics(t, x, u)) - [0, 1]


CORPUS["method"] = Motor().dynamics, 2, 1
CORPUS["callable_object"] = Motor(R=3), 2, 1
CORPUS["subclass"] = LoadedMotor(), 2, 1

State = namedtuple("State", "position speed")
SPRING, REST = SimpleNamespace(k=3.0, c=np.array([0.1, 0.2])), State(1.0, 0.0)


class Mode(Enum):
    FREE = 1
    HELD = 2


@case(2)
def records(t, x, u, mode=Mode.FREE):
    state, motor = State(*x), Motor(R=x[0])
    _, rest_speed = REST
    if mode is Mode.HELD:
        return 0, 0
    force = -SPRING.k * (state.position - REST.position) - SPRING.c[1] * (state[1] - rest_speed)
    return State(state.speed, force + motor.rate)


def make_controller(K, limit):
    return lambda t, x, u: np.minimum(np.maximum(-K @ x, -limit), limit)


CORPUS["closure"] = make_controller(np.array([[1.0, 2]]), 1.5), 2, 1

_a, _b = sympy.symbols("a b")
_pieces = sympy.Piecewise((_a, (_a > 0) & (_b > 0)), (_b**2, True))
_lambdified = sympy.lambdify([_a, _b], sympy.Matrix([sympy.sin(_a) * _b, sympy.Max(_a, _b)]))
_lambdified_pieces = sympy.lambdify([_a, _b], _pieces)
_polynomial = np.poly1d([1, 2, 3])
_relu = np.vectorize(lambda v: v if v > 0 else 0.0)

CORPUS["lambdified"] = lambda t, x, u: _lambdified(*x) + _lambdified_pieces(*x), 2, 1
CORPUS["function_objects"] = lambda t, x, u: _polynomial(x) + _relu(x), 2, 1
CORPUS["no_source"] = eval("lambda t, x, u: np.tanh(x) * math.cos(u)"), 2, 1
