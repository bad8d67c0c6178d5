"""The observables and the probes on configurations that were sampled elsewhere."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from langevin import measure
from langevin.action import Action, Fields, Loops
from langevin.compiler import Complex, own_settings
from langevin.probes import probes
from langevin.sampler import action_of, couplings_of
from reference import InputError, Lattice, Point
from reference.models import Model

# Configurations are measured in batches of about this many sites, which all have one shape and so compile once.
BATCH_SITES = 2**14


def measure_loops(point: Point, traces: np.ndarray, whole: bool = False) -> Iterator[tuple[slice, dict[str, Any]]]:
    """For each batch, its rows and their measurements. `traces` are Tr P and Tr P⁻¹, shaped (samples, 2, sites).

    A complex weight needs the `whole` observables and not only their real parts. The probes are then left out.
    """
    if not point.model.group.continuous:
        # An element of Z(3) is given as that multiple of the unit matrix.
        traces = traces / 3
        if (np.abs(traces**3 - 1) > 1e-3).any():
            raise InputError(f"in {point.model}, both angles of a site must be the same multiple of 2π/3")
    size = 1 if len(traces) == 1 else max(1, BATCH_SITES // point.lattice.volume)
    for start in range(0, len(traces), size):
        rows = slice(start, min(len(traces), start + size))
        batch = np.resize(traces[rows], (size, *traces.shape[1:]))
        with own_settings():
            measured = jax.device_get(_measure(point.model, point.lattice, whole, np.array(couplings_of(point)), batch))
        yield rows, {name: values[: rows.stop - start] for name, values in measured.items()}


@partial(jax.jit, static_argnums=(0, 1, 2))
def _measure(model: Model, lattice: Lattice, whole: bool, couplings: Array, batch: Array) -> dict[str, Array]:
    action = action_of(model, lattice, 1, couplings)

    def one(traces: Array) -> dict[str, Array]:
        loops = Loops(*map(Complex.of, traces))
        fields = action.fields(loops)
        values = measure.observables(action, measure.moments(action, loops, fields), loops)
        if whole:
            imaginary = _imaginary_parts(action, loops, fields)
            return {name: value + 1j * imaginary[name] for name, value in values.items()}
        return values | (probes(action, loops, fields) if model.group.continuous else {})

    return jax.vmap(one)(batch)


def _imaginary_parts(action: Action, loops: Loops, fields: Fields) -> dict[str, Array]:
    p, q, energy = (field.joined().mean() for field in (*loops, action.by_site(loops, fields)[0]))
    values = {
        "polyakov": p,
        "polyakov_conj": q,
        "energy": energy,
        "polyakov_squared": p**2,
        "energy_squared": energy**2,
    }
    if not action.model.is_linear:
        (quarks, bend), (antiquarks, bend_bar) = (half.quarks() for half in action.halves(loops))
        values["density"] = (quarks - antiquarks).joined().mean()
        values["energy_squared"] += (bend + bend_bar).joined().mean() / action.lattice.volume
    # Im z = Re(-iz).
    correlators = measure.correlators(action, loops, dict.fromkeys(range(-2, 3), jax.numpy.full(1, -1j)))
    return {name: value.imag for name, value in values.items()} | correlators
