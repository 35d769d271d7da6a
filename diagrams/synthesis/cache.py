"""A diagram's design, kept for as long as all that it was made from stays the same."""

import pickle

from stateloop.diagrams.graph.checking import check_wiring
from stateloop.diagrams.graph.sketch import Sketch
from stateloop.diagrams.synthesis.gains import Designed, design_gains
from stateloop.expressions.tracing import record_traces
from stateloop.values import is_built_in, same


class CachedDesign:
    """Built-in blocks and designers are frozen. A user's own can change, and so can what a user's
    function closes over.
    """

    def __init__(self, sketch: Sketch) -> None:
        with record_traces() as self._traces:
            self.designed: Designed = design_gains(check_wiring(sketch))
        blocks = self.designed.checked.netlist.blocks.values()
        values = [*blocks, *filter(None, (getattr(block, "designer", None) for block in blocks))]
        self._attributes = [(v, _attributes(v)) for v in values if not is_built_in(v)]

    def is_current(self) -> bool:
        unchanged = all(same(_attributes(value), then) for value, then in self._attributes)
        return unchanged and self._traces.are_current()


def _attributes(value: object) -> object:
    attributes = dict(getattr(value, "__dict__", {}))
    for name, attribute in attributes.items():
        try:
            attributes[name] = pickle.dumps(attribute)
        except Exception:
            # Such as a lambda, which is then compared by identity.
            continue
    return attributes
