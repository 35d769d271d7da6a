"""A diagram as things to draw and links between them."""

from dataclasses import dataclass
from enum import Enum, auto

from stateloop.blocks.block import Block
from stateloop.blocks.elementwise import Elementwise
from stateloop.blocks.routing import Mux, Sum
from stateloop.blocks.symbol import Symbol
from stateloop.diagrams.graph.netlist import leaf_port
from stateloop.diagrams.graph.sketch import Input, Port, Sketch, Subsystem
from stateloop.diagrams.synthesis.gains import Designed
from stateloop.errors import WiringError
from stateloop.markup import one_line
from stateloop.timebase import TimeBase

_LONGEST_NAME = 60
_PORT_LETTERS = {"xhat": "x̂", "yhat": "ŷ", "dhat": "d̂"}
# A circle has three free sides. A longer sum is drawn as a bar with its signs.
_CIRCLE_INPUTS = 3


class Kind(Enum):
    BOX = auto()
    SUBSYSTEM = auto()
    SUM = auto()
    BAR = auto()
    TERMINAL = auto()


@dataclass(frozen=True)
class Element:
    """`inputs` and `outputs` give the label of each port, which may be empty."""

    kind: Kind
    name: str
    symbol: Symbol
    inputs: dict[str, str]
    outputs: dict[str, str]
    is_plant: bool = False


@dataclass(frozen=True)
class Link:
    source: Port
    target: Port
    width: int


def elements_of(sketch: Sketch, designed: Designed | None) -> tuple[dict[str, Element], list[Link]]:
    """With `designed`, wires get their widths and gains their values. Outputs become terminals."""
    ends = {
        **sketch.wires,
        **{Port(f".{name}", "u"): port for name, port in sketch.outputs.items()},
    }
    used = set(ends.values())
    elements = {}
    for name, block in sketch.blocks.items():
        shown = designed.blocks.get(name, block) if designed else block
        dt = designed.checked.clocks.get(name, 0) if designed else block.dt or 0
        if isinstance(block, Sum) and block.signs == "-":
            # A circle with one arrow in would look like a sum with a wire missing.
            elements[name] = Element(
                Kind.BOX,
                "" if name in sketch.origins else _title(name),
                Symbol(("−1",)),
                {"u1": ""},
                {"y": ""},
            )
            continue
        title = "" if name in sketch.origins else _title(name)
        outputs = [port for port in block.outputs if (name, port) in used]
        kind, inputs = _kind(block), _input_labels(block)
        labelled = len(block.outputs) > 1 or len(block.inputs) > 1 or kind is Kind.SUBSYSTEM
        labels = {
            port: _label(port) if labelled and kind in (Kind.BOX, Kind.SUBSYSTEM) else ""
            for port in outputs
        }
        own = _symbol(shown, dt, name) if kind is Kind.BOX else Symbol()
        if isinstance(block, Elementwise):
            # Its formula names what needs a name.
            labels = dict.fromkeys(labels, "")
            inputs = {p: label if p in own.lines[0] else "" for p, label in inputs.items()}
        elements[name] = Element(kind, title, own, inputs, labels, block.role == "plant")
    for name in sketch.outputs:
        elements[f".{name}"] = Element(Kind.TERMINAL, _title(name), Symbol(), {"u": ""}, {})
    links = [
        Link(
            source, target, designed.network.width(leaf_port(sketch, source, "")) if designed else 1
        )
        for target, source in ends.items()
    ]
    return elements, links


def _symbol(block: Block, dt: TimeBase, name: str) -> Symbol:
    # A user's block may keep plain text under that name, or a method that gives it.
    symbol: object = block.symbol(dt) if callable(block.symbol) else block.symbol
    if isinstance(symbol, str):
        return Symbol(symbol)
    if not isinstance(symbol, Symbol):
        raise WiringError(f"In {name}: symbol(dt) must return sl.Symbol or text, not {symbol!r}.")
    return symbol


def _kind(block: Block) -> Kind:
    if isinstance(block, Sum):
        return Kind.SUM if len(block.signs) <= _CIRCLE_INPUTS else Kind.BAR
    kinds = {Mux: Kind.BAR, Input: Kind.TERMINAL, Subsystem: Kind.SUBSYSTEM}
    return next((kind for kind_of, kind in kinds.items() if isinstance(block, kind_of)), Kind.BOX)


def _input_labels(block: Block) -> dict[str, str]:
    if isinstance(block, Sum):
        return dict(zip(block.inputs, block.signs.replace("-", "−"), strict=True))
    if isinstance(block, Mux):
        return {port: f"#{place}" for place, port in enumerate(block.inputs, 1)}
    labelled = len(block.outputs) > 1 or len(block.inputs) > 1 or isinstance(block, Subsystem)
    return {port: _label(port) if labelled else "" for port in block.inputs}


def _label(port: str) -> str:
    return _PORT_LETTERS.get(port, _title(port))


def _title(name: str) -> str:
    return one_line(name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…")
