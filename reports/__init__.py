"""The report of a run: its tables go in, and figures, HTML and a PDF come out.

To read the package, start with `content.py`, which lists the report's sections in order.

    document.py          the blocks that a report is made of: headings, paragraphs, tables and figures
    tables.py            the run's tables, with what all sections derive from them
    coordinates.py       the axes that points lie on, complex couplings, and β
    lines.py, rows.py    sorting points into scans, and choosing and writing rows
    content.py           the sections in order; most of the other modules each write one subject
    figures/             the drawing
    output.py            the blocks as HTML and PDF, through templates/
    papers.py            one panel or one LaTeX table, for `Run.plot` and `Run.to_latex`
    tex.py               any text as LaTeX
    notebook.py          a run as a notebook shows it

Columns and symbols come from `reference.couplings`, and observables from the models. Comments say μ for the coupling
`SCANNED` and τ for `ORDERING`.

Some words recur. The *truth* is the exact value, or else that from flux. A *miss* is a value less the truth, and a
*pull* is a miss over its error. A *scan* is a set of points that differ in one coupling or in their lattice. A *start*
is how some of a method's chains began, such as `ordered`. A point's *place* is its position along a scan: the value of
the coupling that varies, or 1/V. docs/glossary.md has the other words.
"""

from reports.figures.configuration import draw_configuration
from reports.output import render
from reports.tables import About

__all__ = ["About", "draw_configuration", "render"]
