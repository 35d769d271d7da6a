"""The operations that a graph is made of. Every value is one float, and a truth is 1 or 0."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special


class Operation(NamedTuple):
    """What an operation computes.

    Attributes
    ----------
    evaluate
        By the rules of IEEE 754: outside its domain it gives NaN or ∞, and never raises.
    python
        The same as Python code on floats, which is quicker, but may raise.
    switches
        Whether it is smooth only in pieces.
    """

    arity: int
    evaluate: Callable[..., Any]
    python: str
    switches: bool = False


_SMOOTH_FUNCTIONS = {
    "sqrt": np.sqrt,
    "cbrt": np.cbrt,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "erf": special.erf,
}

OPERATIONS: dict[str, Operation] = {
    "add": Operation(2, np.add, "{} + {}"),
    "sub": Operation(2, np.subtract, "{} - {}"),
    "mul": Operation(2, np.multiply, "{} * {}"),
    "div": Operation(2, np.divide, "{} / {}"),
    "neg": Operation(1, np.negative, "-{}"),
    "pow": Operation(2, np.power, "pow({}, {})"),
    "hypot": Operation(2, np.hypot, "hypot({}, {})"),
    **{name: Operation(1, f, name + "({})") for name, f in _SMOOTH_FUNCTIONS.items()},
    "atan2": Operation(2, np.arctan2, "atan2({}, {})", True),
    "abs": Operation(1, np.abs, "abs({})", True),
    "sign": Operation(1, np.sign, "1.0 if {0} > 0 else -1.0 if {0} < 0 else {0}", True),
    "floor": Operation(1, np.floor, "float(floor({}))", True),
    "ceil": Operation(1, np.ceil, "float(ceil({}))", True),
    # To the nearest whole number, and from halfway to the even one.
    "rint": Operation(1, np.rint, "float(round({}))", True),
    # With the sign of the divisor, as Python's %.
    "mod": Operation(2, np.mod, "{} % {}", True),
    # Python's min and max pass over a NaN in second place, and NumPy's hand it on.
    "min": Operation(2, min, "{1} if {1} < {0} else {0}", True),
    "max": Operation(2, max, "{1} if {1} > {0} else {0}", True),
    "minimum": Operation(2, np.minimum, "{1} if {1} < {0} or {1} != {1} else {0}", True),
    "maximum": Operation(2, np.maximum, "{1} if {1} > {0} or {1} != {1} else {0}", True),
    "lt": Operation(2, np.less, "1.0 if {} < {} else 0.0", True),
    "le": Operation(2, np.less_equal, "1.0 if {} <= {} else 0.0", True),
    "eq": Operation(2, np.equal, "1.0 if {} == {} else 0.0", True),
    "where": Operation(3, lambda test, yes, no: yes if test else no, "{1} if {0} else {2}", True),
}
