"""The integrator and the PID controller."""

from typing import Any

import numpy as np

from stateloop import matrices
from stateloop.blocks.block import Block, Widths
from stateloop.blocks.equations import Linear
from stateloop.blocks.symbol import Symbol, value_text
from stateloop.designers.problem import default_states
from stateloop.errors import StateloopError, WiringError
from stateloop.timebase import TimeBase, time_base


class Storage(Block):
    """A block with one state z for each channel, which is also its output."""

    def __init__(self, x0: Any) -> None:
        self.x0 = None if x0 is None else matrices.vector(x0, "x0")

    def widths(self, known: Widths) -> Widths:
        if self.x0 is not None and len(self.x0) > 1:
            known = {"u": len(self.x0)}
        return super().widths(known)

    def _accumulating(self, width: int, a: float, b: float) -> Linear:
        identity = np.eye(width)
        x0 = None if self.x0 is None else np.broadcast_to(self.x0, width)
        return Linear(
            a * identity, b * identity, identity, 0 * identity, x0, default_states(width, "z")
        )


class Integrator(Storage):
    """ż = u and y = z. In a discrete loop z⁺ = z + dt·u, which is forward Euler.

    Parameters
    ----------
    x0 : number or list, optional
        The initial value; zero by default.
    dt : float, optional
        Fixes the time base. By default it is that of the loop.
    """

    role = "integrator"

    follows_loop = True

    def __init__(self, x0: Any = None, *, dt: TimeBase | None = None) -> None:
        super().__init__(x0)
        self.dt = None if dt is None else time_base(dt)

    def equations(self, widths: Widths, dt: TimeBase) -> Linear:
        return self._accumulating(widths["u"], 1 if dt else 0, dt or 1)

    def symbol(self, dt: TimeBase) -> Symbol:
        return Symbol((f"{dt:.4g}", "z − 1") if dt else ("1", "s"), fraction=True)


class PID(Block):
    """y = (kp + ki/s + kd·s/(tf·s + 1))·u, in each channel.

    In a discrete loop the integral is that of `Integrator`. The derivative is the backward
    difference, which is stable for every tf, also 0.
    """

    role = "controller"
    follows_loop = True

    def __init__(
        self,
        kp: float = 1,
        ki: float = 0,
        kd: float = 0,
        tf: float = 0,
        *,
        dt: TimeBase | None = None,
    ) -> None:
        self.kp, self.ki = matrices.scalar(kp, "kp"), matrices.scalar(ki, "ki")
        self.kd, self.tf = matrices.scalar(kd, "kd"), matrices.scalar(tf, "tf")
        if self.tf < 0:
            raise StateloopError(f"tf is the time constant of a filter, and cannot be {self.tf:g}.")
        self.dt = None if dt is None else time_base(dt)

    def equations(self, widths: Widths, dt: TimeBase) -> Linear:
        # Each term with a state: its name, then a, b and c.
        terms: list[tuple[str, float, float, float]] = []
        direct = self.kp
        if self.ki:
            terms.append(("integral", 1 if dt else 0, dt or 1, self.ki))
        if self.kd:
            if not (self.tf or dt):
                raise WiringError(
                    "a continuous derivative needs a filter. Give PID a time constant tf above 0."
                )
            rate = 1 / (self.tf + dt)
            a, b = (self.tf * rate, dt * rate) if dt else (-rate, rate)
            terms.append(("filter", a, b, -self.kd * rate))
            direct += self.kd * rate
        identity = np.eye(widths["u"])
        poles, B, C = np.array([term[1:] for term in terms], dtype=float).reshape(-1, 3).T
        return Linear(
            np.kron(np.diag(poles), identity),
            np.kron(B[:, None], identity),
            np.kron(C[None], identity),
            direct * identity,
            states=tuple(s for term in terms for s in default_states(len(identity), term[0])),
        )

    def symbol(self, dt: TimeBase) -> Symbol:
        gains = {"kp": self.kp, "ki": self.ki, "kd": self.kd}
        return Symbol([f"{name} = {value_text(gain)}" for name, gain in gains.items() if gain])
