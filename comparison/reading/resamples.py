"""Rows that are n jackknife or bootstrap samples of a mean. The error is their scatter, times √(n - 1) or times 1."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from comparison.reading.chains import Binned
from comparison.reading.notices import Account, Place
from comparison.reading.numerals import Number
from comparison.reading.repeats import Reported
from comparison.reading.streams import Origin
from reference import InputError, weighted
from reference.observables import IMAGINARY, OBSERVABLES, Key

# One configuration's loop scatters by about 1/√V. A mean that is worth resampling has less than this share of that.
ERROR_OF_A_MEAN = 0.2


def reported(place: Place, origin: Origin, chain: Mapping[str, Binned], account: Account) -> Iterator[Reported]:
    """As the rows of a table."""
    if weighted.MODULUS in chain:
        raise InputError(f"{origin.source}: resamples have no weights; form each ratio first, or give NAME=ignore")
    for name, binned in chain.items():
        key = Key.parse(name)
        if key.observable.removesuffix(IMAGINARY) not in OBSERVABLES or binned.means.ndim > 1:
            account.notice(f"{name} can be judged only in a history, and was left out")
        elif binned.rows < 2:
            raise InputError(f"{origin.source}: one resample gives no error")
        elif binned.means.any() or not key.is_imaginary:
            account.read(f"{binned.rows} {origin.resamples} samples of {key.observable}")
            number = Number(float(binned.means.mean()), _error(binned, origin.resamples), dof=binned.rows - 1)
            yield Reported(place, *key, number, "ok", origin.source, 0, origin.chain)


def suspect(place: Place, chain: Mapping[str, Binned], is_hinted: bool, account: Account) -> None:
    """Rows that nothing declares may be resamples if they scatter too little for single configurations.

    Bootstrap samples look like any history of bins, so it takes a hint to suspect those.
    """
    judged = [own for name, own in chain.items() if Key.parse(name).observable in OBSERVABLES and own.rows > 1]
    limit = ERROR_OF_A_MEAN / math.sqrt(place.point.lattice.volume)
    kinds = ("jackknife", "bootstrap") if is_hinted else ("jackknife",)
    for kind in kinds if judged and weighted.MODULUS not in chain else ():
        if all(_error(own, kind) < limit for own in judged):
            # The error of a history's mean is about its scatter over √n.
            widening = judged[0].rows if kind == "jackknife" else math.sqrt(judged[0].rows)
            problem = f"the rows were read as a history, but may be {kind} samples"
            return account.guess(place, f"{problem}; give --resamples {kind}, or --resamples none", widening=widening)


def _error(binned: Binned, kind: str) -> float:
    rows, variance = binned.rows, binned.means.var() if binned.bin == 1 else max(0, binned.variance)
    return math.sqrt(variance * (rows - 1 if kind == "jackknife" else rows / (rows - 1)))
