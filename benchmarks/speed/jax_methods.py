"""What a user gains by writing a step as a `JaxMethod`, and what our machinery around it costs."""

import os

from benchmarks.running import fresh
from benchmarks.tables import Table
from reference import Point
from reference.notation import roughly
from reference.sampling import Chain


def jax_methods(seconds: float = 3.0) -> Table:
    """A JaxMethod's steps in a whole run as a share of bare JAX's, and its gain for a given error over a plain Method.

    Args:
        seconds: The budget of each run.
    """
    # JAX reads this as it loads. A worker has one thread too.
    os.environ["NPROC"] = "1"
    from benchmarks.speed.walk import InJax, InNumpy, bare_rate
    from comparison.methods.own.jax_chains import JaxChains

    for lattice in "1", "16", "8^3":
        point = Point(lattice, 0.1, 0.05, 0.5)
        results = fresh(scan=point.columns(), methods=[InNumpy(), InJax()], budget=seconds, workers=1).results
        plain, ours = results.query("observable == 'polyakov'").itertuples()
        chains = JaxChains(InJax(), point, [Chain("ordered")], False)
        rate = ours.samples * chains.walkers * chains.steps / ours.cpu_seconds
        bare = max(bare_rate(point, factor * chains.walkers) for factor in (1, 16))
        gain = plain.error**2 * plain.cpu_seconds / (ours.error**2 * ours.cpu_seconds)
        yield {
            "Lattice": lattice.replace("^3", "³"),
            "Steps a second": f"{float(roughly(rate)):,.0f}",
            "Share of bare JAX": f"{rate / bare:.0%}",
            "Gain over `Method`": roughly(gain) if plain.status == ours.status == "ok" else "",
        }
