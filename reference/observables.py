"""The names of the observables, and how they follow from what a sampler measures.

A sampler measures, for each site or pair of sites:

    polyakov, polyakov_conj, energy    Σ L / V, Σ L* / V, S / V
    polyakov_squared, energy_squared   the squares of the first and the last
    corr_pq, corr_pp, corr_qq          the correlators, one entry for each distance
    slab_pq, slab_pp, slab_qq          the same, averaged over the sites of two parallel planes
    slab_p, slab_q                     optionally, the loops on just the configurations that gave the slabs
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from reference.model import Point

POINT_COLUMNS = ["lattice", "tau", "kappa", "mu"]
BULK = ("polyakov", "polyakov_conj", "density", "energy", "susceptibility", "heat_capacity")
CORRELATORS = ("corr_pq", "corr_pp", "corr_qq")
OBSERVABLES = BULK + CORRELATORS
SLABS = ("slab_pq", "slab_pp", "slab_qq")
MOMENTS = ("polyakov", "polyakov_conj", "energy", "polyakov_squared", "energy_squared")
SLAB_LOOPS = ("slab_p", "slab_q")
MEASURED = MOMENTS + CORRELATORS + SLABS + SLAB_LOOPS
# The observables whose differences from the truth an `agrees` bounds.
BOUNDED = ("polyakov", "polyakov_conj", "energy")
# The measurements that each derived quantity is made of. Those with a distance are meant at the quantity's own.
MADE_OF = {
    "density": ("polyakov", "polyakov_conj"),
    "susceptibility": ("polyakov", "polyakov_squared"),
    "heat_capacity": ("energy", "energy_squared"),
    "connected_pq": ("polyakov", "polyakov_conj", "slab_pq"),
    "connected_pp": ("polyakov", "slab_pp"),
    "connected_qq": ("polyakov_conj", "slab_qq"),
}


class Key(NamedTuple):
    """One number at one point: an observable, with its distance if it is a correlator."""

    observable: str
    distance: int | None = None

    def __str__(self) -> str:
        return self.observable if self.distance is None else f"{self.observable}({self.distance})"


def from_moments(point: Point, mean: Mapping[Key, Any]) -> dict[Key, Any]:
    """Every observable that these mean values determine. The values may be of any numeric type."""
    volume = point.lattice.volume
    bulk = {key.observable: value for key, value in mean.items() if key.distance is None}
    if "polyakov" in bulk and "polyakov_conj" in bulk:
        bulk["density"] = point.eta * bulk["polyakov"] - point.eta_bar * bulk["polyakov_conj"]
    for variance, name in (("susceptibility", "polyakov"), ("heat_capacity", "energy")):
        if name in bulk and f"{name}_squared" in bulk:
            bulk[variance] = volume * (bulk[f"{name}_squared"] - bulk[name] * bulk[name])
    correlators = {key: value for key, value in mean.items() if key.observable in CORRELATORS}
    return {Key(name): bulk[name] for name in BULK if name in bulk} | correlators
