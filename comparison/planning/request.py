"""What the caller asked for, as a study. Loads nothing heavy unless a file is to be judged."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from comparison.methods import REGISTRY
from comparison.planning.files import read_study
from comparison.planning.study import REQUIRED, Study
from comparison.reading.results import read_results
from reference import InputError


def resolve(source: str | Path | None, judge: str | Path | None, settings: Mapping[str, Any]) -> tuple[Study, str]:
    """The study, and the name of its folder under runs/."""
    settings = {key: value for key, value in settings.items() if value is not None}
    names_points = bool(set(settings) & {*REQUIRED, "scan"})
    if judge is not None:
        if source is not None or names_points or "model" in settings:
            raise InputError("--judge takes its points from the file; give no study, model or points with it")
        return _judging(Path(judge), settings), f"judge-{Path(judge).stem}"
    if source is None and names_points:
        return Study.of(settings), "scan"
    source = source or "default"
    return Study.of(read_study(source), settings), Path(source).stem


def _apart_from_ours(name: str) -> str:
    return f"user:{name.lower()}" if name.lower() in REGISTRY else name


def _judging(path: Path, settings: dict[str, Any]) -> Study:
    """The file's methods, beside exact where that is cheap and flux where it is not."""
    entries = read_results(path)

    from comparison.methods.own.given import Given
    from reference.exact import is_cheap

    given = [Given(_apart_from_ours(name), rows) for name, rows in entries.items()]
    points = list(dict.fromkeys(point for method in given for point in method.entries))
    study = Study.of({"scan": [point.columns() for point in points]}, settings)
    scans = []
    for scan, point in zip(study.scan, points, strict=True):
        ours = dict.fromkeys(["exact" if is_cheap(point) else "flux", *(scan.methods or ())])
        scans.append(replace(scan, methods=(*ours, *(method for method in given if point in method.entries))))
    return replace(study, scan=tuple(scans))
