"""What each column of a table or a history is. A name that could mean two things is left for `--columns` to settle."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from comparison.reading.text import name_of
from reference import InputError
from reference.observables import MOMENTS, OBSERVABLES, has_distance

SPELLINGS = {
    "method": "",
    "model": "",
    "lattice": "shape",
    "extent": "l ns n_s ls l_s",
    "nx": "lx n_x l_x n1 l1",
    "ny": "ly n_y l_y n2 l2",
    "nz": "lz n_z l_z n3 l3",
    "n4": "l4",
    "dimension": "dim dims ndim ndims n_dim dimensions",
    "volume": "v vol",
    "tau": "",
    "kappa": "",
    "mu": "",
    "observable": "obs quantity",
    "distance": "dist separation r",
    "step": "step_size stepsize dt d_t delta_t deltat dtau d_tau delta_tau deltatau dtheta epsilon eps ε δt δτ dτ "
    "time_step timestep langevin_step langevin_dt",
    "chain": "run seed replica stream walker repeat chain_id run_id",
    "sweep": "sweeps iteration iter it i index time t langevin_time traj trajectory conf config configuration cfg "
    "sample draw measurement meas count round mc_step mc_time istep step_number jackknife bootstrap",
    "site": "",
    "status": "",
    "resamples": "",
}
AXES = ("nx", "ny", "nz", "n4")
SIZES = ("extent", *AXES, "dimension", "volume")
# The roles that say where a row belongs, and all that a comment or an attribute can give.
PLACING = ("method", "model", "lattice", *SIZES, "tau", "kappa", "mu", "step")
DECLARABLE = (*PLACING, "chain", "observable", "resamples")
# Kept apart from the roles, so that it has no say in how rows and headers are told.
CPU_SECONDS = "cpu_seconds"
RESAMPLES = ("jackknife", "bootstrap", "none")
ROLES = {spelling: role for role, others in SPELLINGS.items() for spelling in (role, *others.split())}
# Words that qualify an observable's name, or stand alone in a long table.
KINDS = dict.fromkeys(["value", "val", "mean", "avg", "average", "estimate"], "value")
KINDS |= dict.fromkeys(["error", "err", "stderr", "uncertainty", "unc", "se", "sem", "mcse", "dvalue", "stat"], "error")
KINDS |= dict.fromkeys(["sys", "syst", "systematic"], "systematic")
PARTS = {"re": False, "real": False, "im": True, "imag": True, "imaginary": True}
ALIASES = {"polyakov_loop": "polyakov", "polyakov_loop_conj": "polyakov_conj", "polyakov_conjugate": "polyakov_conj"}
ANGLES = ("phi1", "phi2", "phi3")
ENTRIES = tuple(f"p{row}{column}" for row in "123" for column in "123")
WEIGHTS = ("weight", "log_weight", "phase", "sign")
QUANTITIES = (*OBSERVABLES, *MOMENTS, *ANGLES, *ENTRIES, *WEIGHTS)
# Arrays that hold whole configurations.
CONFIGURATIONS = {"angles": "angles", "phi": "angles", "matrices": "matrices"}
SKIPS = ("", "_", "skip", "ignore")


class Quantity(NamedTuple):
    """`name` is empty in a long table. `position` is a correlator's distance, or the site of an angle."""

    name: str = ""
    position: int | None = None
    imaginary: bool = False

    def __str__(self) -> str:
        name = (self.name or "value") + ("" if self.position is None else f"({self.position})")
        return f"Im {name}" if self.imaginary else name


class Column(NamedTuple):
    """`role` is one of SPELLINGS, a value of KINDS if there is a `quantity`, or empty if the column is not used."""

    written: str
    role: str
    quantity: Quantity | None = None

    def unused(self) -> Column:
        return Column(self.written, "")

    @property
    def gives_values(self) -> bool:
        return self.role == "value" and self.quantity is not None and self.quantity.name not in WEIGHTS

    @property
    def meaning(self) -> str:
        if self.quantity is None or self.role == "value":
            return str(self.quantity or self.role)
        kind = "systematic error" if self.role == "systematic" else "error"
        return kind if self.quantity == Quantity() else f"{kind} of {self.quantity}"


