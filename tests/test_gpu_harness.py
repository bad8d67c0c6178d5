"""The counter of a GPU's launches must see the faults that it is there to find."""

import jax.numpy as jnp
import pytest
from gpu import compiled_for_h100
from jax import lax


def planted_kernels():
    from reference.compiler import compiled

    def step(_, x):
        return jnp.sin(x) + jnp.roll(x, 1)

    def branching(number, x):
        return lax.cond(x[0] > 0, lambda: step(number, x), lambda: jnp.sort(x))

    def nested(_, x):
        return lax.fori_loop(0, 50, step, x)

    def open_ended(_, x):
        return lax.while_loop(lambda x: x[0] < 5, lambda x: step(0, x), x)

    for body in (step, branching, nested, open_ended):
        compiled(lambda x, body=body: lax.fori_loop(0, 9, body, x), jnp.ones(999))


@pytest.mark.long
def test_the_counter_finds_a_planted_conditional_and_a_long_inner_loop():
    plain, branching, nested, open_ended = compiled_for_h100(planted_kernels)
    (step,) = plain.loops
    assert step.turns == 9 and 1 <= step.launches() <= 4 and not plain.conditionals_in_loops()
    assert branching.conditionals_in_loops() == 1
    assert nested.loops[0].launches() >= 50 * step.launches()
    with pytest.raises(AssertionError, match="unknown length"):
        open_ended.launches()
    assert open_ended.loops[0].launches(unknown_turns=50) > 50
