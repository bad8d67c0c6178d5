"""Recognises values that are right under another convention."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

from comparison.analysis.statistics.difference import Difference
from comparison.analysis.statistics.gamma import Estimate
from reference import Point
from reference.models.observables import OBSERVABLES
from reference.observables import Key

SWAPPED = "P and P* are swapped, or the sign of mu is"


def convention_hint(
    point: Point, estimates: Mapping[Key, Estimate], truth: Mapping[Key, Estimate], differing: list[Key]
) -> str:
    """A sentence on the conventions that would remove differences. Empty if they explain under half of them."""
    explained = defaultdict(list)
    for key in differing:
        for convention, expected in _alternatives(point, key, truth):
            if _matches(estimates[key], expected) and _holds_for_mirror(convention, point, key, estimates, truth):
                explained[convention].append(key.observable)
                break
    if not explained or 2 * sum(map(len, explained.values())) < len(differing):
        return ""
    parts = [f"{', '.join(dict.fromkeys(explained[own]))} would match if {own}" for own in explained]
    return "Check the conventions: " + "; ".join(parts)


def _matches(value: Estimate, expected: Estimate) -> bool:
    difference = Difference.of(value, expected)
    return abs(difference.pull) < 4 and difference.error < 0.1 * abs(expected.value)


def _holds_for_mirror(
    convention: str, point: Point, key: Key, estimates: Mapping[Key, Estimate], truth: Mapping[Key, Estimate]
) -> bool:
    """A convention applies to P and P* alike. One of them alone can match by accident."""
    mirror = Key(OBSERVABLES[key.observable].mirror, key.distance)
    if mirror not in estimates:
        return True
    return abs(Difference.of(estimates[mirror], dict(_alternatives(point, mirror, truth))[convention]).pull) < 4


def _alternatives(point: Point, key: Key, truth: Mapping[Key, Estimate]) -> Iterator[tuple[str, Estimate]]:
    """The true value of `key` under each usual convention, the simplest first."""
    name, volume = key.observable, point.lattice.volume
    forms = [("", truth[key])]
    if mirror := OBSERVABLES[name].mirror:
        forms.append((SWAPPED, truth[Key(mirror, key.distance)]))
    if name in ("energy", "density"):
        forms.append((f"the sign of the {name} is reversed", replace(truth[key], value=-truth[key].value)))
    factors: list[tuple[str, float]] = [("", 1)]
    three = 3 ** OBSERVABLES[name].loops
    factors.append((f"a factor of {three} is missing, as with Tr P / 3", 1 / three))
    factors.append((f"there is an extra factor of {three}", three))
    if volume > 1:
        factors.append((f"there is an extra factor of the volume V = {volume}", volume))
        factors.append((f"a factor of the volume V = {volume} is missing", 1 / volume))
    for scaling, factor in factors:
        for form, value in forms:
            if convention := " and ".join(filter(None, (form, scaling))):
                yield convention, replace(value, value=value.value * factor, error=value.error * factor)
