"""The blocks as files. User text reaches the HTML escaped and the PDF as data, never as markup."""

from __future__ import annotations

import base64
import io
import json
import logging
import tempfile
from pathlib import Path

import jinja2
import typst

from reports.content import blocks
from reports.document import About, Block, Tables, paragraph
from reports.figures.fonts import covering
from reports.figures.style import theme

log = logging.getLogger("comparison")

TEMPLATES = Path(__file__).parent / "templates"


def render(tables: Tables, about: About) -> dict[str, bytes]:
    """report.html, report.pdf, and each figure as a PDF and a PNG under figures/, by relative path."""
    files: dict[str, bytes] = {}
    document = []
    fonts, missing = covering(
        "".join([*tables["verdicts"].method.unique(), *tables["results"].method.unique(), about.title])
    )
    with theme(fonts):
        for block in blocks(tables, about):
            if drawn := block.pop("figure", None):
                for suffix, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
                    drawn.savefig(image := io.BytesIO(), format=suffix, dpi=200, metadata=metadata)
                    files[f"figures/{block['name']}.{suffix}"] = image.getvalue()
                    # The layout is the slow part, and the first format has settled it.
                    drawn.set_layout_engine("none")
            document.append(block)
    if missing:
        notice = (
            f"No font on this machine has the characters {missing}, so the figures and the PDF show boxes for them."
        )
        log.warning("%s Install one that has, such as Noto Sans CJK, and run --analyse.", notice)
        document.insert(1, paragraph(notice))
    return files | {"report.html": _html(document, files), "report.pdf": _pdf(document, files)}


def _html(document: list[Block], files: dict[str, bytes]) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    images = {
        Path(name).stem: base64.b64encode(content).decode() for name, content in files.items() if name.endswith(".png")
    }
    return environment.get_template("report.html").render(blocks=document, images=images).encode()


def _pdf(document: list[Block], files: dict[str, bytes]) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        (root / "figures").mkdir()
        sources = {"blocks.json": json.dumps(document).encode(), "report.typ": (TEMPLATES / "report.typ").read_bytes()}
        for name, content in (files | sources).items():
            (root / name).write_bytes(content)
        return typst.compile(str(root / "report.typ"))  # type: ignore[return-value]
