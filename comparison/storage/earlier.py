"""Files that are in a folder before a run. They are never overwritten, nor left to be taken for the new results."""

from __future__ import annotations

import itertools
import shutil
from contextlib import suppress
from pathlib import Path

from comparison.storage import manifest
from comparison.storage.csv_files import CHECKSUMS
from comparison.storage.tables import COLUMNS
from reference import InputError

EARLIER, RESOLVED = "earlier", "resolved.toml"
TABLES, REPORTS = [f"{name}.csv" for name in COLUMNS], ["report.html", "report.pdf", "report.bib"]
OUTPUTS = [*TABLES, *REPORTS, RESOLVED]
# The report's figures are listed by name, as glob patterns, since users may keep their own in the same folder.
FIGURES = ["headline", "severity", "verdicts", "scan-[0-9]-*", "configuration", "volumes", "end-points", "problems"]
FIGURES += [f"{name}-[0-9]" for name in ("map", "history", "roc", "phase-diagram", "scaling", "transition")]


def check_folder(folder: Path, judged: list[Path]) -> None:
    """Raises InputError if a run in this `folder` would overwrite a `judged` file, or anything but its own outputs."""
    outputs = {(folder / name).resolve() for name in OUTPUTS}
    for path in judged:
        if path.resolve() in outputs:
            raise InputError(f"the run would overwrite {path}, the file to be judged; choose another --out")
    samples = folder / "samples"
    if samples.is_symlink() and not samples.exists():
        raise InputError(f"{samples} is a link to a folder that is missing; restore that, or choose another --out")
    present = [name for name in (*OUTPUTS, manifest.NAME) if (folder / name).exists()]
    if present and not manifest.exists(folder):
        raise InputError(f"{folder} holds a {present[0]} that is not from a run; move it, or choose another --out")


def reports_in(folder: Path) -> list[Path]:
    """The report's files that are in a run's `folder`, with its figures."""
    figures = (f"figures/{name}.{suffix}" for name in FIGURES for suffix in ("png", "pdf"))
    return [path for pattern in (*REPORTS, *figures) for path in folder.glob(pattern)]


def set_aside(folder: Path, with_samples: bool) -> Path | None:
    """Move the tables and the report to earlier/N, which opens like any run. Returns it, or None if there are none.

    Args:
        folder: That of the run.
        with_samples: Whether the samples that gave the results are still there, so that the new folder links to them.
    """
    results = [folder / name for name in (*TABLES, CHECKSUMS) if (folder / name).exists()] + reports_in(folder)
    if not results:
        return None
    candidates = (folder / EARLIER / str(number) for number in itertools.count(1))
    aside = next(itertools.filterfalse(Path.exists, candidates))
    aside.mkdir(parents=True)
    # Copied, so that a kill at any moment leaves the folder with its manifest.
    for name in (manifest.NAME, RESOLVED):
        with suppress(FileNotFoundError):
            shutil.copy2(folder / name, aside)
    if with_samples:
        # Some file systems have no links. The tables load without the samples.
        with suppress(OSError):
            (aside / "samples").symlink_to(Path("..", "..", "samples"))
    for path in results:
        target = aside / path.relative_to(folder)
        target.parent.mkdir(exist_ok=True)
        path.replace(target)
    return aside
