"""Ordinary Python functions as expression graphs.

A copy of the function runs on symbols, once for each path through its branches. It sees everything
outside itself through read-only views, in which NumPy and `math` know symbols. Whatever is not known
to be right stops the trace, and the function stays an opaque call.
"""

from stateloop.expressions.tracing.checking import has_memory
from stateloop.expressions.tracing.tracer import Traces, record_traces, trace, traces_to

__all__ = ["Traces", "has_memory", "record_traces", "trace", "traces_to"]
