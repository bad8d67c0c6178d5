"""What can be read off a "jaxpr", which is the program that JAX records when it traces a function."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from jax.extend import core

from comparison.methods.own.fingerprint import contents

# The turns of a `while_loop` are not known before it runs, so it is taken to make this many.
USUAL_TURNS = 16


def operations(program: Any) -> int:
    """About the work in a `program`: the number of all the values that it computes, in each turn of its loops.

    Timing it would be simpler, but the samples must depend on nothing but the seed.
    """
    total = 0
    for equation in program.eqns:
        turns = equation.params.get("length", USUAL_TURNS if equation.primitive.name == "while" else 1)
        inner = sum(map(operations, core.jaxprs_in_params(equation.params)))
        total += turns * inner if inner else sum(result.aval.size for result in equation.outvars)
    return total


def constants(program: core.ClosedJaxpr) -> str:
    """A digest of all numbers that the `program` took from Python when it was traced."""
    return contents((*program.consts, *_literals(program.jaxpr)))


def _literals(program: core.Jaxpr) -> Iterator[str]:
    for equation in program.eqns:
        yield from (str(argument.val) for argument in equation.invars if isinstance(argument, core.Literal))
        for inner in core.jaxprs_in_params(equation.params):
            yield from _literals(inner)
