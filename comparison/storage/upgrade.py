"""Turns what earlier releases stored into what this one expects. No other file knows of an old format or revision.

Everything is upgraded in memory as it is loaded, and no stored file is changed. docs/formats.md lists what each format
version lacks.
"""

from __future__ import annotations

import json
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.methods.algorithm import Algorithm, changed
from comparison.methods.simulation import Settings, Simulation
from comparison.methods.small_tau import SmallTau, terms_by_name
from comparison.planning.plan import Job
from flux.mean_field import may_coexist
from reference import Point, rounding
from reference.devices import CPU
from reference.models import DEFAULT
from reference.sampling import TRAINED, State
from reference.statuses import Status

# The manifest.


def has_checksums(format_version: int) -> bool:
    """Whether a run of this `format_version` has checksums of its manifest, its tables and its whole HDF5 files."""
    return format_version > 1


def manifest(stored: dict[str, Any]) -> dict[str, Any]:
    """The `stored` manifest, with every key that the present format has."""
    for entry in stored["simulations"]:
        entry.setdefault("model", DEFAULT)
    # Without its budget, a node's samples count as whole only if they reach its last state file.
    for entry in stored.get("nodes", []):
        entry.setdefault("seconds", None)
    return {"notices": [], "nodes": [], "reference_seconds": math.nan} | stored


def judged_file(description: dict[str, Any]) -> dict[str, Any]:
    """The manifest's `description` of a judged file, with every key that the present format has."""
    return {"histories": [], "guesses": []} | description


class _Worded(Settings):
    """Up to format version 3, settings were a sentence. That `text` still names and seeds the samples."""

    text = ""

    def __str__(self) -> str:
        return self.text


def settings(stored: str | dict[str, Any]) -> Settings:
    """The `stored` settings of a simulation. From a sentence, only those values are taken that an analysis needs."""
    if isinstance(stored, dict):
        return Settings(stored)
    # From `revision 3, tau [0.1, 0.2]`, this takes the pair (`tau`, `0.1, 0.2`).
    lists = re.findall(
        r"""(?x)
        \b(tau|strengths|kernel\ phase)\ \[?  # The key. Revision 1 had a single kernel phase, without brackets.
        ([-+.,e \d]*\d)                       # Its numbers, parted by commas.
        """,
        stored,
    )
    values = {key.replace(" ", "_"): json.loads(f"[{numbers}]") for key, numbers in lists}
    # Every sentence starts with `revision N`.
    revision = int(re.findall(r"\d+", stored)[0])
    return changed(_Worded(revision=revision, **values), text=stored)


def continuing(job: Job, run_folder: Path, seed: int) -> Job:
    """The `job`, under the name that its samples have if a release of format version 3 began them.

    That name differs only for Langevin with further chains, whose settings read `steps [...] on 16 chains`.

    Args:
        job: As it was planned.
        run_folder: That of the run.
        seed: The study's.
    """
    if not job.simulation:
        return job
    present = job.simulation.settings
    text = re.sub(r"\], chains (\d+)", r"] on \1 chains", str(present))
    former = replace(job.simulation, settings=changed(_Worded(present), text=text))
    is_stored = text != str(present) and (run_folder / "samples" / former.folder_name(seed)).exists()
    return replace(job, simulation=former) if is_stored else job


def unlisted(job: Job) -> Job:
    """The `job`, which has no entry in the manifest. Up to format version 3 `series` had none, and stored no terms."""
    if not isinstance(job.method, SmallTau):
        return job

    def analyse(point: Point, empty: History) -> Outcome:
        terms = {name: np.array([[terms]]) for name, terms in terms_by_name(point).items()}
        return job.method.analyse(point, replace(empty, data=terms))

    return replace(job, method=changed(job.method, analyse=analyse), simulation=None)


# The tables.

# Format version 1 wrote just these, and no list of them.
FIRST_TABLES = ["results", "verdicts", "failures", "steps", "masses"]
FIRST_TABLES += ["diagnostics", "scores", "curves", "slices", "peaks"]
# The cells of a column that a table was saved without. Any other such column is empty.
ADDED_COLUMNS = {"model": DEFAULT, "device": CPU}

# The samples.

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# All the starts that a chain could have in format version 1. Any other word there is a sign of damage.
_FIRST_STARTS = {"disordered", "ordered", "rotated", "none"}


def is_sound_without_checksum(content: bytes) -> bool:
    """Whether the `content` of an HDF5 file is of format version 1, and safe to hand to the library.

    Such a file has checksums on its arrays and headers, but none on the heaps that hold its strings, where one wrong
    bit can make HDF5 loop for ever. A heap has 16 bytes of header, and then objects that must fill it exactly. Each is
    its number, 6 more bytes, its size and its data. Number 0 is the free space, whose size includes those 16 bytes.
    """

    def integer(at: int, length: int) -> int:
        return int.from_bytes(content[at : at + length], "little")

    def is_filled(heap: int) -> bool:
        at, end, number = heap + 16, heap + integer(heap + 8, 8), 1
        while at + 16 <= end <= len(content) and integer(at, 2) == number:
            # The data are padded to a multiple of 8 bytes.
            at += 16 + (integer(at + 8, 8) + 7) // 8 * 8
            number += 1
        rest_is_free = end - at < 16 or (integer(at, 2), integer(at + 8, 8)) == (0, end - at)
        return at <= end <= len(content) and rest_is_free

    # Each heap starts with these five bytes.
    heaps = (match.start() for match in re.finditer(b"GCOL\x01", content))
    return content.startswith(_HDF5_SIGNATURE) and all(map(is_filled, heaps))


