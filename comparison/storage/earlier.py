"""What an earlier study left in a folder. A new one neither overwrites it, nor lets it pass for its own."""

from __future__ import annotations

import itertools
import shutil
from contextlib import suppress
from pathlib import Path

from comparison.storage import manifest
from comparison.storage.tables import CHECKSUMS, COLUMNS

EARLIER, RESOLVED = "earlier", "resolved.toml"
TABLES, REPORTS = [f"{name}.csv" for name in COLUMNS], ["report.html", "report.pdf", "report.bib"]
OUTPUTS = [*TABLES, *REPORTS, RESOLVED]
# By name, since users may keep figures of their own beside ours.
FIGURES = ["headline", "severity", "verdicts", "scan-[0-9]-*", "configuration", "volumes", "end-points", "problems"]
FIGURES += [f"{name}-[0-9]" for name in ("map", "history", "roc", "phase-diagram", "scaling", "transition")]


def reports_in(folder: Path) -> list[Path]:
    """With their figures."""
    figures = (f"figures/{name}.{suffix}" for name in FIGURES for suffix in ("png", "pdf"))
    return [path for pattern in (*REPORTS, *figures) for path in folder.glob(pattern)]


def set_aside(folder: Path, with_samples: bool) -> Path | None:
    """Move the tables and the report, if there are any, to earlier/N. That folder opens like any other run's."""
    results = [path for name in (*TABLES, CHECKSUMS) if (path := folder / name).exists()] + reports_in(folder)
    if not results:
        return None
    aside = next(path for number in itertools.count(1) if not (path := folder / EARLIER / str(number)).exists())
    aside.mkdir(parents=True)
    # Copied, so that a kill at any moment leaves the folder with its manifest.
    for name in filter(lambda name: (folder / name).exists(), (manifest.NAME, RESOLVED)):
        shutil.copy2(folder / name, aside)
    if with_samples:
        # Without links the tables still load.
        with suppress(OSError):
            (aside / "samples").symlink_to(Path("..", "..", "samples"))
    for path in results:
        (target := aside / path.relative_to(folder)).parent.mkdir(exist_ok=True)
        path.replace(target)
    return aside
