"""The explanation that users hold."""

from pathlib import Path

from stateloop.diagrams.analysis.loop_structure import LoopStructure
from stateloop.diagrams.diagram import Diagram, structure_of
from stateloop.errors import StateloopError
from stateloop.files import PathLike, write_file
from stateloop.workbench.arguments import require_diagram
from stateloop.workbench.explanation import as_html, as_latex, as_markdown, as_text
from stateloop.workbench.explanation.steps import Section


class Explanation:
    """Worked steps. They print as text, and show as mathematics in a notebook."""

    def __init__(self, title: str, sections: list[Section]) -> None:
        self._title, self._sections = title, sections

    @property
    def latex(self) -> str:
        """A fragment for a document that loads amsmath."""
        return as_latex.fragment(self._sections)

    @property
    def html(self) -> str:
        """A fragment with MathML, which needs no script and no network."""
        return as_html.fragment(self._sections)

    def save(self, path: PathLike) -> Path:
        """Write a whole LaTeX document (``.tex``), a web page (``.html``) or text (``.txt``)."""
        writers = {".tex": as_latex.document, ".html": as_html.page, ".txt": as_text.text}
        writer = writers.get(Path(path).suffix.lower())
        if writer is None:
            raise StateloopError(
                f"Cannot save worked steps as {Path(path).name!r}. End the name in .tex, .html or "
                ".txt. For a PDF, run pdflatex on the .tex file."
            )
        return write_file(path, writer(self._title, self._sections).rstrip("\n") + "\n")

    def __repr__(self) -> str:
        return as_text.text(self._title, self._sections)

    def _repr_markdown_(self) -> str:
        return as_markdown.markdown(self._title, self._sections)

    def _repr_latex_(self) -> str:
        # JupyterLab prefers the Markdown. This is for notebooks that are exported through LaTeX.
        return self.latex


def explain(diagram: Diagram) -> Explanation:
    """Work a diagram's design by hand, with its own numbers.

    A design that fails is explained as far as it gets, with the reason. A mistake of wiring still
    raises `WiringError`.
    """
    require_diagram(diagram, "explain")
    return explain_structure(structure_of(diagram))


def explain_structure(structure: LoopStructure) -> Explanation:
    """The same for a tool that has read the diagram already."""
    # The outline needs SymPy, which takes long to import.
    from stateloop.workbench.explanation.outline import outline

    return Explanation(f"Worked steps: {structure.netlist.name}", outline(structure))
