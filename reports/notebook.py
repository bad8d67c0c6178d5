"""A run as a notebook shows it: the table of its verdicts."""

from __future__ import annotations

from collections.abc import Iterable

import jinja2

from reference import Model
from reports.coordinates import with_beta
from reports.document import table
from reports.figures.style import TEMPLATES
from reports.rows import WHERE, readable, worst_first
from reports.tables import Tables

# About one screen.
MOST_ROWS = 30


def as_html(folder: str, tables: Tables, models: Iterable[Model]) -> str:
    """The verdicts among the `tables` of the run in this `folder`, which has these `models`."""
    verdicts = with_beta(tables["verdicts"], models)
    rows = verdicts if len(verdicts) <= MOST_ROWS else worst_first(verdicts)
    shown = table(readable(rows, [*WHERE, "verdict", "cause", "reason"]), "", "run.verdicts", MOST_ROWS)
    template = jinja2.Template((TEMPLATES / "notebook.html").read_text("utf-8"), autoescape=True)
    return template.render(tables, folder=folder, shown=shown)
