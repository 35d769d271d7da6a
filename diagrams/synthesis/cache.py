"""A diagram's design, kept for as long as all that it was made from stays the same."""

import pickle

from stateloop.blocks.equations import Equations
from stateloop.diagrams.graph.checking import check_wiring
from stateloop.diagrams.graph.sketch import Sketch
from stateloop.diagrams.synthesis.gains import Designed, design_gains
from stateloop.errors import StateloopError
from stateloop.expressions.tracing import record_traces
from stateloop.values import is_built_in, same


class CachedDesign:
    """Built-in blocks and designers are frozen. A user's own can change, and so can what a user's
    function closes over.
    """

    def __init__(self, sketch: Sketch) -> None:
        with record_traces() as self._traces:
            self.designed: Designed = design_gains(check_wiring(sketch))
            self._equations = self._users_equations()
        blocks = self.designed.checked.netlist.blocks.values()
        designers = (getattr(block, "designer", None) for block in blocks)
        values = [v for v in (*blocks, *designers) if v is not None and not is_built_in(v)]
        self._attributes = [(value, _attributes(value)) for value in values]

    def is_current(self) -> bool:
        if not self._traces.are_current():
            return False
        try:
            unchanged = same(self._users_equations(), self._equations)
        except StateloopError:
            return False
        return unchanged and all(same(_attributes(v), then) for v, then in self._attributes)

    def _users_equations(self) -> list[Equations]:
        checked = self.designed.checked
        blocks = checked.netlist.blocks.items()
        return [checked.part(name, b).equations for name, b in blocks if not is_built_in(b)]


def _attributes(value: object) -> object:
    attributes = dict(getattr(value, "__dict__", {}))
    for name, attribute in attributes.items():
        try:
            attributes[name] = pickle.dumps(attribute)
        except Exception:
            # Such as a lambda, which is then compared by identity.
            continue
    return attributes
