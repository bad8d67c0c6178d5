"""manifest.json: the resolved study, so that a folder can be analysed with nothing else at hand."""

from __future__ import annotations

import hashlib
import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from comparison.methods.algorithm import Algorithm
from comparison.methods.own.given import Given
from comparison.methods.own.scripted import Scripted, Stored
from comparison.methods.suite_truth import SuiteTruth
from comparison.planning.plan import Job, plan
from comparison.planning.study import SETTINGS, Study
from comparison.reading.notices import Notice
from comparison.severity.nodes import Node
from comparison.storage import upgrade
from comparison.storage.csv_files import CHECKSUMS
from comparison.storage.folder import FORMAT_VERSION, check_version, versions, write_atomically
from reference import InputError, Point
from reference.cost import reference_seconds
from reference.couplings import point_cells
from reference.text import readable

NAME = "manifest.json"


class Manifest(NamedTuple):
    """A stored run. `finished` says whether the folder's tables are up to date with the study."""

    study: Study
    jobs: list[Job]
    finished: bool
    format_version: int


def write(folder: Path, study: Study, jobs: list[Job], finished: bool) -> None:
    """Write the manifest, and at the start of a run the files that it refers to.

    Args:
        folder: That of the run.
        study: The one that is run.
        jobs: Its jobs, with the nodes so far, which are the further runs that the severity ln(Z/Z_pq) needs.
        finished: Whether the folder's tables are up to date with the study.
    """
    manifest = {"format_version": FORMAT_VERSION, "finished": finished, "versions": versions()}
    manifest |= _content(study, jobs)
    manifest["notices"] = [list(map(readable, notice)) for notice in study.notices]
    manifest["reference_seconds"] = study.reference_seconds
    manifest["nodes"] = [_described_node(job) for job in jobs if job.node]
    if not finished:
        for method in study.own_methods():
            for name, content in method.attachments().items():
                (folder / "samples").mkdir(exist_ok=True)
                write_atomically(folder / "samples" / name, content)
    write_atomically(folder / NAME, json.dumps(manifest | {"checksum": _checksum(manifest)}, indent=1))


def is_of(folder: Path, study: Study, jobs: list[Job]) -> bool:
    """Whether the latest study in this `folder` is this `study`, with the same `jobs`, input and samples."""

    def essence(study_settings: dict[str, Any], content: dict[str, Any]) -> str:
        """What the results depend on. As JSON, a tuple in memory equals the list that was read from the file."""
        samples = [(*_name_of(entry), entry.get("folder")) for entry in content["simulations"]]
        return json.dumps([study_settings, content["own_methods"], samples])

    stored = _parsed(folder)
    if stored is None:
        return False
    # Reading the stored study fills in the defaults of any setting that it does not name.
    return essence(_study(stored, folder).settings(), stored) == essence(study.settings(), _content(study, jobs))


def unit_of_cost(folder: Path) -> float:
    """The seconds that the reference computation of `reference.cost` takes.

    A timing that this `folder` has stored is kept, so that repeating a finished study changes no table.
    """
    stored = (_parsed(folder) or {}).get("reference_seconds", math.nan)
    return reference_seconds() if math.isnan(stored) else stored


def _own_methods(study: Study, jobs: list[Job]) -> list[Algorithm]:
    """The methods that are not built in. They are taken from the jobs, where they have the digests of their code."""
    planned = {job.method.name: job.method for job in jobs if not job.node}
    return [planned[method.name] for method in study.own_methods()]


def _content(study: Study, jobs: list[Job]) -> dict[str, Any]:
    return {
        "study": study.settings(),
        "own_methods": [method.description() for method in _own_methods(study, jobs)],
        "simulations": [_described(job, study.seed) for job in jobs if _is_listed(job) and not job.node],
    }


def _is_listed(job: Job) -> bool:
    """Whether the manifest lists this job.

    Without the script, a user's `refusal` cannot be asked again, so such a job is listed even if it has no samples.
    """
    return job.simulation is not None or isinstance(job.method, Scripted)


def _described(job: Job, seed: int) -> dict[str, Any]:
    entry, simulation = {"method": job.method.name, **job.point.columns()}, job.simulation
    if simulation:
        entry |= {"settings": simulation.settings, "folder": simulation.folder_name(seed)}
        # These may differ from the job's own method and point, since several jobs can share a simulation.
        entry |= {"sampled_by": simulation.sampler, "at": simulation.point.columns()}
    return entry


