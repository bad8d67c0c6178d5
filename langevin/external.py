"""The observables and the probes on configurations that were sampled elsewhere."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from langevin import measure
from langevin.action import Action, Couplings, Loops
from langevin.probes import probes
from reference import Lattice, Model, Point
from reference.action import Derivatives, moments_from
from reference.arrays import Complex
from reference.compiler import own_settings

# Configurations are measured in batches of about this many sites, which all have one shape and so compile once.
BATCH_SITES = 2**14


def measure_loops(point: Point, traces: np.ndarray, whole: bool = False) -> Iterator[tuple[slice, dict[str, Any]]]:
    """For each batch, its rows and their measurements. `traces` are for `Group.from_traces`, with samples first.

    A complex weight needs the `whole` observables and not only their real parts. The probes are then left out.
    """
    traces = point.model.group.from_traces(traces)
    size = 1 if len(traces) == 1 else max(1, BATCH_SITES // point.lattice.volume)
    for start in range(0, len(traces), size):
        rows = slice(start, min(len(traces), start + size))
        batch = np.resize(traces[rows], (size, *traces.shape[1:]))
        with own_settings():
            measured = jax.device_get(_measure(point.model, point.lattice, whole, Couplings.packed(point), batch))
        yield rows, measure.over_common_phase(point, {name: own[: rows.stop - start] for name, own in measured.items()})


@partial(jax.jit, static_argnums=(0, 1, 2))
def _measure(model: Model, lattice: Lattice, whole: bool, couplings: Array, batch: Array) -> dict[str, Array]:
    action = Action.of(model, lattice, 1, couplings)

    def one(traces: Array) -> dict[str, Array]:
        loops = Loops(*map(Complex.of, traces))
        fields = action.fields(loops)
        values = measure.observables(action, measure.moments(action, loops, fields), loops)
        if not whole:
            return values | (probes(action, loops, fields) if model.group.casimir else {})
        p, q, *derivatives = (part.joined().mean() for part in (*loops, *action.derivatives(loops, fields)))
        complete = moments_from(lattice.volume, p, q, Derivatives(*derivatives))
        # Im z = Re(-iz).
        imaginary = measure.correlators(action, loops, dict.fromkeys(range(-2, 3), jax.numpy.full(1, -1j)))
        complete |= {name: values[name] + 1j * part for name, part in imaginary.items()}
        return {name: complete[name] for name in values}

    return jax.vmap(one)(batch)
