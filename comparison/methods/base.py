"""`Method` and `JaxMethod`, the classes that users subclass. They hold only what a user overrides or sets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from comparison.analysis.external import checked, without_empty_parts
from comparison.analysis.history import History
from comparison.analysis.langevin import analyse_langevin
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.extrapolation import Order
from comparison.methods import Options
from comparison.reading.columns import WEIGHTS
from reference import Point
from reference.weighted import in_parts

# The poles of the Haar measure usually spoil a scheme's nominal order, so a user's order is known only this well.
ORDER_UNCERTAINTY = 0.25


class Method:
    """A way to compute the observables. Subclass it, give it a `name`, and pass an instance to `compare`.

    A Markov chain needs only `advance`. Override `analyse` for other estimates than means, and `sampled_at` to share
    samples between points. docs/own-methods.md is the guide.

    Attributes:
        name: For the tables and the report.
        steps: With these or an `order`, the chains run at several step sizes.
        order: The values are extrapolated in step^`order`.
        version: Samples are reused only while your code is unchanged. Code that reads a file or runs a program is
            sampled anew every time, unless you give a version, and change it when those do.
        authority: The method of highest authority at a point is the truth there. Flux has 1, and `exact` 2.
        rounds: Set it in the class for a computation that is complete after this many calls of `advance`.
        takes_links: Set it if the method can move the links of a gauge theory. It gets no such points otherwise.
        options: The study's settings, once it runs.
        parameters: What `train` returned for the point at which the chains run.
    """

    name = ""
    steps: Sequence[float] | None = None
    order: float | None = None
    version = ""
    authority = 0
    rounds: int | None = None
    takes_links = False
    options = Options()
    parameters: Any = None

    def refusal(self, point: Point) -> str | None:
        """Why the method has no answer at a point, or None if it has one.

        Args:
            point: Where the study would run it.
        """
        return None

    def train(self, point: Point, random: Any) -> Any:
        """What the chains see as `self.parameters`. It is learned once for each point, charged, and stored.

        It may be any nesting of dicts, lists, tuples, named tuples and dataclasses, with arrays, numbers and keys of
        JAX in it. Whatever else this function sets on `self` is lost.

        Args:
            point: Where the chains will run.
            random: A NumPy generator, or in a `JaxMethod` a key.
        """

    def start(self, point: Point, angles: Any, random: Any) -> Any:
        """A chain's first state, in any form that `train` may return. By default it is the suggested one.

        Args:
            point: Where it runs.
            angles: The start that we suggest, shaped (rank, sites). They are complex, with no imaginary part.
                In a gauge theory it is unitary links, shaped (2, N_x, N_t, N, N).
            random: The chain's own NumPy generator, or in a `JaxMethod` a key. Draw from it alone, and runs resume
                exactly on any number of workers.
        """
        return angles

    def advance(self, point: Point, state: Any, step: float, random: Any) -> tuple[Any, Any]:
        """A chain's next state, and what to measure: either its angles or links, or a dict of measurements.

        The dict may hold `angles` or `links`. With a `weight`, `log_weight`, `phase` or `sign`, every mean is ⟨wO⟩/⟨w⟩.

        Args:
            point: As for `start`.
            state: A copy of the chain's last state.
            step: The chain's step size, or 0 if there are none.
            random: As for `start`.
        """
        raise NotImplementedError(f"{self.name} needs a method advance(point, state, step, random)")

    def sampled_at(self, point: Point) -> Point | None:
        """The point whose samples give the answer, or None if the method needs no samples.

        Args:
            point: Where the answer is wanted.
        """
        return point

    def analyse(self, point: Point, history: History) -> Outcome:
        """The estimates. By default they are means, with every check of the chains and of their weights.

        Args:
            point: Where they are wanted.
            history: All that was measured at `sampled_at`, warm-up included.
        """
        # Only a user's own `analyse` gets here, through `super()`. Its measurements are not yet weighted.
        if set(WEIGHTS) & set(history.data):
            raise ValueError("Method.analyse does not apply the samples' weights; apply them in your own analyse")
        return analyse_means(point, replace(history, data=in_parts(history.data)), self.order, {})


class JaxMethod(Method):
    """A `Method` whose `start` and `advance` are pure functions of one walker, written in JAX.

    They are compiled, and run for many walkers and steps at once, on a CPU or a GPU. `random` is a key, and the state
    is any pytree whose shapes stay the same. docs/jax-methods.md is the guide.

    Attributes:
        walkers: The number in each chain. By default there are enough to fill the device.
    """

    walkers: int | None = None


def analyse_means(point: Point, history: History, order: float | None, limits: Mapping[str, float]) -> Outcome:
    """The default analysis of a user's chains.

    Args:
        point: Where they ran.
        history: Their measurements as they are stored, with each complex one in two parts.
        order: The power of the step in the bias, or None for 1. It matters only if the chains have step sizes.
        limits: The limit of each of the user's own diagnostics, by name.
    """
    history = without_empty_parts(point, history)
    has_steps = any(chain.step for chain in history.chains)
    bias = Order(order or 1, ORDER_UNCERTAINTY) if has_steps else None
    outcome = analyse_langevin(point, history, bias, limits)
    return checked(point, outcome, {step: [part] for step, part in history.by_step().items()})
