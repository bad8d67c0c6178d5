"""The blocks as files. User text reaches the HTML escaped and the PDF as data, never as markup."""

from __future__ import annotations

import base64
import json
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import jinja2
import typst

from reference.errors import log
from reports.content import blocks
from reports.document import About, Block, Tables, for_print, paragraph
from reports.figures.fonts import covering
from reports.figures.formats import as_svg, from_svg
from reports.figures.style import theme
from reports.sources import bibtex

TEMPLATES = Path(__file__).parent / "templates"

CallAll = Callable[[Sequence[Callable[[], bytes]]], list[bytes]]
# Threads that turn the figures into PDF and PNG. Each needs only some tens of milliseconds.
TYPESETTERS = 4


def render(tables: Tables, about: About, call_all: CallAll | None = None) -> dict[str, bytes]:
    """report.html, report.pdf, report.bib, and each figure as a PDF and a PNG under figures/, by relative path.

    `call_all` gives the results of some functions, and may call them side by side.
    """
    names = [*tables["verdicts"].method.unique(), *tables["results"].method.unique(), *about.models, about.title]
    fonts, missing = covering("".join(names))
    document = list(blocks(tables, about))
    calls = {block["name"]: partial(as_svg, block.pop("draw")) for block in document if "draw" in block}
    with theme(fonts):
        drawn = call_all(list(calls.values())) if call_all else [call() for call in calls.values()]
    with ThreadPoolExecutor(TYPESETTERS) as threads:
        converted = zip(calls, threads.map(partial(from_svg, own_fonts=len(fonts) == 1), drawn), strict=True)
        files = {f"figures/{name}.{suffix}": own[suffix] for name, own in converted for suffix in own}
    if missing:
        notice = f"No font on this machine has the characters {missing}, so the figures and the PDF show boxes."
        log.warning("%s Install one that has, such as Noto Sans CJK, and run --analyse.", notice)
        document.insert(1, paragraph(notice))
    pages = {"report.html": _html(document, files), "report.pdf": _pdf(for_print(document), files)}
    return files | pages | {"report.bib": bibtex(about.methods).encode()}


def _html(document: list[Block], files: dict[str, bytes]) -> bytes:
    loader = jinja2.FileSystemLoader(TEMPLATES)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    images = {Path(name).stem: base64.b64encode(files[name]).decode() for name in files if name.endswith(".png")}
    return environment.get_template("report.html").render(blocks=document, images=images).encode()


def _pdf(document: list[Block], files: dict[str, bytes]) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        (root / "figures").mkdir()
        sources = {"blocks.json": json.dumps(document).encode(), "report.typ": (TEMPLATES / "report.typ").read_bytes()}
        for name, content in (files | sources).items():
            (root / name).write_bytes(content)
        return typst.compile(str(root / "report.typ"))  # type: ignore[return-value]
