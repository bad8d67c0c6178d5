"""From all that a `JaxMethod` returned in a round to one measurement of each chain, on the device that ran it.

The sums are in double precision, whatever the precision of the steps. Arrays are shaped (steps, walkers, ...).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from comparison.methods.own.measurements import WRONG_DETERMINANT, Parts, as_stored
from comparison.reading.configurations import has_wrong_determinant
from langevin.external import of_configuration
from langevin.links.action import action_at
from langevin.measure import over_common_phase
from reference import InputError, Point
from reference.arrays import CPU_OPTIONS
from reference.compiler import compiled, own_settings
from reference.observables import MOMENTS, Key
from reference.sampling import WALKERS, Measurements
from reference.weighted import LOG_WEIGHT, MODULUS, NO_WEIGHT, PHASE


class Means:
    """The compiled means of one method at one point.

    Args:
        point: Where the method runs.
        example: Has the shapes and types of what a batch of chains gives in a round: (steps, chains, walkers, ...).
        any_name: Whether the method has an analysis of its own.
    """

    @own_settings()
    def __init__(self, point: Point, example: Parts, any_name: bool) -> None:
        self._point, self._any_name = point, any_name
        self._has_configuration = example.configuration is not None
        # The couplings are an argument, so that the cache of compiled code serves all points of a scan.
        self._couplings, as_action = ravel_pytree(action_at(point))

        def means(couplings: Array, parts: Parts) -> tuple[dict[str, Array], Any]:
            has_links = point.model.is_gauge and self._has_configuration
            is_wrong = has_links and has_wrong_determinant(parts.configuration, jnp)
            return jax.vmap(partial(_of_chain, as_action(couplings), any_name), in_axes=1)(parts), is_wrong

        self._compiled = compiled(means, self._couplings, example, **CPU_OPTIONS)

    @own_settings()
    def __call__(self, batches: Sequence[Parts]) -> Measurements:
        """The measurements as they are stored, with a row for each chain of these `batches`."""
        by_batch, is_wrong = zip(*(self._compiled(self._couplings, parts) for parts in batches), strict=True)
        if any(is_wrong):
            raise InputError(WRONG_DETERMINANT)
        rows = {name: np.concatenate([means[name] for means in by_batch]) for name in by_batch[0]}
        if self._has_configuration:
            rows = over_common_phase(self._point, rows)
        return as_stored(self._point, rows, self._any_name)


def _of_chain(action: Any, any_name: bool, parts: Parts) -> dict[str, Array]:
    """The means over one chain's steps and walkers. With weights, they form a row as `reference.weighted` has it."""
    measured = jax.tree.map(_in_double_precision, parts.measured)
    if parts.configuration is not None:
        measured |= _of_configurations(action, parts.configuration, parts.needs_complex(any_name))
    if not parts.factors:
        return {name: values.mean(axis=(0, 1)) for name, values in measured.items()}
    log_scale, weights = _weights(jax.tree.map(_in_double_precision, parts.factors))

    def weighted_mean(values: Array) -> Array:
        # Some values are there for the last row alone. That is of a random step, so its weights have the same mean.
        # The transposes let them have further axes.
        weight = weights[-len(values) :].T
        # A value may be NaN where the weight is zero, so multiplying by zero would not remove it.
        return (jnp.where(weight == 0, 0, values.T) * weight).T.mean(axis=(0, 1))

    of_the_weight = {LOG_WEIGHT: log_scale, MODULUS: abs(weights).mean(), PHASE: weights.mean()}
    return of_the_weight | jax.tree.map(weighted_mean, measured)


def _of_configurations(action: Any, configurations: Array, keep_complex: bool) -> dict[str, Array]:
    """The moments of all `configurations`. The correlators and the probes cost far more, and are of the last row."""

    @jax.vmap
    @jax.vmap
    def measure(configuration: Array) -> dict[str, Array]:
        if not action.model.is_gauge:
            configuration = jnp.stack(action.model.group.loops(configuration.astype(complex), jnp))
        return of_configuration(keep_complex, action, configuration)

    # The compiler drops whatever is not used.
    measured = measure(configurations[-1:]) | {
        name: values for name, values in measure(configurations).items() if Key(name).real.observable in MOMENTS
    }
    if "scatter" in measured:
        # This probe is the loop of a single walker, so all walkers take that of the first.
        measured["scatter"] = jnp.broadcast_to(measured["scatter"][:, :1], measured["scatter"].shape)
    # The analysis counts the configurations, to allow for rare ones that the run may have missed.
    return measured | {WALKERS: jnp.full(configurations.shape[:2], float(configurations.shape[1]))}


def _weights(factors: dict[str, Array]) -> tuple[Array, Array]:
    """The logarithm of a common scale, and each weight over that scale.

    The weight is the product of the `factors`, as in `weighted.logarithm`. Its logarithm would cost as much as a cheap
    step, so it is never taken.
    """
    terms = dict(factors)
    log_weight = terms.pop(LOG_WEIGHT, jnp.zeros(()))
    if PHASE in terms and jnp.isrealobj(terms[PHASE]):
        # A real phase is an angle, unless it is ±1.
        terms[PHASE] = jnp.where(abs(terms[PHASE]) == 1, terms[PHASE], jnp.exp(1j * terms[PHASE]))
    is_zero = log_weight.real == -np.inf
    for term in terms.values():
        is_zero |= term == 0
    log_scale = jnp.where(is_zero, NO_WEIGHT, log_weight.real).max()
    weights = jnp.exp(log_weight - log_scale)
    for term in terms.values():
        weights *= term
    return log_scale, jnp.where(is_zero, 0, weights)


def _in_double_precision(values: Array) -> Array:
    return values.astype(complex if jnp.iscomplexobj(values) else float)
