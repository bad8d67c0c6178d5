"""The Langevin generator ℒ = ∇² - ∇S·∇ on the group, applied to the loops, to those again, and to the action.

The mean of a holomorphic O changes as ⟨ℒO⟩ (Aarts, Seiler and Stamatescu, arXiv:0912.3360).
A function f of a site's loops has ℒf = f_p ℒp + f_q ℒq + Σ_ab (∇a·∇b) f_ab, with a and b each p or q.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from langevin.action import Action, Fields, Loops, flow
from reference.arrays import Complex


def once(action: Action, loops: Loops, fields: Fields) -> Loops:
    """ℒp and ℒq. `fields` are those of `Action.fields`."""
    group = action.model.group
    velocity = flow(group, loops, action.without_barriers().local_fields(loops, fields))
    return Loops(velocity.p - group.casimir * loops.p, velocity.q - group.casimir * loops.q)


def twice(action: Action, loops: Loops, fields: Fields, generated: Loops) -> Loops:
    """ℒ²p and ℒ²q, from what `once` gave. The fields are linear in the neighbours' loops."""
    of_fields = action.without_quarks().fields(generated)
    _, moved = jax.jvp(lambda *at: once(action, *at), (loops, fields), (generated, of_fields))
    zero = loops.p * 0.0

    def slope(along: Loops) -> Callable[[Loops], Loops]:
        return lambda at: jax.jvp(lambda near: once(action, near, fields), (at,), (along,))[1]

    spread = _curvature(action, slope(Loops(zero + 1.0, zero)), slope(Loops(zero, zero + 1.0)), loops)
    return jax.tree.map(jnp.add, moved, spread)


def action_gradients(action: Action, loops: Loops, fields: Fields) -> tuple[Complex, Complex]:
    """∇S·∇S and ∇²S at each site. Their means are equal, since ⟨ℒS⟩ = 0."""

    def local_fields(at: Loops) -> Fields:
        return action.without_barriers().local_fields(at, fields)

    u, v = local_fields(loops)
    velocity = flow(action.model.group, loops, Fields(u, v))
    laplacian = action.model.group.casimir * (u * loops.p + v * loops.q)
    if not action.model.has_linear_factor:
        laplacian -= _curvature(action, lambda at: local_fields(at).u, lambda at: local_fields(at).v, loops)
    return u * velocity.p + v * velocity.q, laplacian


def _curvature(action: Action, by_p: Callable[[Loops], Any], by_q: Callable[[Loops], Any], loops: Loops) -> Any:
    """Σ_ab (∇a·∇b) f_ab, from f's two first derivatives."""
    pp, pq, qq = action.model.group.metric(*loops)
    first, second = jax.jvp(by_p, (loops,), (Loops(pp, pq),))[1], jax.jvp(by_q, (loops,), (Loops(pq, qq),))[1]
    return jax.tree.map(jnp.add, first, second)
