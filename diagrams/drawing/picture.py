"""The drawing that users hold."""

from pathlib import Path

from stateloop.diagrams.drawing.elements import elements_of
from stateloop.diagrams.drawing.layout import place
from stateloop.diagrams.drawing.outlines import outlines_of
from stateloop.diagrams.drawing.painting import paint
from stateloop.diagrams.drawing.routing import route
from stateloop.diagrams.drawing.scene import Scene
from stateloop.diagrams.drawing.svg import svg_text
from stateloop.diagrams.drawing.tikz import tikz_text
from stateloop.diagrams.graph.sketch import Sketch
from stateloop.diagrams.synthesis.gains import Designed
from stateloop.errors import StateloopError
from stateloop.files import PathLike, write_file

# Extra cells between the blocks, for each try at routing the wires.
_ROOMS = (0, 1, 3, 6, 12, 24)


class Drawing:
    """A block diagram, laid out. The same diagram always gives the same drawing."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene

    @property
    def svg(self) -> str:
        """The drawing as SVG."""
        return svg_text(self._scene)

    @property
    def tikz(self) -> str:
        """The drawing as a ``tikzpicture``, for a document that loads the package tikz."""
        return tikz_text(self._scene)

    def save(self, path: PathLike) -> None:
        """Write SVG, PNG, PDF or TikZ, by the ending: .svg, .png, .pdf, and .tex or .tikz."""
        ending = Path(path).suffix.lower()
        if ending in (".png", ".pdf"):
            from stateloop.diagrams.drawing.printing import print_scene

            write_file(path, print_scene(self._scene, ending[1:]))
        elif ending in (".svg", ".tex", ".tikz"):
            write_file(path, self.svg if ending == ".svg" else self.tikz)
        else:
            raise StateloopError(
                f"Cannot save {path}: its name must end in .svg, .png, .pdf, .tex or .tikz."
            )

    def _repr_svg_(self) -> str:
        return self.svg

    def __repr__(self) -> str:
        return f"<Drawing of {self._scene.title!r}>"


def draw(sketch: Sketch, designed: Designed | None) -> Drawing:
    """Lay a sketch out, with more room each time until every wire finds its way."""
    elements, links = elements_of(sketch, designed)
    layout = place(elements, links)
    for room in _ROOMS:
        outlines = outlines_of(elements, links, layout, room)
        if (routes := route(outlines, links, layout.spine, room)) is not None:
            return Drawing(paint(sketch.name, elements, outlines, routes))
    raise StateloopError(
        f"The wires of {sketch.name} are too tangled to draw. Group some blocks as a subsystem."
    )
