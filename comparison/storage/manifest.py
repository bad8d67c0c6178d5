"""manifest.json: the resolved study, so that a folder can be analysed with nothing else at hand."""

from __future__ import annotations

import hashlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from comparison.methods.base import Method
from comparison.methods.own.custom import Stored
from comparison.methods.own.given import Given
from comparison.planning.plan import Job, plan
from comparison.planning.study import Study
from comparison.reading.notices import Notice
from comparison.storage.folder import FORMAT_VERSION, check_version, versions, write_atomically
from comparison.storage.store import Store
from comparison.storage.tables import CHECKSUMS
from reference import InputError, Point
from reference.point import POINT_COLUMNS

NAME = "manifest.json"


class Manifest(NamedTuple):
    """`finished` says whether the folder's tables are up to date with the study."""

    study: Study
    jobs: list[Job]
    finished: bool
    format_version: int


def write(folder: Path, study: Study, jobs: list[Job], finished: bool) -> None:
    manifest = {"format_version": FORMAT_VERSION, "finished": finished, "versions": versions()}
    manifest |= _content(folder, study, jobs) | {"notices": study.notices}
    for method in study.own_methods() if not finished else ():
        for name, content in method.attachments().items():
            (folder / "samples").mkdir(exist_ok=True)
            write_atomically(folder / "samples" / name, content)
    write_atomically(folder / NAME, json.dumps(manifest | {"checksum": _checksum(manifest)}, indent=1))


def is_of(folder: Path, study: Study, jobs: list[Job]) -> bool:
    """Whether the folder's latest study is this one, with the same methods, input and samples."""
    stored = _parsed(folder) or {}
    return all(json.dumps(stored.get(key)) == json.dumps(own) for key, own in _content(folder, study, jobs).items())


def _content(folder: Path, study: Study, jobs: list[Job]) -> dict[str, Any]:
    return {
        "study": study.settings(),
        "own_methods": [method.description() for method in study.own_methods()],
        "simulations": [
            {
                "method": job.method.name,
                **job.point.columns(),
                "settings": job.simulation.settings,
                "folder": Store.of(folder, job.simulation, study.seed).folder.name,
            }
            for job in jobs
            if job.simulation
        ],
    }


def read(folder: Path) -> Manifest:
    manifest = _parsed(folder)
    if manifest is None:
        raise InputError(f"{folder} has no whole {NAME}. If it is the folder of a run, run its study into it again.")
    own = {described["name"]: _rebuilt(described, folder) for described in manifest["own_methods"]}
    for scan in manifest["study"]["scan"]:
        if "methods" in scan:
            scan["methods"] = [own.get(name, name) for name in scan["methods"]]
    study = replace(Study.of(manifest["study"]), notices=tuple(Notice(*entry) for entry in manifest.get("notices", [])))
    # The samples are found by the settings that made them, which a later release may not choose itself.
    settings = {
        (entry["method"], Point(**{name: entry[name] for name in POINT_COLUMNS if name in entry})): entry["settings"]
        for entry in manifest["simulations"]
    }
    jobs = []
    for job in plan(study):
        if not job.simulation:
            jobs.append(job)
        elif stored := settings.get((job.method.name, job.point)):
            method, simulation = job.method.as_stored(job.point, stored)
            jobs.append(replace(job, method=method, simulation=simulation))
    return Manifest(study, jobs, manifest["finished"], manifest["format_version"])


def exists(folder: Path) -> bool:
    """Whether the folder is that of a run, even if its manifest is damaged."""
    return _parsed(folder) is not None or any(folder.glob("samples/*/series-*.h5")) or (folder / CHECKSUMS).exists()


def _parsed(folder: Path) -> dict[str, Any] | None:
    try:
        manifest = json.loads((folder / NAME).read_bytes())
        version = int(manifest["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    check_version(version, folder / NAME)
    # Format version 1 has no checksum.
    stated = manifest.pop("checksum", None)
    whole = stated == _checksum(manifest) or stated is None and version == 1
    return manifest if whole and "study" in manifest else None


def _checksum(manifest: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(manifest, indent=1).encode()).hexdigest()


def _rebuilt(described: dict[str, Any], folder: Path) -> Method:
    if "entries" in described:
        return Given.stored(described, folder / "samples")
    return Stored(**described)
