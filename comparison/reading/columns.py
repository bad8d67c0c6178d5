"""What the name of a column means. A name that could mean two things is left for `--columns` to settle.

Each name has a role, such as `step` or `error`. The tables below give each role with its other spellings.
A wide table has a column for each observable. A long table has a row for each, under `observable` and `value`.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from comparison.reading.text import name_of
from reference import InputError
from reference.couplings import POINT_COLUMNS
from reference.models.observables import OBSERVABLES
from reference.observables import MOMENTS

# These roles say to which method, point and step size a row belongs.
PLACING = {
    "method": "",
    **dict.fromkeys(POINT_COLUMNS, ""),
    "tau_imag": "tau_im im_tau",
    "mu_imag": "mu_im im_mu",
    "lattice": "shape",
    "extent": "l ns n_s ls l_s",
    "nx": "lx n_x l_x n1 l1",
    "ny": "ly n_y l_y n2 l2",
    "nz": "lz n_z l_z n3 l3",
    "n4": "l4",
    "dimension": "dim dims ndim ndims n_dim dimensions",
    "step": "step_size stepsize dt d_t delta_t deltat dtau d_tau delta_tau deltatau dtheta epsilon eps ε δt δτ dτ "
    "time_step timestep langevin_step langevin_dt",
}
# A label describes a row, and can come from a column or from a declaration.
LABELS = PLACING | {
    "chain": "run seed replica stream walker repeat chain_id run_id",
    "observable": "obs quantity",
    "distance": "dist separation r corr_pq_dim_0 corr_pp_dim_0 corr_qq_dim_0",
    "resamples": "",
}
CONFIGURATIONS = {"angles": "phi", "matrices": ""}
# Only a history has the roles in OF_HISTORIES, and only a table of means has those in OF_TABLES.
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
# A `monitor` is not used, but cannot change what the other columns mean, so it leaves nothing open.
_SPELLINGS = LABELS | OF_HISTORIES | OF_TABLES | {"ignore": "skip _", "monitor": "unitarity_norm unitarity"}
_ROLES = {name: role for role, others in _SPELLINGS.items() for name in [role, *others.split()]}
# What `--resamples` may say of a history's rows.
RESAMPLES = ("jackknife", "bootstrap", "none")
# The factors that a row's weight may have.
WEIGHTS = ("weight", "log_weight", "phase", "sign")

# Qualifiers are the words that may stand beside a quantity's name, as in polyakov_stat_err, or alone in a long table.
# A name with the words of several errors has the first of those roles.
ERRORS = {
    "systematic": "sys|syst|systematic",
    "statistical": "stat",
    "error": "err(or)?|stderr|uncertainty|unc|sem?|mcse|dvalue|d|std ?err(or)?|standard err(or)?",
}
_QUALIFIERS = ERRORS | {"value": "val(ue)?|mean|avg|average|estimate|re(al)?|im(ag|aginary)?|part|loop"}
_QUALIFIER = re.compile(rf"\b({'|'.join(_QUALIFIERS.values())})\b")
# A correlator's distance, or the site of an angle or of a matrix's entry, may follow its name.
_QUANTITY = re.compile(
    r"(?P<placed>corr_[pq]+|phi[123]|p[123][123])(?:_?r?(?P<position>\d+))?"
    # The empty choice at the end is for a name of qualifiers alone, such as `value` or `err`.
    rf"|(?P<plain>{'|'.join([*OBSERVABLES, *MOMENTS, *WEIGHTS])}|)"
)


class Column(NamedTuple):
    """What a column holds.

    Attributes:
        role: One of those above, or `value`. It is empty if the name means nothing to us.
        quantity: What a value, an error or a weight is of. It is empty in a long table, whose rows name it.
        position: A correlator's distance, or a site.
        imaginary: Whether it is for the imaginary part.
    """

    role: str
    quantity: str = ""
    position: str = ""
    imaginary: bool = False

    def __str__(self) -> str:
        name = f"{self.role} {'Im ' * self.imaginary}{self.quantity} {self.position}"
        return self.role if self.role == self.quantity else name.strip().removeprefix("value ")


class Naming:
    """Gives the meaning of names, after the renamings in `--columns`.

    Args:
        columns: What `--columns` said: all the names in order, or renamings such as h=kappa.

    Attributes:
        names: All the names in order, or none.
        renamed: The new names, by the old names or the columns' numbers.
        never_met: The old names that no input has had so far.
    """

    def __init__(self, columns: str | Sequence[str] | Mapping[Any, str] | None) -> None:
        if isinstance(columns, Mapping):
            columns = [f"{old}={new}" for old, new in columns.items()]
        items = columns.replace(",", " ").split() if isinstance(columns, str) else list(columns or [])
        self.names = [item for item in items if "=" not in item]
        pairs = [item.rsplit("=", 1) for item in items if "=" in item]
        self.renamed = {name_of(old): name_of(new) for old, new in pairs}
        # `unused=ignore` is a switch, and names no column.
        self.never_met = self.renamed.keys() - {"unused"}
        for new in self.renamed.values():
            if self.names or not self._meaning(new, may_rename_stem=False).role:
                raise InputError(
                    f"--columns takes all names in order, or renamings to ours such as h=kappa, not ={new}"
                )

    def name(self, written: str, number: int = 0) -> str:
        """The name to read in place of the one that is `written`, over the column of this `number` if it has one."""
        old = str(number) if str(number) in self.renamed else name_of(written)
        self.never_met.discard(old)
        return self.renamed.get(old, name_of(written))

    def column(self, written: str, number: int = 0) -> Column:
        """The meaning of the name that is `written`, over the column of this `number` if it has one."""
        name = self.name(written, number)
        return self._meaning(name, may_rename_stem=name == name_of(written))

    def role(self, written: str) -> str:
        """The role of the name that is `written`."""
        return self.column(written).role

    @cache  # noqa: B019
    def _meaning(self, name: str, may_rename_stem: bool) -> Column:
        """A name is a role, or else a stem with qualifiers. In `re_polyakov_err`, the stem is `polyakov`.

        `may_rename_stem` is false for a name that `--columns` has already given, so that nothing is renamed twice.
        """
        if name in _ROLES:
            role = _ROLES[name]
            # Several columns may have one of these roles, and their names keep them apart.
            return Column(role, name if role in ("chain", "remark", "weight") else "")
        # A bare d may be a dimension or a distance, so it is not taken for an error, as the d of denergy is.
        if name in ("", "d"):
            return Column("")
        # Brackets and marks part the words. pandas numbers the repeats of a name, as in err.1.
        spaced = re.sub(r"\.\d+$|[_.()\[\]{}<>⟨⟩]|(?<=conj)ugate", " ", name)
        # The second try parts a prefix from the stem, for names such as denergy and ReP.
        for words in (spaced, re.sub("^(d?)(re|im|)", r"\1 \2 ", spaced)):
            stem = "_".join(_QUALIFIER.sub("", words).split())
            if may_rename_stem:
                # Renaming P also renames P_err and P(1). The pattern takes the stem without any number at its end.
                stem = re.sub(r"^.+?(?=(_\d+)?$)", lambda match: self.name(match[0]), stem)
            match = _QUANTITY.fullmatch(stem)
            if match:
                quantity, is_imaginary = match["placed"] or match["plain"], bool(re.search(r"\bim", words))
                return Column(_role_of(quantity, words), quantity, match["position"] or "", is_imaginary)
        return Column("")


def _role_of(quantity: str, words: str) -> str:
    """Whether the words of a name make it a value, an error or a weight."""
    role = next((role for role in ERRORS if re.search(rf"\b({ERRORS[role]})\b", words)), "value")
    if quantity not in WEIGHTS:
        return role
    # A name such as avg_phase or phase_err is no row's weight.
    return "" if role in ERRORS or re.search("mean|av", words) else "weight"
