"""The papers behind the built-in methods, as BibTeX."""

from __future__ import annotations

import re
from collections.abc import Iterable

from reports.figures.style import TEMPLATES

BIBLIOGRAPHY = TEMPLATES / "sources.bib"
# Every run cites this tool, the model, and the analysis of the errors.
ALWAYS = ("testbed", "gattringer2011", "wolff2004")
HEAVY_DENSE = ("langelage2010", "fromm2011")
LANGEVIN = ("parisi1983", "aarts2012")
ON_MATRICES = (*LANGEVIN, "leimkuhler2013")
# The keys in the bibliography, for each built-in method.
SOURCES = {
    "exact": (),
    "flux": ("prokofev2001", "suwa2021", "berg1992"),
    "langevin": LANGEVIN,
    "langevin_euler": LANGEVIN,
    "langevin_sra1": (*LANGEVIN, "roessler2010"),
    "langevin_reweighted": (*LANGEVIN, "bloch2017"),
    "langevin_matrix": ON_MATRICES,
    "langevin_cooled": (*ON_MATRICES, "seiler2013"),
    "langevin_stabilised": (*ON_MATRICES, "seiler2013", "attanasio2019", "hansen2024"),
    "langevin_kernel": (*ON_MATRICES, "seiler2013", "okamoto1989"),
    "reweighting": ("ferrenberg1988",),
    "taylor": ("allton2002",),
    "imaginary_mu": ("deforcrand2002",),
    "series": ("kim2020",),
    "contour": ("alexandru2018",),
    "density_of_states": ("langfeld2014",),
}
# In a gauge theory `langevin` is cooled too.
SOURCES_ON_LINKS = SOURCES | {"langevin": SOURCES["langevin_cooled"]}
# What sets the methods apart there, for the report's opening.
ROLES_ON_LINKS = {
    "langevin_matrix": "langevin_matrix has no cooling.",
    "langevin": "On links, langevin has gauge cooling (arXiv:1211.3709).",
    "langevin_cooled": "langevin_cooled has gauge cooling (arXiv:1211.3709).",
    "langevin_stabilised": "langevin_stabilised adds dynamical stabilisation (arXiv:1808.04400).",
}


def bibtex(methods: Iterable[str], has_links: bool = False, has_linear_links: bool = False) -> str:
    """The sources of some methods. Each entry comes once, after a comment that names the methods that rest on it.

    Args:
        methods: The built-in ones that ran.
        has_links: Whether the run has a gauge theory.
        has_linear_links: Whether it has a model with those.
    """
    # For each key of the bibliography, these are the methods that cite it.
    citing: dict[str, list[str]] = {key: [] for key in ALWAYS}
    citing |= {key: ["the linear link"] for key in HEAVY_DENSE if has_linear_links}
    for method in dict.fromkeys(methods):
        for key in (SOURCES_ON_LINKS if has_links else SOURCES).get(method, ()):
            citing.setdefault(key, []).append(method)
    # Blank lines part the entries, and each starts as `@article{key,`. Its key lies between the brace and the comma.
    entries = {re.split("[{,]", entry)[1]: entry for entry in BIBLIOGRAPHY.read_text("utf-8").strip().split("\n\n")}
    return "\n".join(f"% For {', '.join(names) or 'every run'}\n{entries[key]}\n" for key, names in citing.items())