def check_attributes(content: bytes, attributes: dict[str, Any]) -> None:
    """Raises ValueError if the `content` of an HDF5 file has no checksum, and its `attributes` show damage."""
    is_first = attributes["format_version"] == 1 and set(attributes.get("start", ())) <= _FIRST_STARTS
    if content.startswith(_HDF5_SIGNATURE) and not is_first:
        raise ValueError("it is not as it was written")


def state(stored: State) -> State:
    """The `stored` state. Up to format version 2, the entries of Metropolis and flux did not end in @ and a chain."""
    if "training_seed" in stored:
        # Up to format version 4, `contour` trained in its first 16 rounds. A training that was stopped is done again.
        learned = {TRAINED + "coefficients": stored["coefficients"]} if stored["round"] >= 16 else {}
        return {name: stored[name] for name in ("round", "seeds", "slopes", "eigenvalues")} | learned
    # For example, eigenvalues_3 becomes eigenvalues@3, and legs_3_0 becomes legs@3.
    return {re.sub(r"^(eigenvalues|legs)_(\d+)(_0)?$", r"\1@\2", name): array for name, array in stored.items()}


def measurements(simulation: Simulation, stored: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The `stored` measurements of this `simulation`, shaped (chains, samples, ...), under their present names."""
    if simulation.sampler == "exact" and "values" in stored:
        # Revision 1 stored its values by position: six numbers, and then three correlators.
        names = ["polyakov", "polyakov_conj", "density", "energy", "susceptibility", "heat_capacity"]
        names += ["corr_pq", "corr_pp", "corr_qq"]
        distances = len(simulation.point.lattice.distances)
        # The last correlator needs no end, since it takes the rest.
        ends = np.cumsum([1] * 6 + [distances] * 2)
        for kind in ("value", "error"):
            parts = np.split(stored.pop(f"{kind}s"), ends, axis=2)
            stored |= {f"{kind}_{name}": part for name, part in zip(names, parts, strict=True)}
    if simulation.sampler == "flux" and simulation.settings["revision"] <= 3:
        # `by_worm` has the fields of `flux.rarity.Estimators`, of which these revisions lack the last two. `baryons`
        # was never used, and the worms gave the `density` whenever they gave either loop.
        if "by_worm" in stored:
            by_worms = list(stored["by_worm"][0, -1] > 0)
        else:
            # Revision 1 did not record its choice, but it shows in what was measured. The worms gave both loops and the
            # square if component 1 of `zero_mean` is all zeros, never the energy, and the correlators if `slab_p` is
            # absent.
            by_worms = [not stored["zero_mean"][:, :, 1].any()] * 3 + [False, "slab_p" not in stored]
        # Like any measurement it has a row of floats for each chain and sample. `replicas` lends its shape.
        stored["by_worm"] = np.tile([*by_worms, False, any(by_worms[:2])], (*stored["replicas"].shape, 1)) * 1.0
    return stored


# The analysis.

# Up to this volume, flux changes phase a hundred times a second without help.
_TUNNELS_UNAIDED = 64
# The last revisions that always integrated U(1) on the unit circle. Where `rounding.radius` now chooses another
# circle, many digits could cancel.
_UNSHIFTED_UNTIL = {"exact": 2, "exact_pressure": 1}


def method(present: Any, simulation: Simulation) -> Algorithm:
    """The `present` method, made fit for the samples of a stored `simulation`."""
    if simulation.sampler in ("reweighting", "taylor", "imaginary_mu") and simulation.settings["revision"] == 1:
        # A measurement of revision 1 held a quarter as many configurations.
        return changed(present, configurations=lambda point: present.configurations(point) // 4)
    if simulation.sampler == "flux" and simulation.settings["revision"] <= 2:
        # It stored no single values of the number of links, which the reweighted curves and the zeros need.
        return changed(present, transition_tables=lambda *_: {})
    return present


def flag_faults(simulation: Simulation, outcome: Outcome) -> None:
    """Take `ok` from the values of this `outcome`, if the revision of its `simulation` had a fault at that point."""
    sampler, point, revision = simulation.sampler, simulation.point, simulation.settings["revision"]
    if revision <= _UNSHIFTED_UNTIL.get(sampler, 0) and rounding.radius(point) != 1:
        status, note = Status.UNCONVERGED, "an earlier release may have lost its digits here"
    elif (sampler, revision) == ("flux", 1) and point.lattice.volume > _TUNNELS_UNAIDED and may_coexist(point):
        status, note = Status.UNCROSSED, "a second phase may carry weight, and these samples never looked for it"
    else:
        return
    outcome.flag(status, f"{note}; run the study again", in_place_of=set(Status))
