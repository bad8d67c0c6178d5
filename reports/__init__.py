"""Tables in; figures, HTML and PDF out."""

from reports.document import About
from reports.figures.configuration import draw_configuration
from reports.output import render

__all__ = ["About", "draw_configuration", "render"]
