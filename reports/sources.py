"""The papers behind the built-in methods, as BibTeX."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

BIBLIOGRAPHY = Path(__file__).parent / "templates" / "sources.bib"
# This tool, the model, and the analysis of the errors.
ALWAYS = ("testbed", "gattringer2011", "wolff2004")
LANGEVIN = ("parisi1983", "aarts2012")
SOURCES = {
    "exact": (),
    "flux": ("prokofev2001", "suwa2021", "berg1992"),
    "langevin": LANGEVIN,
    "langevin_euler": LANGEVIN,
    "langevin_sra1": (*LANGEVIN, "roessler2010"),
    "langevin_reweighted": (*LANGEVIN, "bloch2017"),
    "langevin_matrix": LANGEVIN,
    "langevin_cooled": (*LANGEVIN, "seiler2013"),
    "langevin_stabilised": (*LANGEVIN, "seiler2013", "attanasio2019", "hansen2024"),
    "langevin_kernel": (*LANGEVIN, "seiler2013", "okamoto1989"),
    "reweighting": ("ferrenberg1988",),
    "taylor": ("allton2002",),
    "imaginary_mu": ("deforcrand2002",),
    "series": ("kim2020",),
    "contour": ("alexandru2018",),
    "density_of_states": ("langfeld2014",),
}


def bibtex(methods: Iterable[str]) -> str:
    """Each entry once, after a comment that names those of these methods that rest on it."""
    users: dict[str, list[str]] = {key: [] for key in ALWAYS}
    for method in dict.fromkeys(methods):
        for key in SOURCES.get(method, ()):
            users.setdefault(key, []).append(method)
    entries = {
        text[text.index("{") + 1 : text.index(",")]: text
        for text in BIBLIOGRAPHY.read_text("utf-8").strip().split("\n\n")
    }
    return "\n".join(f"% For {', '.join(own) or 'every run'}\n{entries[key]}\n" for key, own in users.items())
