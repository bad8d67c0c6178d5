"""What the name of a column means. A name that could mean two things is left for `--columns` to settle."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from comparison.reading.text import name_of
from reference import InputError
from reference.models.observables import OBSERVABLES
from reference.observables import MOMENTS

# The labels say where a row belongs. A column or a declaration can give them. Each has its other names here.
PLACING = {
    "method": "",
    "model": "",
    "lattice": "shape",
    "extent": "l ns n_s ls l_s",
    "nx": "lx n_x l_x n1 l1",
    "ny": "ly n_y l_y n2 l2",
    "nz": "lz n_z l_z n3 l3",
    "n4": "l4",
    "dimension": "dim dims ndim ndims n_dim dimensions",
    "tau": "",
    "kappa": "",
    "mu": "",
    "step": "step_size stepsize dt d_t delta_t deltat dtau d_tau delta_tau deltatau dtheta epsilon eps ε δt δτ dτ "
    "time_step timestep langevin_step langevin_dt",
}
LABELS = PLACING | {
    "chain": "run seed replica stream walker repeat chain_id run_id",
    "observable": "obs quantity",
    "distance": "dist separation r corr_pq_dim_0 corr_pp_dim_0 corr_qq_dim_0",
    "resamples": "",
}
CONFIGURATIONS = {"angles": "phi", "matrices": ""}
OF_HISTORIES = CONFIGURATIONS | {
    "sweep": "sweeps iteration iter it i index time t langevin_time traj trajectory conf config configuration cfg "
    "sample draw measurement meas count round mc_step mc_time istep step_number jackknife bootstrap",
    "site": "",
    "weight": "",
}
OF_TABLES = {
    "status": "",
    "cpu_seconds": "",
    # The other columns of results.csv and of the suite's template, and what pyerrors and hadron say of an error.
    "remark": "tau_int r_hat samples truth truth_error pull note warm_up replicas protected_share runaway_share "
    "average_phase average_phase_error round_trips reference_kappa overlap kernel_phase flat_log_phase "
    "flat_log_phase_error problem target ddvalue tauint",
}
_SPELLINGS = LABELS | OF_HISTORIES | OF_TABLES | {"ignore": "skip _"}
_ROLES = {name: role for role, others in _SPELLINGS.items() for name in [role, *others.split()]}
RESAMPLES = ("jackknife", "bootstrap", "none")
WEIGHTS = ("weight", "log_weight", "phase", "sign")

# The words that may stand beside a quantity's name, or alone in a long table. The first role that has one wins.
ERRORS = {
    "systematic": "sys|syst|systematic",
    "statistical": "stat",
    "error": "err(or)?|stderr|uncertainty|unc|sem?|mcse|dvalue|d|std ?err(or)?|standard err(or)?",
}
_QUALIFIERS = ERRORS | {"value": "val(ue)?|mean|avg|average|estimate|re(al)?|im(ag|aginary)?|part|loop"}
_QUALIFIER = re.compile(rf"\b({'|'.join(_QUALIFIERS.values())})\b")
# A correlator's distance, or the site of an angle or of a matrix's entry, may follow its name.
_QUANTITY = re.compile(
    rf"(corr_[pq]+|phi[123]|p[123][123])(?:_?r?(\d+))?|({'|'.join([*OBSERVABLES, *MOMENTS, *WEIGHTS])}|)"
)


class Column(NamedTuple):
    """`role` is one of those above, `value` or `weight`. It is empty if the name means nothing to us.

    `quantity` is what a value, an error or a weight is of. It is empty in a long table, whose rows name it.
    `position` is a correlator's distance, or a site.
    """

    role: str
    quantity: str = ""
    position: str = ""
    imaginary: bool = False

    def __str__(self) -> str:
        name = f"{self.role} {'Im ' * self.imaginary}{self.quantity} {self.position}"
        return self.role if self.role == self.quantity else name.strip().removeprefix("value ")


class Naming:
    """What `--columns` said: all the `names` in order, or `renamed` columns, by their names or numbers."""

    def __init__(self, given: str | Sequence[str] | Mapping[Any, str] | None) -> None:
        if isinstance(given, Mapping):
            given = [f"{old}={new}" for old, new in given.items()]
        items = given.replace(",", " ").split() if isinstance(given, str) else list(given or [])
        self.names = [item for item in items if "=" not in item]
        pairs = [item.rsplit("=", 1) for item in items if "=" in item]
        self.renamed = {name_of(old): name_of(new) for old, new in pairs}
        self.never_met = self.renamed.keys() - {"unused"}
        for new in self.renamed.values():
            if self.names or not self._meaning(new, False).role:
                raise InputError(
                    f"--columns takes all names in order, or renamings to ours such as h=kappa, not ={new}"
                )

    def name(self, written: str, number: int = 0) -> str:
        """The name to read in its place."""
        old = str(number) if str(number) in self.renamed else name_of(written)
        self.never_met.discard(old)
        return self.renamed.get(old, name_of(written))

    def column(self, written: str, number: int = 0) -> Column:
        name = self.name(written, number)
        return self._meaning(name, may_rename_part=name == name_of(written))

    def role(self, written: str) -> str:
        return self.column(written).role

    @cache  # noqa: B019
    def _meaning(self, name: str, may_rename_part: bool) -> Column:
        if name in _ROLES:
            # Several columns may have these roles, and their names keep them apart.
            return Column(_ROLES[name], name if _ROLES[name] in ("chain", "remark", "weight") else "")
        # pandas numbers the repeats of a name, as in err.1.
        spaced = re.sub(r"\.\d+$|[_.()\[\]{}<>⟨⟩]|(?<=conj)ugate", " ", name)
        # The second form is for denergy and ReP.
        for words in (spaced, re.sub("^(d?)(re|im|)", r"\1 \2 ", spaced)):
            stem = "_".join(_QUALIFIER.sub("", words).split())
            if may_rename_part:
                # Renaming P also renames P_err and P(1).
                stem = re.sub(r"^.+?(?=(_\d+)?$)", lambda found: self.name(found[0]), stem)
            if name not in ("", "d") and (found := _QUANTITY.fullmatch(stem)):
                role = next((role for role in ERRORS if re.search(rf"\b({ERRORS[role]})\b", words)), "value")
                if found[3] in WEIGHTS:
                    # avg_phase is no row's weight.
                    role = "" if role in ERRORS or re.search("mean|av", words) else "weight"
                return Column(role, found[1] or found[3], found[2] or "", bool(re.search(r"\bim", words)))
        return Column("")
