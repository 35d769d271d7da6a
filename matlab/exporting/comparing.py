"""The comparisons of a script, their tolerances, and the table at its end."""

import math
from collections.abc import Callable

import numpy as np

from stateloop.diagrams.analysis.run_length import RESOLVED_RADIANS, run_length
from stateloop.diagrams.model.assembly import Model
from stateloop.exponential import zero_order_hold
from stateloop.matlab.exporting.syntax import Page, indices, number
from stateloop.matrices import EPS, Array
from stateloop.schur import balancing
from stateloop.timebase import TimeBase, visible_rates

# A thousand times below a gain that is 0.1% off, and far above what two sound methods differ by.
_TOLERANCE = 1e-6
# An entry below this share of the largest may be a rounded zero, so it is judged
# against that share.
_FLOOR = 1e-4
# Another method rounds at every step, not once: allow this many times the effect of one rounding.
_HEADROOM = 100
# Two Riccati solvers agree to about nine digits, which a loop that magnifies more than this turns
# into a difference of its responses. That allowance stays ten times below a 0.1% fault.
_MAGNIFYING, _MOST_INHERITED = 1e3, 1e-4
_TRIALS = 4
# With a wider tolerance, a comparison may miss a gain that is 0.1% off.
_WEAK = 1e-4
_STEPS, _MOST_SAMPLES, _FEWEST_SAMPLES, _INSTANTS = 1000, 5000, 12, 12
# `eig` puts a double pole at the origin up to this share of the fastest pole away from it.
_AT_ORIGIN = 1e-7
# Where the states differ this much in size, Octave's matrix exponential needs them balanced.
_BADLY_SCALED = 1e4


class Checks:
    """Adds rows to the script's table. Each row is a label, a difference and a tolerance."""

    def __init__(self, page: Page) -> None:
        self.page = page
        self.omitted: list[str] = []

    def begin(self) -> None:
        page, floor = self.page, f"{_FLOOR:g}"
        page.section("How differences are measured")
        page.comment(
            "All are relative. Gains are compared entry by entry, and responses output by output. "
            f"What is below {floor} of the largest may be a rounded zero, and is judged against "
            "that share. Rounding scatters the copies of a repeated pole but not their polynomial, "
            "so poles are compared by the ratio of the two characteristic polynomials, at one "
            "point for each pole, as far from s = 0 (or z = 1) as that pole is."
        )
        page.code(
            f"sizes = @(b) abs(b) + {floor}*max(abs(b(:))) + realmin;",
            "gain_gap = @(a, b) norm((a(:) - b(:))./sizes(b(:)), inf);",
            "curve_gap = @(a, b) norm(reshape((a - b)./sizes(max(abs(b), [], 1)), [], 1), inf);",
            "points = @(b) (sizes(b) + all(b == 0)).*exp(1i*linspace(0.2, 1.3, numel(b)));",
            "pole_gap = @(a, b) norm(prod((points(b(:).') - a(:))./(points(b(:).') - b(:)), 1) - 1, inf);",
            f"tol = {_TOLERANCE:g};  % far above rounding, and far below a gain that is 0.1% off",
            "checks = cell(0, 3);",
        )

    def row(self, label: str, difference: str, noise: float = 0, inherited: str = "") -> None:
        """`noise` is what the difference comes to when our own matrix is rounded once more.

        `inherited` is a further tolerance that the script works out for itself.
        """
        if not _HEADROOM * noise < 1:
            self.page.comment(f"Rounding alone changes this by {noise:.0e}, so it is not compared.")
            self.omitted.append(label)
            return
        tolerance = "tol"
        if _HEADROOM * noise > _TOLERANCE:
            wider = 10.0 ** math.ceil(math.log10(_HEADROOM * noise))
            self.page.comment(
                f"Rounding the matrix in its last digit changes this by {noise:.0e}, so the "
                "tolerance is wider."
            )
            tolerance, label = f"{wider:g}", f"{label} (weak)" if wider > _WEAK else label
        if inherited:
            tolerance = f"max({tolerance}, {inherited})"
        self.page.code(f"checks(end + 1, :) = {{'{label}', {difference}, {tolerance}}};")

    def poles(self, label: str, matrix: str, wanted: str, value: Array, dt: TimeBase) -> None:
        """Compare the eigenvalues of a matrix, which here has this `value`, with a list."""
        shift, origin = " - 1" if dt else "", bool(dt)
        poles = np.linalg.eigvals(value) - origin
        noise = _noise(value, lambda A: _pole_gap(np.linalg.eigvals(A) - origin, poles))
        self.row(label, f"pole_gap(eig({matrix}){shift}, {wanted}{shift})", noise)

    def reference(self, name: str, difference: str, loop: Model) -> None:
        """Compare an Nbar, which inverts the steady-state gain of this loop."""

        def inverse(A: Array) -> Array:
            rest = np.linalg.solve(bool(loop.dt) * np.eye(len(A)) - A, loop.B)
            return np.linalg.pinv(loop.D + loop.C @ rest, 0)

        value = inverse(loop.A)
        noise = _noise(loop.A, lambda A: relative_gap(inverse(A), value))
        self.row(name, difference, noise)

    def responses(self, loop: Model, x0: Array, inputs: list[str]) -> None:
        """Compare the step response from each input, and the free response, at some instants."""
        page, (step, count) = self.page, _grid(loop)
        instants = np.unique(np.r_[0, np.geomspace(1, count, _INSTANTS).round()]).astype(int)
        spacing = number(step) if not loop.dt or loop.dt is True else "Ts"
        page.comment("The responses are compared at the instants t(picks), one row for each.")
        # One more instant than is compared, since Octave's own range may round the last one away.
        page.code(f"t = (0:{count + 1})'*{spacing};", f"picks = {indices(instants)};")
        system, scale = "loop", balancing(loop.A)
        if not loop.dt and scale.max() > _BADLY_SCALED * scale.min():
            page.comment("The states differ so much in size that they are scaled for simulation.")
            page.code("[T, ~] = balance(loop.a, 'noperm');", "T = diag(T);")
            system = page.define("scaled", "ss(loop.a.*T'./T, loop.b./T, loop.c.*T', loop.d)")
        runs = [
            (f"step from {name}", f"step({system}(:, {j + 1}), t)", 0 * x0, np.eye(len(inputs))[j])
            for j, name in enumerate(inputs)
        ]
        if x0.any():
            start = page.define("x0", x0[:, None])
            start += "" if system == "loop" else "./T"
            runs.append(
                ("free response", f"initial({system}, {start}, t)", x0, np.zeros(len(inputs)))
            )
        curves = [_curve(loop, step, instants, x, u) for _, _, x, u in runs]
        magnification, inherited = max((noise for _, noise in curves), default=0) / EPS, ""
        if _MAGNIFYING < magnification < math.inf:
            page.comment(
                f"This loop magnifies a change of its matrix up to {magnification:.0e} times, so its "
                "responses inherit that much of the differences above, within a bound."
            )
            formula = f"min({magnification:.0e}*max([checks{{:, 2}}]), {_MOST_INHERITED:g})"
            inherited = page.define("inherited", formula)
        for (label, call, _, _), (curve, noise) in zip(runs, curves, strict=True):
            theirs = page.define("response", call)
            ours = page.define(f"{theirs}_stateloop", curve)
            self.row(label, f"curve_gap({theirs}(picks, :), {ours})", noise, inherited)

    def end(self) -> None:
        self.page.section("The verdict")
        self.page.code(
            "verdicts = {'DIFFERS', 'ok'};",
            "passed = [checks{:, 2}] <= [checks{:, 3}];",
            "fprintf('%-36s %12s %12s\\n', 'compared with stateloop', 'difference', 'tolerance');",
            "for row = 1:numel(passed)",
            "    fprintf('%-36s %12.1e %12.0e   %s\\n', checks{row, :}, verdicts{passed(row) + 1});",
            "end",
            "if ~all(passed)",
            "    error('stateloop:differs', 'These differ from stateloop: %s.', ...",
            "          strjoin(checks(~passed, 1)', '; '));",
            "end",
            "fprintf('All %d comparisons agree.\\n', numel(passed));",
        )
        if self.omitted:
            lost = f"Not compared, since rounding alone decides them: {'; '.join(self.omitted)}."
            self.page.code(f"disp('{lost}');")


