"""A figure is drawn once, as SVG, and Typst makes the PDF and the PNG of that. Matplotlib takes three times as long."""

from __future__ import annotations

import io
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib as mpl
import typst
from matplotlib.figure import Figure

PAGE = '#set document(date: none)\n#set page(width: auto, height: auto, margin: 0pt)\n#image("figure.svg")'
DOTS_PER_INCH = 200
# Text stays text, and the user's own settings bring no layout back.
SETTINGS: Any = {"svg.fonttype": "none", "savefig.bbox": None}
SETTINGS |= {"figure.autolayout": False, "figure.constrained_layout.use": False}


def as_svg(draw: Callable[[], Figure]) -> bytes:
    figure = draw()
    # `savefig` would draw the whole figure once more, just to run this.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    with mpl.rc_context(SETTINGS):
        figure.set_layout_engine(None)
        figure.savefig(image := io.BytesIO(), format="svg")
    return image.getvalue()


def from_svg(svg: bytes, own_fonts: bool) -> dict[str, bytes]:
    """By suffix. With `own_fonts`, Matplotlib's are enough, and the machine's are not searched."""
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "figure.svg").write_bytes(svg)
        (page := Path(scratch, "figure.typ")).write_text(PAGE)
        fonts = [str(Path(mpl.get_data_path(), "fonts", "ttf"))]
        compiler: Any = typst.Compiler(str(page), font_paths=fonts, ignore_system_fonts=own_fonts)
        return {"png": compiler.compile(format="png", ppi=DOTS_PER_INCH), "pdf": compiler.compile(format="pdf")}