class Naming:
    """What `--columns` said: all the names in order, or renamings OLD=NEW, where OLD may be a column's number."""

    def __init__(self, given: str | Sequence[str] | Mapping[Any, str] | None) -> None:
        if isinstance(given, Mapping):
            items = [f"{old}={new}" for old, new in given.items()]
        else:
            listed = [given] if isinstance(given, str) else list(given or ())
            items = [item.strip() for text in listed for item in str(text).split("," if "," in str(text) else "\0")]
            items = items[0].split() if len(items) == 1 and items[0].count("=") != 1 else items
        pairs = [item.rpartition("=")[::2] for item in items if "=" in item]
        if pairs and len(pairs) < len(items):
            raise InputError("--columns takes either all the names in order, or renamings such as h=kappa, not both")
        self.names = [] if pairs else items
        self._renamed = {}
        for old, new in pairs:
            # kappa=h can only mean one thing too.
            if not _is_target(new) and _is_target(old):
                old, new = new, old
            self._renamed[name_of(old)] = new
        for name in filter(lambda name: not _is_target(name), self._renamed.values()):
            close = difflib.get_close_matches(name, [*SPELLINGS, *OBSERVABLES, *WEIGHTS, "value", "error"], 1)
            hint = f"did you mean {close[0]}?" if close else "docs/judging.md lists the names"
            raise InputError(f"--columns cannot make anything of {name!r}; {hint}")
        self._unused = set(self._renamed)

    def __call__(self, written: str, number: int = 0) -> str:
        """The name to read in its place. Renaming P also renames P_err and dP."""
        name = name_of(written)
        for old in (str(number), name):
            if old in self._renamed:
                self._unused.discard(old)
                return self._renamed[old]
        for old, new in sorted(self._renamed.items(), key=lambda pair: -len(pair[0])):
            if old and not old.isdecimal() and name_of(new) in QUANTITIES and not column_for(name).role:
                as_word = re.sub(rf"(?<![^_]){re.escape(old)}(?![^_])", new, name)
                replaced = name.replace(old, f"_{new}_", 1) if name.count(old) == 1 else as_word
                if replaced != name and column_for(replaced).role:
                    self._unused.discard(old)
                    return replaced
        return written

    def skips(self, written: str, number: int) -> bool:
        renamed = self(written, number)
        return name_of(renamed) in SKIPS and (renamed != written or bool(self.names))

    def check_used(self) -> None:
        if unused := ", ".join(sorted(self._unused)):
            raise InputError(f"--columns renames {unused}, which nothing in the input is called")


def _is_target(name: str) -> bool:
    return name_of(name) in (*SKIPS, *CONFIGURATIONS, CPU_SECONDS) or bool(column_for(name).role)


@lru_cache(maxsize=4096)
def column_for(written: str) -> Column:
    name = name_of(written)
    if name in ROLES:
        return Column(written, "" if name == "resamples" else ROLES[name])
    # pandas numbers the repeats of a name, as err.1.
    name = re.sub(r"(std|standard)_?err(or)?", "error", re.sub(r"^(err(or)?)\.\d+$", r"\1", name))
    words = [word for word in re.split(r"[_.()\[\]{}<>⟨⟩]", name) if word not in ("", "part")]
    for split in (words, _unglued(words)):
        kinds = {KINDS[word] for word in split if word in KINDS} | ({"error"} if split[:1] == ["d"] else set())
        parts = {PARTS[word] for word in split if word in PARTS}
        stem = "_".join(word for word in split[split[:1] == ["d"] :] if word not in KINDS and word not in PARTS)
        named = _quantity(ALIASES.get(stem, stem))
        # ddvalue is the error of an error.
        twice = split[:1] == ["d"] and any(KINDS.get(word) == "error" for word in split)
        # avg_phase is no row's weight.
        is_about_weight = stem in WEIGHTS and kinds
        if named is not None and len(parts) < 2 and split not in ([], ["d"]) and not twice and not is_about_weight:
            role = next((kind for kind in ("systematic", "error") if kind in kinds), "value")
            return Column(written, role, named._replace(imaginary=True in parts))
    return Column(written, "")


def _unglued(words: list[str]) -> list[str]:
    """denergy and repolyakov, with their prefixes as words."""
    glued = re.fullmatch(r"(d?)(re|im|)(.*)", words[0]) if words else None
    return [*filter(None, glued.groups()), *words[1:]] if glued else words


def _quantity(stem: str) -> Quantity | None:
    stem = re.sub(r"^(phi|p)_(?=\d)", r"\1", stem)
    if stem in ("", *QUANTITIES):
        return Quantity(stem)
    match = re.fullmatch(r"(.*?)_?r?(\d{1,7})" if stem.startswith("corr") else r"(.*)_(\d{1,7})", stem)
    if match and (match[1] in OBSERVABLES and has_distance(match[1]) or match[1] in ANGLES + ENTRIES):
        return Quantity(match[1], int(match[2]))
    return None
