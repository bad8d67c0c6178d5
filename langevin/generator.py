"""The Langevin generator ℒ = ∇² - ∇S·∇ on the group, applied to the loops and to the action, for `langevin.probes`.

The mean of a holomorphic O changes with the Langevin time as ⟨ℒO⟩ (Aarts, Seiler and Stamatescu, arXiv:0912.3360).
A function f of a site's loops has ℒf = f_p ℒp + f_q ℒq + Σ_ab (∇a·∇b) f_ab, with a and b each p or q.

The `fields` here must not depend on a site's own loops. Those of linear links do, so there the neighbours' loops, as
`Action.around` gives them, take their place.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import jax

from langevin.action import Action, Fields, Loops, flow
from reference.arrays import Complex
from reference.compiler import staging


# The `@stage` marks are switched off. This is differentiated, and they would then only slow the compiler.
@staging(None)
def _local_fields(action: Action, loops: Loops, fields: Any) -> Fields:
    return action.local_fields(loops, action.fields_among(loops, fields) if action.has_linear_links else fields)


def once(action: Action, loops: Loops, fields: Any) -> Loops:
    """ℒp and ℒq for this `action`, at the `loops` and their `fields`."""
    group = action.model.group
    velocity = flow(group, loops, _local_fields(action, loops, fields))
    return Loops(velocity.p - group.casimir * loops.p, velocity.q - group.casimir * loops.q)


def twice(action: Action, loops: Loops, fields: Any, generated: Loops) -> Loops:
    """ℒ²p and ℒ²q for this `action`, at the `loops` and their `fields`. `generated` is what `once` gives there."""
    # This is the module's formula for ℒf, with f = (ℒp, ℒq). That f also depends on the neighbours, through the fields.
    generated_fields: Any
    if action.has_linear_links:
        # A link's fields are a/w, with a and w linear in the neighbour's loops. Their second derivatives then add up to
        # a first derivative along -2 ∇ ln w, which is the flow that the link gives to that neighbour.
        links = action.linear_links(loops, fields)
        turned = links._replace(here=fields, there=loops, forward=links.backward, backward=links.forward)
        generated_fields = action.around(generated) + flow(action.model.group, fields, Fields(*turned.fields)) * -2.0
    else:
        # The fields are linear in the neighbours' loops, so ℒ acts on them as it does on those loops. Their constant
        # part, which comes from the quarks, drops out.
        generated_fields = action.without_quarks().fields(generated)
    _, first_order = jax.jvp(partial(once, action), (loops, fields), (generated, generated_fields))
    zero = loops.p * 0.0
    at_fixed_fields = partial(once, action, fields=fields)
    by_p = partial(_slope, at_fixed_fields, Loops(zero + 1.0, zero))
    by_q = partial(_slope, at_fixed_fields, Loops(zero, zero + 1.0))
    return first_order + _curvature(action, by_p, by_q, loops)


def action_gradients(action: Action, loops: Loops, fields: Any) -> tuple[Complex, Complex]:
    """∇S·∇S and ∇²S of the `action` at each site, from the `loops` and their `fields`. ⟨ℒS⟩ = 0 equates their means."""
    local_fields = partial(_local_fields, action, fields=fields)
    u, v = local_fields(loops)
    velocity = flow(action.model.group, loops, Fields(u, v))
    # S has the derivatives -u and -v by the loops, and ∇²p = -C·p with the Casimir C.
    laplacian = action.model.group.casimir * (u * loops.p + v * loops.q)
    laplacian -= _curvature(action, lambda at: local_fields(at).u, lambda at: local_fields(at).v, loops)
    return u * velocity.p + v * velocity.q, laplacian


def _curvature(action: Action, by_p: Callable[[Loops], Any], by_q: Callable[[Loops], Any], loops: Loops) -> Any:
    """Σ_ab (∇a·∇b) f_ab, from the functions f_p and f_q."""
    pp, pq, qq = action.model.group.metric(*loops)
    return _slope(by_p, Loops(pp, pq), loops) + _slope(by_q, Loops(pq, qq), loops)


def _slope(function: Callable[[Loops], Any], along: Loops, at: Loops) -> Any:
    """The derivative of a function of the loops, along a direction."""
    return jax.jvp(function, (at,), (along,))[1]
