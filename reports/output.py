"""Turns the blocks into files. Users' text reaches the HTML escaped and the PDF as data, never as markup."""

from __future__ import annotations

import base64
import json
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jinja2

from reference.errors import log
from reference.models import named
from reports.content import blocks
from reports.document import Block, for_print, text
from reports.figures.fonts import covering
from reports.figures.formats import as_svg, from_svg, typesetter
from reports.figures.style import TEMPLATES, theme
from reports.sources import bibtex
from reports.tables import About, Tables

CallAll = Callable[[Sequence[Callable[[], bytes]]], list[bytes]]
# The number of threads that turn the figures into PDF and PNG. A figure needs only some tens of milliseconds.
TYPESETTERS = 4


def render(tables: Tables, about: About, call_all: CallAll | None = None) -> dict[str, bytes]:
    """report.html, report.pdf, report.bib, and each figure as a PDF and a PNG under figures/, by relative path.

    Args:
        tables: The run's tables, by name.
        about: The title, the settings and the other facts that are in no table.
        call_all: Calls the functions that draw the figures, perhaps in parallel, and returns their results in order.
            By default they run in turn.
    """
    # The names that users choose may have characters that the figures' font lacks.
    fonts, missing = covering(
        "".join({*tables["verdicts"].method, *tables["results"].method, *about.models, about.title})
    )
    models = [named(name, about.models) for name in tables["results"].model.unique()]
    sources = bibtex(
        about.methods, any(model.is_gauge for model in models), any(model.has_linear_links for model in models)
    )
    document = blocks(tables, about)
    # `draw` is taken out of each block, since the blocks are later written as JSON.
    calls = {block["name"]: partial(as_svg, block.pop("draw")) for block in document if "draw" in block}
    with theme(fonts):
        drawn = call_all(list(calls.values())) if call_all else [call() for call in calls.values()]
    with ThreadPoolExecutor(TYPESETTERS) as threads:
        images = dict(zip(calls, threads.map(partial(from_svg, system_fonts=len(fonts) > 1), drawn), strict=True))
    files = {f"figures/{name}.{suffix}": image[suffix] for name, image in images.items() for suffix in image}
    if missing:
        notice = f"No font on this machine has the characters {missing}, so the figures and the PDF show boxes."
        log.warning("%s Install one that has, such as Noto Sans CJK, and run --analyse.", notice)
        # The notice goes right below the title.
        document.insert(1, text(notice))
    return files | {
        "report.html": _html(document, images),
        "report.pdf": _pdf(document, files),
        "report.bib": sources.encode(),
    }


def _html(document: list[Block], images: dict[str, dict[str, bytes]]) -> bytes:
    source = (TEMPLATES / "report.html").read_text("utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    encoded = {name: base64.b64encode(image["png"]).decode() for name, image in images.items()}
    return template.render(blocks=document, images=encoded).encode()


def _pdf(document: list[Block], figures: dict[str, bytes]) -> bytes:
    files = figures | {"blocks.json": json.dumps(for_print(document)).encode()}
    with typesetter((TEMPLATES / "report.typ").read_bytes(), files) as compiler:
        return compiler.compile()
