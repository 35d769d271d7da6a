"""The steps as HTML with MathML, which browsers set without a script."""

import unicodedata

from stateloop.markup import xml_text
from stateloop.workbench.explanation.as_text import break_lines
from stateloop.workbench.explanation.steps import (
    Atom,
    Formula,
    Grid,
    Math,
    Node,
    Paragraph,
    Ratio,
    Section,
)

_ACCENTS = {"\u0302": "ˆ", "\u0303": "˜", "\u0304": "¯", "\u0307": "˙"}
_RULE = "1px solid currentColor"
# Brackets are drawn as borders: they stretch only where a mathematics font is installed.
_BRACKETS = f"border-left:{_RULE};border-right:{_RULE};border-radius:0.4em;margin:0 0.15em"
_PAGE = (
    "body{font:17px/1.5 Georgia,serif;max-width:50rem;margin:2rem auto;padding:0 1rem}"
    "h1{font-size:1.6em}h3{margin-top:2em}"
)


def fragment(sections: list[Section]) -> str:
    # The classes keep a notebook's MathJax from reading dollar signs in a user's names.
    lines = [
        '<div class="explanation tex2jax_ignore mathjax_ignore" style="overflow-wrap:break-word">'
    ]
    for section in sections:
        lines.append(f"<h3>{_text(section.title)}</h3>")
        lines += map(_step, section.steps)
    return "\n".join([*lines, "</div>"])


def page(title: str, sections: list[Section]) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{xml_text(title)}</title>\n<style>{_PAGE}</style>\n</head>\n<body>\n"
        f"<h1>{xml_text(title)}</h1>\n{fragment(sections)}\n</body>\n</html>\n"
    )


def _text(text: str) -> str:
    # JupyterLab pairs dollar signs within a run of text, and an element ends the run.
    return xml_text(text).replace("$", "<span>$</span>")


def _step(step: Paragraph | Formula) -> str:
    if isinstance(step, Paragraph):
        parts = (_text(p) if isinstance(p, str) else f"<math>{_row(p)}</math>" for p in step.parts)
        return f"<p>{''.join(parts)}</p>"
    lines = "".join(
        '<div style="padding:0.3em 0 0.3em 1.5em;width:max-content">'
        f'<math displaystyle="true">{_row(line)}</math></div>'
        for line in break_lines(step)
    )
    return f'<div class="formula" style="overflow-x:auto;overflow-y:hidden">{lines}</div>'


def _row(math: Math) -> str:
    nodes = [node for node in math if node != Atom("space", " ")]
    parts = []
    for before, node in zip([None, *nodes], nodes, strict=False):
        opens = before is None or (
            isinstance(before, Atom)
            and before.kind in ("operator", "gap")
            and before.text not in ")]"
        )
        unary = opens and node == Atom("operator", "−")
        parts.append('<mo lspace="0" rspace="0">−</mo>' if unary else _node(node))
    return f"<mrow>{''.join(parts)}</mrow>"


def _node(node: Node) -> str:
    if isinstance(node, Atom):
        return _atom(node)
    if isinstance(node, Ratio):
        return f"<mfrac><mn>{node.top}</mn><mn>{node.bottom}</mn></mfrac>"
    if isinstance(node, Grid):
        return _matrix(node)
    tag = "msup" if node.raised else "msub"
    transposed = node.index == (Atom("letter", "T"),)
    index = '<mi mathvariant="normal">T</mi>' if transposed else _row(node.index)
    return f"<{tag}>{_node(node.base)}{index}</{tag}>"


def _atom(atom: Atom) -> str:
    if atom.kind == "gap":
        return '<mspace width="1em"></mspace>'
    if atom.kind == "number":
        return f"<mn>{atom.text}</mn>"
    if atom.kind == "word":
        return f'<mi>{atom.text}</mi><mspace width="0.17em"></mspace>'
    if atom.kind == "operator":
        rigid = ' stretchy="false"' if atom.text in "()[]" else ""
        return f"<mo{rigid}>{xml_text(atom.text)}</mo>"
    base, *marks = list(unicodedata.normalize("NFD", atom.text))
    if not marks:
        return f"<mi>{base}</mi>"
    accent = f'<mo style="padding-bottom:0.12em">{_ACCENTS[marks[0]]}</mo>'
    return f'<mover accent="true"><mi>{base}</mi>{accent}</mover>'


def _matrix(grid: Grid) -> str:
    def cell(i: int, j: int, content: Math) -> str:
        style = "padding:0.2em 0.45em"
        if grid.split:
            style += f";border-top:{_RULE}" * (i == grid.split)
            style += f";border-left:{_RULE}" * (j == grid.split)
        return f'<mtd style="{style}">{_row(content)}</mtd>'

    rows = "".join(
        f"<mtr>{''.join(cell(i, j, content) for j, content in enumerate(row))}</mtr>"
        for i, row in enumerate(grid.rows)
    )
    return f'<mrow style="{_BRACKETS}"><mtable>{rows}</mtable></mrow>'
