"""Recognises biased values that would be right under another convention. It adds a hint, and changes no verdict."""

from __future__ import annotations

from collections import defaultdict
from itertools import product

from comparison.analysis.statistics.difference import Difference
from comparison.analysis.statistics.gamma import Estimate
from comparison.judging.evidence import Evidence
from reference.observables import Key

# A value matches if it is within this many errors of what a convention would give.
MATCHING_PULL = 4
# A match means nothing unless the error is below this share of the value.
LARGEST_ERROR = 0.1


def convention_hint(case: Evidence) -> str:
    """A sentence on the conventions that would remove the biases of this `case`, if they explain at least half."""
    biased = [key for key in case.biased if not key.is_imaginary]
    explained = defaultdict(list)
    for key in biased:
        if convention := _convention_of(case, key):
            explained[convention].append(key.observable)
    if not explained or 2 * sum(map(len, explained.values())) < len(biased):
        return ""
    hints = [f"{', '.join(dict.fromkeys(names))} would match if {how}" for how, names in explained.items()]
    return "Check the conventions: " + "; ".join(hints)


def _convention_of(case: Evidence, key: Key) -> str | None:
    """The simplest of the usual conventions under which this observable is right, if there is one."""
    observable = case.point.model.observables[key.observable]
    # A convention applies to an observable and its mirror image alike, such as P and P*, and one of them alone can
    # match by accident. So both must match. An observable with no mirror image is paired with itself.
    pair = [key, Key(observable.mirror or key.observable, key.distance)]
    # For each slip in words: the observables whose true values the pair would then have, and with which sign.
    # Here and in `factors`, the empty text stands for no slip.
    forms = {"": (pair, 1)}
    if observable.mirror:
        forms["P and P* are swapped, or the sign of mu is"] = pair[::-1], 1
    else:
        forms[f"the sign of the {key.observable} is reversed"] = pair, -1
    # A program that uses Tr P / 3 for L is off by 3 in a loop, and by 9 in a product of two. SU(2) has 2 for 3.
    colours = case.point.model.group.largest_loop if case.point.model.group.has_real_loops else 3
    power = colours**observable.loops
    volume = case.point.lattice.volume
    factors = {
        "": 1,
        f"a factor of {power} is missing, as with Tr P / {colours}": 1 / power,
        f"there is an extra factor of {power}": power,
        f"there is an extra factor of the volume V = {volume}": volume,
        f"a factor of the volume V = {volume} is missing": 1 / volume,
    }
    for (scaling, factor), (form, (sources, sign)) in product(factors.items(), forms.items()):
        expected = [
            Estimate(sign * factor * case.truth[side].value, factor * case.truth[side].error) for side in sources
        ]
        differences = [
            Difference.of(case.estimates[side], value)
            for side, value in zip(pair, expected, strict=True)
            if side in case.estimates
        ]
        # The first of the pair is `key` itself.
        is_sharp = differences[0].error < LARGEST_ERROR * abs(expected[0].value)
        if is_sharp and all(abs(difference.pull) < MATCHING_PULL for difference in differences):
            # This is empty if the values match with no convention at all.
            return " and ".join(filter(None, (form, scaling)))
    return None
