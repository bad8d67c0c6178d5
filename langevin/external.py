"""The observables and the probes on configurations from elsewhere: a user's sampler, or a file to be judged."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from langevin import measure
from langevin.action import Loops
from langevin.entries import apart
from langevin.links import measure as of_links
from langevin.links.action import action_at
from langevin.links.geometry import Geometry
from langevin.probes import probes
from reference import Point
from reference.arrays import Complex
from reference.compiler import own_settings, staging
from reference.observables import IMAGINARY

# Configurations are measured in batches of about this many sites, which all have one shape and so compile once.
BATCH_SITES = 2**14


def measure_loops(
    point: Point, traces: np.ndarray, keep_complex: bool = False
) -> Iterator[tuple[slice, dict[str, Any]]]:
    """For each batch of configurations, its rows in `traces` and the measurements of each row.

    Args:
        point: Where the configurations were sampled.
        traces: The configurations as `Group.from_traces` takes them, or a gauge theory's links, with the samples
            as first axis.
        keep_complex: Whether the observables keep their imaginary parts, as a complex weight needs. There are then
            no probes.
    """
    traces = traces if point.model.is_gauge else point.model.group.from_traces(traces)
    # A user's sampler passes one configuration at a time, which is not worth filling up to a whole batch.
    size = 1 if len(traces) == 1 else max(1, BATCH_SITES // point.lattice.matrices)
    for start in range(0, len(traces), size):
        batch = traces[start : start + size]
        with own_settings():
            # The last batch is filled up with copies.
            measured = jax.device_get(
                _measure(keep_complex, action_at(point), np.resize(batch, (size, *batch.shape[1:])))
            )
        measured = {name: rows[: len(batch)] for name, rows in measured.items()}
        yield slice(start, start + len(batch)), measure.over_common_phase(point, measured)


def of_configuration(keep_complex: bool, action: Any, traces: Array) -> dict[str, Array]:
    """The measurements of one configuration of this `action`. `keep_complex` and `traces` are as in `measure_loops`."""
    # `staging` needs a condition that always holds, but that the compiler cannot prove.
    with staging(action.largest_force >= 0):
        if action.model.is_gauge:
            links = apart(Complex.of(Geometry.flat(traces[..., None].astype(complex))))
            action = replace(action, quarks=replace(action.quarks, is_complex=action.is_complex or keep_complex))
            _, loops, plaquettes, _ = action.force(links)
            values = of_links.observables(action, of_links.moments(action, loops, (plaquettes, plaquettes)), loops)
            probed = partial(of_links.probes, action, links)
        else:
            loops = Loops(*map(Complex.of, traces))
            fields = action.fields(loops)
            action = replace(action, is_complex=action.is_complex or keep_complex)
            values = measure.observables(action, measure.moments(action, loops, fields), loops)
            probed = partial(probes, action, loops, fields)
        if keep_complex:
            return {name: values[name] + 1j * values[name + IMAGINARY] for name in values if name + IMAGINARY in values}
        # A group without a Casimir is discrete, and has no drift to probe.
        return values | probed() if action.model.group.casimir else values


_measure = jax.jit(jax.vmap(of_configuration, in_axes=(None, None, 0)), static_argnums=0)
