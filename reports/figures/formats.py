"""Turns a figure into files. Matplotlib draws it once, as SVG, and the typesetter Typst converts that to PDF and PNG.

Saving both formats from Matplotlib takes three times as long.
"""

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

# A Typst document whose one page is just the figure. It has no date, so that the same figure gives the same bytes.
PAGE = b'#set document(date: none)\n#set page(width: auto, height: auto, margin: 0pt)\n#image("figure.svg")'
DOTS_PER_INCH = 200
# Matplotlib's settings for saving. The first keeps labels as text, and not as outlines. The others override a user's
# matplotlibrc, which could crop the figure or have it laid out again after `as_svg` has done so.
SETTINGS: Any = {
    "svg.fonttype": "none",
    "savefig.bbox": None,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}


def as_svg(draw: Callable[[], Figure]) -> bytes:
    """The figure that `draw` returns, as SVG."""
    figure: Any = draw()
    # With a layout engine, `savefig` draws the figure twice. So the layout is done here, and the engine then removed.
    figure.get_layout_engine().execute(figure)
    image = io.BytesIO()
    with mpl.rc_context(SETTINGS):
        figure.set_layout_engine(None)
        figure.savefig(image, format="svg")
    return image.getvalue()


def from_svg(svg: bytes, system_fonts: bool) -> dict[str, bytes]:
    """The `svg` as PNG and PDF, by suffix.

    Typst gets Matplotlib's own fonts. It searches the machine's fonts too only if `system_fonts` is true, since that is
    slow.
    """
    fonts = [f"{mpl.get_data_path()}/fonts/ttf"]
    with typesetter(PAGE, {"figure.svg": svg}, font_paths=fonts, ignore_system_fonts=not system_fonts) as compiler:
        return {"png": compiler.compile(format="png", ppi=DOTS_PER_INCH), "pdf": compiler.compile(format="pdf")}


@contextmanager
def typesetter(source: bytes, files: Mapping[str, bytes], **options: Any) -> Iterator[Any]:
    """Typst's compiler for a document, which is kept in a temporary folder.

    Args:
        source: The document.
        files: The files that the document reads, by relative path.
        **options: Those of `typst.Compiler`.
    """
    with tempfile.TemporaryDirectory() as folder:
        for name, content in {**files, "main.typ": source}.items():
            path = Path(folder, name)
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content)
        yield typst.Compiler(f"{folder}/main.typ", **options)