def relative_gap(got: Array, wanted: Array) -> float:
    """The script's ``gain_gap``."""
    return float((np.abs(got - wanted) / _sizes(wanted)).max())


def _sizes(values: Array) -> Array:
    return np.asarray(np.abs(values) + _FLOOR * np.abs(values).max() + np.finfo(float).tiny)


def _pole_gap(got: Array, wanted: Array) -> float:
    turns = np.exp(1j * np.linspace(0.2, 1.3, len(wanted)))
    points = (_sizes(wanted) + (not wanted.any())) * turns
    return float(np.abs(np.prod((points - got[:, None]) / (points - wanted[:, None]), 0) - 1).max())


def _noise(A: Array, gap: Callable[[Array], float]) -> float:
    random = np.random.default_rng(0)
    return max(gap(A * (1 + 2 * EPS * random.uniform(-1, 1, A.shape))) for _ in range(_TRIALS))


def _grid(loop: Model) -> tuple[float, int]:
    """The spacing and the number of steps of a run in which the slowest mode shows."""
    rates = visible_rates(np.linalg.eigvals(loop.A), loop.dt)
    end = run_length(rates, default=loop.dt or 1, rounding=_AT_ORIGIN, radians=RESOLVED_RADIANS)
    if loop.dt:
        return float(loop.dt), int(np.clip(end / loop.dt, _FEWEST_SAMPLES, _MOST_SAMPLES))
    return float(f"{end / _STEPS:.1g}"), _STEPS


def _curve(loop: Model, step: float, instants: Array, x0: Array, u: Array) -> tuple[Array, float]:
    """The outputs under a constant input, and how far rounding A moves them."""

    def outputs(A: Array) -> Array:
        forcing = (loop.B @ u)[:, None]
        Phi, Gamma = (A, forcing) if loop.dt else zero_order_hold(A, forcing, step)
        states = [x0]
        for _ in range(instants[-1]):
            states.append(Phi @ states[-1] + Gamma[:, 0])
        return np.asarray(np.array(states)[instants] @ loop.C.T + loop.D @ u)

    curve = outputs(loop.A)
    scale = _sizes(np.abs(curve).max(axis=0))
    return curve, _noise(loop.A, lambda A: float((np.abs(outputs(A) - curve) / scale).max()))