def _name_of(entry: dict[str, Any]) -> tuple:
    return entry["method"], *point_cells(entry)


def _described_node(job: Job) -> dict[str, Any]:
    assert job.simulation
    # JSON has no infinity, so None stands for no limit.
    samples, seconds = (limit if math.isfinite(limit) else None for limit in (job.samples, job.seconds))
    entry = {"node": job.node, "at": job.point.columns(), "settings": job.simulation.settings}
    return entry | {"samples": samples, "seconds": seconds}


def read(folder: Path) -> Manifest:
    """The study in a run's `folder`, and its jobs as they were run. Raises InputError if the manifest is damaged."""
    manifest = _parsed(folder)
    if manifest is None:
        raise InputError(f"{folder} has no whole {NAME}. If it is the folder of a run, run its study into it again.")
    study = _study(manifest, folder)
    jobs = []
    entries = {_name_of(entry): entry for entry in manifest["simulations"]}
    for job in plan(study):
        if entry := entries.get((job.method.name, *point_cells(job.point.columns()))):
            jobs.append(upgrade.continuing(_as_stored(job, entry), folder, study.seed))
        # A job that needs no samples has no entry. Any other without one did not run, as when it was refused.
        elif not (job := upgrade.unlisted(job)).simulation:
            jobs.append(job)
    for entry in manifest["nodes"]:
        # The manifest does not say which scan wanted the node, so the first one stands in. The limits and the sampler's
        # settings are then taken from the entry.
        job = Node(entry["node"], Point.of(entry["at"], study.models)).job(study.options(study.scan[0]))
        job = replace(job, samples=entry["samples"] or math.inf, seconds=entry["seconds"] or math.inf)
        jobs.append(_as_stored(job, entry))
    return Manifest(study, jobs, manifest["finished"], manifest["format_version"])


def _study(manifest: dict[str, Any], folder: Path) -> Study:
    settings = manifest["study"]
    models = SETTINGS["models"].check("models", settings.get("models", {}))

    def restored(entry: dict[str, Any]) -> Algorithm:
        # The keys tell the three kinds apart: the suite's truth, judged input, and a method from a script.
        if "problems" in entry:
            return SuiteTruth(entry["problems"], entry["phases"])
        if "entries" in entry:
            return Given(upgrade.judged_file(entry), models, folder / "samples")
        return Stored(entry)

    by_name = {entry["name"]: restored(entry) for entry in manifest["own_methods"]}
    for scan in settings["scan"]:
        if "methods" in scan:
            scan["methods"] = [by_name.get(name, name) for name in scan["methods"]]
    notices = tuple(Notice(*entry) for entry in manifest["notices"])
    return replace(Study.of(settings), notices=notices, reference_seconds=manifest["reference_seconds"])


def _as_stored(job: Job, entry: dict[str, Any]) -> Job:
    """The job with the simulation that the manifest's `entry` records. Planning it anew may give other settings."""
    # `_described` gives no settings to a job that sampled nothing.
    if "settings" not in entry:
        return replace(job, simulation=None)
    settings = upgrade.settings(entry["settings"])
    method = job.method.restored(settings)
    simulation = method.simulation(job.point)
    assert simulation
    point = Point.of(entry.get("at", simulation.point.columns()) | {"model": job.point.model})
    sampler = entry.get("sampled_by", simulation.sampler)
    simulation = replace(simulation, sampler=sampler, point=point, settings=settings)
    return replace(job, method=upgrade.method(method, simulation), simulation=simulation)


def exists(folder: Path) -> bool:
    """Whether the `folder` is that of a run, even if its manifest is damaged."""
    return _parsed(folder) is not None or any(folder.glob("samples/*/series-*.h5")) or (folder / CHECKSUMS).exists()


def _parsed(folder: Path) -> dict[str, Any] | None:
    """The manifest as a dict, or None if it is missing or damaged."""
    try:
        manifest = json.loads((folder / NAME).read_bytes())
        version = int(manifest["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    check_version(version, folder / NAME)
    stated = manifest.pop("checksum", None)
    # A manifest may lack its checksum only if its format has none.
    is_whole = stated == _checksum(manifest) or (stated is None and not upgrade.has_checksums(version))
    return upgrade.manifest(manifest) if is_whole and "study" in manifest else None


def _checksum(manifest: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(manifest, indent=1).encode()).hexdigest()
