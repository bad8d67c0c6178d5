"""What the caller asked for, as a study. Loads nothing heavy unless something is to be judged or scored."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from comparison.planning import suite
from comparison.planning.files import read_study
from comparison.planning.names import with_distinct_names
from comparison.planning.study import REQUIRED, SETTINGS, Study, model_named
from comparison.reading.columns import RESAMPLES
from comparison.reading.notices import Notice
from comparison.settings import one_of, whole_number
from reference import InputError, Point
from reference.couplings import POINT_KEYS
from reference.lattice import MAX_DIMENSION

if TYPE_CHECKING:
    from comparison.methods.own.given import Given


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
    """The checked study, and the name of its folder under runs/.

    Args:
        source: A study file, the name of a built-in study, or None.
        judged: What is to be judged. Its sources may be None.
        settings: Those of the flags or the keywords, which override the file's.
    """
    study, name = _as_asked(source, judged, settings)
    return with_distinct_names(study), name


def _as_asked(source: str | Path | None, judged: Judged, settings: Mapping[str, Any]) -> tuple[Study, str]:
    settings = {key: value for key, value in settings.items() if value is not None}
    sources, *how_to_read = judged
    if sources is None and any(option is not None for option in how_to_read):
        raise InputError("--columns, --dimension and --resamples say how to read a judged file, so they need --judge")
    # The run's folder is named after the first judged file, if there is one.
    first_file = [path.stem for path in judged.paths[:1]]
    if suite.is_meant(source):
        return _of_suite(judged, settings), "-".join([suite.NAME, *first_file])
    if "tier" in settings:
        raise InputError("--tier chooses among the problems of the suite; run python -m comparison.run suite")
    if sources is not None:
        in_file = read_study(source) if source else {}
        has_points = "scan" in in_file or "scan" in settings
        # All that is taken from a study file here is its models, so one without any must be a mistake.
        if has_points or (source and "models" not in in_file):
            raise InputError(
                "--judge takes its points from the file that is judged. "
                "A study beside it can only supply models: it needs a [models.NAME], and must have no [[scan]]"
            )
        of_models = {key: value for key, value in in_file.items() if key == "models"}
        study = _judging(judged, of_models | settings)
        if unused := [key for key in in_file if key != "models" and key not in settings]:
            text = f"--judge takes only the models from this file, so these keys are left out: {', '.join(unused)}"
            study = replace(study, notices=(*study.notices, Notice(str(source), "notice", text)))
        return study, "-".join(["judge", *first_file])
    # Points that are given by flags alone are a study of their own, which goes to runs/scan.
    if source is None and set(settings) & {*REQUIRED, "scan"}:
        return Study.of(settings), "scan"
    source = source or "default"
    return Study.of(read_study(source), settings), Path(source).stem


def _judging(judged: Judged, settings: dict[str, Any]) -> Study:
    """The study of the judged input. Its truth is `exact` where that is cheap or flux does not apply, else flux."""
    given, notices = _read(judged, settings)

    from comparison.planning.plan import applying
    from reference.exact import is_cheap

    points = list(dict.fromkeys(point for method in given for point in method.points))
    study = Study.of({"scan": _scans_at(points)}, settings)
    scans = []
    for scan, point in zip(study.scan, points, strict=True):
        truths = applying(["exact"] if is_cheap(point) else ["flux", "exact"], point)
        ours = dict.fromkeys([*truths[:1], *(scan.methods or ())])
        scans.append(replace(scan, methods=(*ours, *(method for method in given if point in method.points))))
    return replace(study, scan=tuple(scans), notices=(*study.notices, *notices))


def _of_suite(judged: Judged, settings: dict[str, Any]) -> Study:
    """The study of the suite. It has the shipped truth, the methods in `settings`, and those of the judged input."""
    truth = suite.truth_in(settings.pop("tier", None))
    points = list(truth.points.values())
    given, notices = ([], []) if judged.sources is None else _read(judged, settings, points)
    for method in given:
        others = [point for point in method.points if point not in points]
        if len(others) == len(method.points):
            raise InputError(
                f"{method.name} has rows at {others[0]}, but at no problem in the chosen tiers of the suite; "
                "python -m comparison.run suite --template lists the problems"
            )
        for point in others:
            notices.append(Notice("", "notice", f"{method.name} at {point} is left out: it is not in the chosen tiers"))
    study = Study.of({"scan": _scans_at(points), **suite.defaults(settings)}, settings)
    scans = []
    for scan, point in zip(study.scan, points, strict=True):
        # The suite's default methods run only if the user names none and hands in no file.
        named = scan.methods or (() if given else suite.METHODS)
        scans.append(replace(scan, methods=(truth, *named, *(method for method in given if point in method.points))))
    return replace(study, scan=tuple(scans), notices=(*study.notices, *notices))


def _scans_at(points: list[Point]) -> list[dict[str, Any]]:
    """A scan for each point. It has the model itself in place of its name, since that may be the user's own."""
    return [{key: getattr(point, key) for key in POINT_KEYS} for point in points]


def _read(judged: Judged, settings: dict[str, Any], near: Iterable[Point] = ()) -> tuple[list[Given], list[Notice]]:
    """The methods in the judged sources, and the notices of how those were read.

    The model, lattice and couplings in `settings` apply to the rows that give none, and are removed from `settings`.
    A row's coupling that differs only by rounding from that of a point in `near` is replaced by it.
    """
    flags = {}
    for key in filter(settings.__contains__, POINT_KEYS):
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
    # Refuse bad settings before a long history is read. The points are not known yet, so a dummy one stands in.
    Study.of(dict.fromkeys(REQUIRED, 1), settings)

    from comparison.methods.own.given import Given
    from comparison.reading.sources import read

    content = read(judged.sources, judged.columns, models, near, **flags)
    return [Given.of(name, content, models) for name in content.methods], content.gathered.notices()
