"""What the caller asked for, as a study. Loads nothing heavy unless something is to be judged."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from comparison.planning.files import read_study
from comparison.planning.names import with_distinct_names
from comparison.planning.study import REQUIRED, SETTINGS, Study, model_named
from comparison.reading.columns import RESAMPLES
from comparison.settings import one_of, whole_number
from reference import InputError
from reference.lattice import MAX_DIMENSION
from reference.point import POINT_COLUMNS


class Judged(NamedTuple):
    """What is to be judged, and how to read it, as in `compare`."""

    sources: Any
    columns: Any = None
    dimension: Any = None
    resamples: Any = None

    @property
    def paths(self) -> list[Path]:
        listed = self.sources if isinstance(self.sources, (list, tuple)) else [self.sources]
        return [Path(source) for source in listed if isinstance(source, (str, os.PathLike))]


def resolve(source: str | Path | None, judged: Judged, settings: Mapping[str, Any]) -> tuple[Study, str]:
    """The study, and the name of its folder under runs/."""
    study, name = _as_asked(source, judged, settings)
    return with_distinct_names(study), name


def _as_asked(source: str | Path | None, judged: Judged, settings: Mapping[str, Any]) -> tuple[Study, str]:
    settings = {key: value for key, value in settings.items() if value is not None}
    if judged.sources is not None:
        in_file = read_study(source) if source else {}
        if "scan" in {**in_file, **settings} or source and "models" not in in_file:
            raise InputError("--judge takes its points from the file; give no study with it, unless for its models")
        of_models = {key: value for key, value in in_file.items() if key == "models"}
        return _judging(judged, of_models | settings), "-".join(["judge", *(path.stem for path in judged.paths[:1])])
    if any(option is not None for option in judged[1:]):
        raise InputError("--columns, --dimension and --resamples say how to read what --judge names; give that too")
    if source is None and set(settings) & {*REQUIRED, "scan"}:
        return Study.of(settings), "scan"
    source = source or "default"
    return Study.of(read_study(source), settings), Path(source).stem


def _judging(judged: Judged, settings: dict[str, Any]) -> Study:
    """The given methods, beside exact where that is cheap and flux where it is not."""
    flags = {}
    for key in filter(settings.__contains__, POINT_COLUMNS):
        flags[key], *others = SETTINGS[key].check(key, settings.pop(key))
        if others:
            raise InputError(f"with --judge, --{key} takes one value, for all rows; put several in a column")
    if judged.dimension is not None:
        flags["dimension"] = whole_number(1, MAX_DIMENSION)("dimension", judged.dimension)
    if judged.resamples is not None:
        flags["resamples"] = one_of("kind of resamples", RESAMPLES, judged.resamples)
    models = SETTINGS["models"].check("models", settings.get("models", {}))
    if "model" in flags:
        flags["model"] = model_named(flags["model"], models)
        models[flags["model"].name] = flags["model"]
    # Refuse bad settings before a long history is read.
    Study.of(dict.fromkeys(REQUIRED, 1), settings)

    from comparison.methods.own.given import Given
    from comparison.reading.places import UNNAMED
    from comparison.reading.sources import read
    from reference.exact import is_cheap

    found, given = read(judged.sources, judged.columns, models, **flags), []
    for name in found.methods:
        histories = {place: own for place, own in found.chains.items() if place.method == name}
        given.append(Given(name, found.entries.get(name, []), histories, found.guesses[name]))
        given[-1].aliases = (UNNAMED,) if name in found.unnamed else ()
    points = list(dict.fromkeys(point for method in given for point in method.points))
    study = Study.of({"scan": [point.columns() | {"model": point.model} for point in points]}, settings)
    scans = []
    for scan, point in zip(study.scan, points, strict=True):
        ours = dict.fromkeys(["exact" if is_cheap(point) else "flux", *(scan.methods or ())])
        scans.append(replace(scan, methods=(*ours, *(method for method in given if point in method.points))))
    return replace(study, scan=tuple(scans), notices=(*study.notices, *found.notices))
