"""The steps as LaTeX."""

import re
import unicodedata

from stateloop.markup import latex_text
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

_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage{amsmath,graphicx,iftex}
\usepackage[margin=25mm]{geometry}
\ifPDFTeX
  \IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
  % A letter that pdfLaTeX lacks shows as a question mark. LuaLaTeX can set it.
  \makeatletter\def\UTFviii@undefined@err#1{?}\def\TextSymbolUnavailable#1{?}\makeatother
\fi
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6em}
\setlength{\emergencystretch}{3em}
% Shrinks a formula that is wider than the page.
\newcommand{\fitted}[1]{\sbox0{$\displaystyle #1$}%
  \ifdim\wd0>\linewidth\resizebox{\linewidth}{!}{\usebox0}\else\usebox0\fi}
\begin{document}
"""
_OPERATORS = {
    "−": "-",
    "±": r"\pm ",
    "×": r"\times ",
    "·": r"\cdot ",
    "≈": r"\approx ",
    "≠": r"\neq ",
    "∫": r"\int ",
    "∑": r"\sum ",
    "…": r"\dots ",
}


def fragment(sections: list[Section], *, fitted: bool = False) -> str:
    """Needs amsmath alone, unless it is `fitted`."""
    blocks = []
    for section in sections:
        blocks.append(rf"\subsection*{{{latex_text(section.title)}}}")
        for step in section.steps:
            if isinstance(step, Paragraph):
                parts = (
                    latex_text(p) if isinstance(p, str) else f"${inline(p)}$" for p in step.parts
                )
                blocks.append("\n" + "".join(parts))
                continue
            body = display(step)
            blocks.append(rf"\[ \fitted{{{body}}} \]" if fitted else rf"\[ {body} \]")
        blocks.append("")
    return "\n".join(blocks)


def document(title: str, sections: list[Section]) -> str:
    body = fragment(sections, fitted=True)
    return f"{_PREAMBLE}\\section*{{{latex_text(title)}}}\n{body}\\end{{document}}\n"


def display(formula: Formula) -> str:
    lines = [inline(line) for line in break_lines(formula)]
    body = " \\\\[0.5ex]\n".join(f"&{line}" for line in lines)
    return lines[0] if len(lines) == 1 else f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"


def inline(math: Math) -> str:
    # After a gap within a line a minus is a sign; after one that indents the line, it subtracts.
    return "".join(
        _node(node) + r"\mathopen{}" * bool(i and isinstance(node, Atom) and node.kind == "gap")
        for i, node in enumerate(math)
    )


def _node(node: Node) -> str:
    if isinstance(node, Atom):
        return _atom(node)
    if isinstance(node, Ratio):
        return rf"\frac{{{node.top}}}{{{node.bottom}}}"
    if isinstance(node, Grid):
        return _matrix(node)
    index = r"\mathsf{T}" if node.index == (Atom("letter", "T"),) else inline(node.index)
    return f"{_node(node.base)}{'^' if node.raised else '_'}{{{index}}}"


def _atom(atom: Atom) -> str:
    if atom.kind == "gap":
        return r"\quad "
    if atom.kind == "word":
        return rf"\operatorname{{{atom.text}}}"
    if atom.kind == "letter":
        return re.sub(r"^\\ensuremath", "", latex_text(unicodedata.normalize("NFD", atom.text)))
    return _OPERATORS.get(atom.text, atom.text)


def _matrix(grid: Grid) -> str:
    width, split = len(grid.rows[0]), grid.split
    columns = "c" * split + "|" * bool(split) + "c" * (width - split)
    rows = [" & ".join(map(inline, row)) for row in grid.rows]
    if split:
        rows[split] = rf"\hline {rows[split]}"
    tall = any(isinstance(node, Ratio) for row in grid.rows for cell in row for node in cell)
    body = (r" \\[0.7ex] " if tall else r" \\ ").join(rows)
    return rf"\left[\!\!\begin{{array}}{{{columns}}} {body} \end{{array}}\!\!\right]"
