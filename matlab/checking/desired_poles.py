"""Finding the variables that hold desired poles."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from stateloop.matlab.checking.models import Model, as_numbers
from stateloop.matlab.checking.source import Source
from stateloop.matlab.workspace import Workspace
from stateloop.matrices import Array
from stateloop.wording import listing

_POLES = re.compile(
    r"(?i:.*(pole|polo|pôle).*|[cod]?p(_?(\d+|[acdeiklosz]|cl|des\w*|obs\w*|est|aug|int|c\w*l\w*))?"
    r"|des\w*|.*(eig|lambda)\w*des\w*|lambda\w*|mu)|J|q"
)
_FOR_OBSERVER = re.compile(r"(?i:.*(obs|est).*|op\d*|p_?[oel]\d*|poles?_?[oel])|q")
_FOR_CONTROLLER = re.compile(r"(?i:.*(ctrl|contr).*|cp\d*|p_?[ck]\d*|poles?_?[ck])")
_RESULT = re.compile(r"(?i:.*(actual|achieved|check|result|open|got).*|ol_.*|.*_ol)")
_COMPUTES = {"eig", "eigs", "pole", "pzmap", "damp", "lqr", "dlqr", "lqi", "lqe", "tf2zp", "ss2zp"}
_COMPUTES |= {"care", "dare", "lqry", "lqrd"}
# Sets of poles are equal if their polynomials agree to this relative tolerance. A variable equal to
# a plant's poles was computed from it, and holds no desired poles.
_SAME_POLES = 1e-9


class DesiredPoles(NamedTuple):
    """Desired poles, their variables' names, and whether they are an observer's (None if unclear)."""

    name: str
    poles: Array
    observer: bool | None


def find_desired_poles(
    workspace: Workspace, source: Source, models: list[Model]
) -> list[DesiredPoles]:
    """Vectors with customary names, and numbered single poles such as p1, p2 and p3."""
    found = []
    numbered: dict[str, dict[str, complex]] = defaultdict(dict)
    for name in workspace:
        if not _POLES.fullmatch(name) or _RESULT.fullmatch(name):
            continue
        value = as_numbers(workspace[name])
        if value is None or min(value.shape) > 1:
            continue
        if any(statement.names & _COMPUTES for statement in source.assignments(name)[-1:]):
            continue
        # A scalar called J, mu, q or lambda is an inertia, a friction or a rate, and not a pole.
        if value.size > 1 or re.match("(?i)[cod]?p|des", name):
            found.append(DesiredPoles(name, value.ravel(), _is_for_observer(name)))
        if value.size == 1 and name[-1].isdigit():
            numbered[name.rstrip("0123456789")][name] = value.item()
    for stem, group in numbered.items():
        if len(group) > 1:
            names = sorted(group, key=lambda name: (len(name), name))
            found.append(
                DesiredPoles(
                    listing(names), np.array([group[n] for n in names]), _is_for_observer(stem)
                )
            )
    open_loop = [np.linalg.eigvals(model.A) for model in models]
    return [
        pole_set
        for pole_set in found
        if not any(same_poles(pole_set.poles, poles) for poles in open_loop)
    ]


def same_poles(first: Array, second: Array) -> bool:
    """Whether two lists hold the same poles, up to rounding."""
    if len(first) != len(second):
        return False
    scale = np.abs(second).max() or 1
    return np.allclose(
        np.poly(first / scale), np.poly(second / scale), _SAME_POLES, _SAME_POLES**1.5
    )


def _is_for_observer(name: str) -> bool | None:
    if _FOR_OBSERVER.fullmatch(name):
        return True
    return False if _FOR_CONTROLLER.fullmatch(name) else None
