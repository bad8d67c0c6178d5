"""manifest.json: the resolved study, so that a folder can be analysed with nothing else at hand."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from comparison.methods.base import Method
from comparison.methods.own.custom import Stored
from comparison.methods.own.given import Given
from comparison.planning.plan import Job, plan
from comparison.planning.study import Study
from comparison.reading.results import Entry
from comparison.storage.folder import FORMAT_VERSION, check_version, versions, write_atomically
from comparison.storage.store import Store
from reference import InputError, Point
from reference.point import POINT_COLUMNS

NAME = "manifest.json"


def write(folder: Path, study: Study, jobs: list[Job], finished: bool) -> None:
    manifest = {
        "format_version": FORMAT_VERSION,
        "finished": finished,
        "versions": versions(),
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
    write_atomically(folder / NAME, json.dumps(manifest, indent=1))


def read(folder: Path) -> tuple[Study, list[Job], bool]:
    """The study, its jobs, and whether the folder's tables are up to date with it."""
    manifest = _parsed(folder)
    if manifest is None:
        raise InputError(f"{folder} has no whole {NAME}. If it is the folder of a run, run its study into it again.")
    own = {described["name"]: _rebuilt(described) for described in manifest["own_methods"]}
    for scan in manifest["study"]["scan"]:
        if "methods" in scan:
            scan["methods"] = [own.get(name, name) for name in scan["methods"]]
    study = Study.of(manifest["study"])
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
    return study, jobs, manifest["finished"]


def exists(folder: Path) -> bool:
    """Whether the folder is that of a run, even if its manifest is damaged."""
    return _parsed(folder) is not None or any(folder.glob("samples/*/series-*.h5"))


def _parsed(folder: Path) -> dict[str, Any] | None:
    try:
        manifest = json.loads((folder / NAME).read_bytes())
        version = int(manifest["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    check_version(version, folder / NAME)
    return manifest if "study" in manifest else None


def _rebuilt(described: dict[str, Any]) -> Method:
    if "entries" in described:
        return Given(described["name"], [Entry(*entry) for entry in described["entries"]])
    return Stored(**described)
