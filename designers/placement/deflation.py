"""Several inputs and repeated poles: place a few poles, project them out, and go on.

Each round gives a pole as many eigenvectors as the inputs allow, so its Jordan blocks stay short.
With all poles at zero this is the deadbeat gain that takes the fewest steps.
"""

from collections import Counter

import numpy as np
from scipy import linalg

from stateloop.designers.placement.robust import eigenvector_space
from stateloop.matrices import Array

# An eigenvector x this small, relative to its input g = Kx, needs a gain so large that BK swamps A.
_MIN_EIGENVECTOR = 1e-7
# An input direction that deflation has shrunk by this factor no longer acts on the remaining
# states.
_INPUT_RANK_TOLERANCE = 1e-11
_TRIES = 8


def deflate(A: Array, B: Array, poles: Array) -> tuple[Array, Array]:
    """A gain that places these poles, and an orthonormal basis for the states that are left.

    Any further gain on that basis leaves the placed poles where they are.
    """
    size = np.linalg.norm(B, axis=0)
    gain, left, B = np.zeros(B.T.shape), np.eye(len(A)), B / size
    generator = np.random.default_rng(0)
    for pole, copies in Counter(poles[poles.imag >= 0].tolist()).most_common():
        while copies:
            directions = independent_inputs(left.T @ B)
            X, G = eigenvector_space(left.T @ A @ left, left.T @ B @ directions, pole)
            mix = _best_combination(X, copies, generator)
            X, G = _real_span(X @ mix), _real_span(G @ mix)
            Q, R = linalg.qr(X)
            k = X.shape[1]
            gain += directions @ np.linalg.solve(R[:k].T, G.T).T @ (left @ Q[:, :k]).T
            left, copies = left @ Q[:, k:], copies - mix.shape[1]
    return gain / size[:, None], left


def independent_inputs(B: Array) -> Array:
    """Orthonormal input directions that still act on these states. B's columns began at length 1."""
    _, strength, directions = np.linalg.svd(B, full_matrices=False)
    return np.asarray(directions[: max(1, int(np.sum(strength > _INPUT_RANK_TOLERANCE)))].T)


def _real_span(columns: Array) -> Array:
    return np.hstack([columns.real, columns.imag]) if np.iscomplexobj(columns) else columns


def _best_combination(X: Array, copies: int, generator: np.random.Generator) -> Array:
    """Combinations of X's columns: as many independent eigenvectors as possible, of least gain."""
    n, m = X.shape
    pair = np.iscomplexobj(X)
    directions = np.linalg.svd(X, full_matrices=False)[2].conj().T

    def strength(mix: Array) -> float:
        return float(linalg.svdvals(_real_span(X @ mix))[-1])

    for count in range(min(copies, m, n // 2 if pair else n), 0, -1):
        mixes = [directions[:, :count]]
        if pair:
            # The best complex vector may have parallel real and imaginary parts.
            draws = generator.standard_normal((_TRIES, m, count, 2)) @ np.array([1, 1j])
            mixes += list(np.linalg.qr(draws)[0])
        best = max(mixes, key=strength)
        if strength(best) > _MIN_EIGENVECTOR:
            break
    return np.asarray(best)
