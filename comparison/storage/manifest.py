"""manifest.json: the resolved study, so that a folder can be analysed with nothing else at hand."""

from __future__ import annotations

import hashlib
import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from comparison.methods.base import Method
from comparison.methods.own.given import Given
from comparison.methods.own.stored import Stored
from comparison.methods.suite_truth import SuiteTruth
from comparison.planning.plan import Job, plan
from comparison.planning.study import SETTINGS, Study
from comparison.reading.notices import Notice
from comparison.severity.nodes import Node
from comparison.storage.folder import FORMAT_VERSION, check_version, versions, write_atomically
from comparison.storage.store import Store
from comparison.storage.tables import CHECKSUMS
from reference import InputError, Point
from reference.cost import reference_seconds
from reference.couplings import POINT_COLUMNS
from reference.models import DEFAULT
from reference.text import readable

NAME = "manifest.json"


class Manifest(NamedTuple):
    """`finished` says whether the folder's tables are up to date with the study."""

    study: Study
    jobs: list[Job]
    finished: bool
    format_version: int


def write(folder: Path, study: Study, jobs: list[Job], finished: bool) -> None:
    manifest = {"format_version": FORMAT_VERSION, "finished": finished, "versions": versions()}
    manifest |= _content(folder, study, jobs)
    manifest["notices"] = [list(map(readable, notice)) for notice in study.notices]
    manifest["reference_seconds"] = study.reference_seconds
    manifest["nodes"] = [_described_node(job) for job in jobs if job.node]
    for method in _own_methods(study, jobs) if not finished else ():
        for name, content in method.attachments().items():
            (folder / "samples").mkdir(exist_ok=True)
            write_atomically(folder / "samples" / name, content)
    write_atomically(folder / NAME, json.dumps(manifest | {"checksum": _checksum(manifest)}, indent=1))


def is_of(folder: Path, study: Study, jobs: list[Job]) -> bool:
    """Whether the folder's latest study is this one, with the same methods, input and samples."""
    if stored := _parsed(folder) or {}:
        # With the settings that an earlier release did not write.
        stored["study"] = _study(stored, folder).settings()
    return all(json.dumps(stored.get(key)) == json.dumps(own) for key, own in _content(folder, study, jobs).items())


def unit_of_cost(folder: Path) -> float:
    """The folder's own if it has one, so that repeating a finished study changes no table."""
    return (_parsed(folder) or {}).get("reference_seconds") or reference_seconds()


def _own_methods(study: Study, jobs: list[Job]) -> list[Method]:
    """As they were planned, with the digests of their code."""
    planned = {job.method.name: job.method for job in jobs if not job.node}
    return [planned[method.name] for method in study.own_methods()]


def _content(folder: Path, study: Study, jobs: list[Job]) -> dict[str, Any]:
    def sampled(job: Job) -> dict[str, Any]:
        if not (simulation := job.simulation):
            return {}
        name = Store.of(folder, simulation, study.seed).folder.name
        entry: dict[str, Any] = {"settings": simulation.settings, "folder": name}
        # Only the script knows where a user's method takes its samples from.
        is_elsewhere = job.method.user_code and (simulation.sampler, simulation.point) != (job.method.name, job.point)
        return entry | {"sampled_by": simulation.sampler, "at": simulation.point.columns()} if is_elsewhere else entry

    listed = [job for job in jobs if (job.simulation or job.method.user_code) and not job.node]
    return {
        "study": study.settings(),
        "own_methods": [method.description() for method in _own_methods(study, jobs)],
        "simulations": [{"method": job.method.name, **job.point.columns(), **sampled(job)} for job in listed],
    }


def _described_node(job: Job) -> dict[str, Any]:
    assert job.simulation
    samples = job.samples if math.isfinite(job.samples) else None
    return {"node": job.node, "at": job.point.columns(), "settings": job.simulation.settings, "samples": samples}


def read(folder: Path) -> Manifest:
    manifest = _parsed(folder)
    if manifest is None:
        raise InputError(f"{folder} has no whole {NAME}. If it is the folder of a run, run its study into it again.")
    study, jobs = _study(manifest, folder), []
    # Format version 1 has no model.
    listed = manifest["simulations"]
    entries = {(own["method"], *(own.get(key, DEFAULT) for key in POINT_COLUMNS)): own for own in listed}
    for job in plan(study):
        if entry := entries.get((job.method.name, *job.point.columns().values())):
            jobs.append(_as_stored(job, entry))
        elif not job.simulation:
            jobs.append(job)
    models = {model.name: model for scan in study.scan for model in scan.model}
    for entry in manifest.get("nodes", []):
        point = Point(**entry["at"] | {"model": models[entry["at"]["model"]]})
        job = Node(entry["node"], point).job(study.options(study.scan[0]))
        jobs.append(_as_stored(replace(job, samples=entry["samples"] or math.inf), entry))
    return Manifest(study, jobs, manifest["finished"], manifest["format_version"])


def _study(manifest: dict[str, Any], folder: Path) -> Study:
    settings = manifest["study"]
    models = SETTINGS["models"].check("models", settings.get("models", {}))

    def restored(entry: dict[str, Any]) -> Method:
        if "problems" in entry:
            return SuiteTruth(entry["problems"], entry["phases"])
        return Given.stored(entry, folder / "samples", models) if "entries" in entry else Stored(entry)

    own = {entry["name"]: restored(entry) for entry in manifest["own_methods"]}
    for scan in filter(lambda scan: "methods" in scan, settings["scan"]):
        scan["methods"] = [own.get(name, name) for name in scan["methods"]]
    notices = tuple(Notice(*entry) for entry in manifest.get("notices", []))
    return replace(Study.of(settings), notices=notices, reference_seconds=manifest.get("reference_seconds", math.nan))


def _as_stored(job: Job, entry: dict[str, Any]) -> Job:
    """The samples are found by the settings that made them, which a later release may not choose itself."""
    method = job.method.as_stored(entry.get("settings", ""))
    if simulation := "settings" in entry and method.simulation(job.point) or None:
        point = Point(**entry["at"] | {"model": job.point.model}) if "at" in entry else simulation.point
        sampler = entry.get("sampled_by", simulation.sampler)
        simulation = replace(simulation, sampler=sampler, point=point, settings=entry["settings"])
    return replace(job, method=method, simulation=simulation)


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
