"""Rows that are n jackknife or bootstrap samples of a mean. The error is their scatter, times √(n - 1) or times 1."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from comparison.reading.chains import Binned
from comparison.reading.gathered import Gathered
from comparison.reading.notices import Guess
from comparison.reading.numerals import Number
from comparison.reading.places import Place
from reference import weighted
from reference.models.observables import OBSERVABLES
from reference.observables import IMAGINARY, Key

# The loops are of order one, so no one hands in the jackknife samples of a mean with a larger error than this.
LARGEST_ERROR = 1
# Jackknife samples of correlated measurements are correlated too, as an honest history is. Correlated rows are
# suspected only if they scatter far less than configurations do, so that the mean's error would be below this.
LARGEST_IF_CORRELATED = 0.05


def add_as_means(gathered: Gathered, place: Place, kind: str, chain: Mapping[str, Binned]) -> None:
    """Add the mean and the error of each observable in a chain of resamples.

    Args:
        gathered: Takes the means.
        place: Where they belong.
        kind: `jackknife` or `bootstrap`.
        chain: The rows, by observable.
    """
    for name, binned in chain.items():
        key, errors = Key.parse(name), _errors(binned)
        if key.observable.removesuffix(IMAGINARY) not in OBSERVABLES or kind not in errors:
            raise gathered.refusal(
                "resamples must be jackknife or bootstrap, and must hold observables alone, with no weights or "
                "squares. If the rows are a history, give --resamples none"
            )
        gathered.notice(f"{binned.rows} {kind} samples", kind="read")
        gathered.add_mean(place, key, Number(binned.means.mean(), errors[kind], dof=binned.rows - 1), "ok")


def suspicions(chain: Mapping[str, Binned]) -> Iterator[Guess]:
    """A guess for each kind of resamples that this `chain` may be, with how much larger it would make the errors."""
    first, *_ = chain.values()
    # Resamples have neither weights nor configurations. Only configurations give the measurement `drift_tail`.
    if first.rows < 2 or chain.keys() & {weighted.MODULUS, "drift_tail"}:
        return
    text = "the rows were read as a history, but may be {0} samples; give --resamples {0}, or --resamples none"
    is_independent = all(map(_is_independent, chain.values()))
    # As a history, the error is about the scatter over √n. A bootstrap's is √n times that, and a jackknife's n times.
    if is_independent:
        yield Guess(text.format("bootstrap"), math.sqrt(first.rows))
    if _errors(first)["jackknife"] < (LARGEST_ERROR if is_independent else LARGEST_IF_CORRELATED):
        yield Guess(text.format("jackknife"), first.rows)


def _is_independent(binned: Binned) -> bool:
    """Whether sums of neighbouring bins scatter no more than those of independent rows do, within three errors."""
    pairs = binned.means[1:] + binned.means[:-1]
    # Independent rows of variance σ² give a bin's mean the variance σ²/bin, and the sum of two such means twice that.
    # The relative error of the pairs' variance is up to 2/√bins, so three errors give the 6. A NaN passes.
    return not binned.bin * pairs.var() / 2 > binned.variance * (1 + 6 / math.sqrt(len(pairs) + 1))


def _errors(binned: Binned) -> dict[str, float]:
    """The error of the mean, for each kind of resamples that the rows might be."""
    spread, dof = math.sqrt(binned.variance), binned.rows - 1
    return {"jackknife": spread * math.sqrt(dof), "bootstrap": spread * math.sqrt(binned.rows / max(1, dof))}
