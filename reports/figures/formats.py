"""A figure is drawn once, as SVG, and Typst makes the PDF and the PNG of that. Matplotlib takes three times as long."""

from __future__ import annotations

import io
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import typst
from matplotlib.figure import Figure

PAGE = b'#set document(date: none)\n#set page(width: auto, height: auto, margin: 0pt)\n#image("figure.svg")'
DOTS_PER_INCH = 200
# Text stays text, and the user's own settings cannot bring a layout engine back.
SETTINGS: Any = {
    "svg.fonttype": "none",
    "savefig.bbox": None,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}


def as_svg(draw: Callable[[], Figure]) -> bytes:
    """The figure that `draw` returns, as SVG."""
    figure: Any = draw()
    # `savefig` would draw the whole figure once more, only to lay it out.
    figure.get_layout_engine().execute(figure)
    image = io.BytesIO()
    with mpl.rc_context(SETTINGS):
        figure.set_layout_engine(None)
        figure.savefig(image, format="svg")
    return image.getvalue()


def from_svg(svg: bytes, system_fonts: bool) -> dict[str, bytes]:
    """The `svg` as PNG and PDF, by suffix. The machine's fonts are slow to search, so that needs `system_fonts`."""
    fonts = [f"{mpl.get_data_path()}/fonts/ttf"]
    with typesetter(PAGE, {"figure.svg": svg}, font_paths=fonts, ignore_system_fonts=not system_fonts) as compiler:
        return {"png": compiler.compile(format="png", ppi=DOTS_PER_INCH), "pdf": compiler.compile(format="pdf")}


@contextmanager
def typesetter(source: bytes, files: Mapping[str, bytes], **options: Any) -> Iterator[Any]:
    """Typst's compiler for a document, which is kept in a temporary folder.

    Args:
        source: The document.
        files: Those that it reads, by relative path.
        **options: Those of `typst.Compiler`.
    """
    with tempfile.TemporaryDirectory() as folder:
        for name, content in {**files, "main.typ": source}.items():
            path = Path(folder, name)
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content)
        yield typst.Compiler(f"{folder}/main.typ", **options)
