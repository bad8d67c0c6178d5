"""Made-up histories, and how they are read back. At A, polyakov is 0.024383; at B it is 0.21963."""

import numpy as np
import pytest
from scipy.signal import lfilter

from comparison.reading.sources import read
from reference import Lattice

A = {"lattice": 4, "tau": 0.1, "kappa": 0.02, "mu": 2}
B = {"lattice": 1, "tau": 0, "kappa": 0.2, "mu": 0}
TRUE = 0.024383
POINT = "# lattice = 4, tau = 0.1, kappa = 0.02, mu = 2\n"


def series(*shape, seed=0):
    return np.round(TRUE + 0.05 * lfilter([0.8], [1, -0.6], np.random.default_rng(seed).normal(size=shape)), 6)


LOOPS = series(3000)


def rows(counts, values=LOOPS, header="# sweep polyakov\n"):
    return header + "".join(f"{count} {values[count]}\n" for count in counts)


def chains_in(source, name="polyakov", **options):
    (chains,) = read(source, **A | {"lattice": Lattice((4,))} | options).chains.values()
    return [chain[name] for chain in chains]


def is_whole(source, expected=(LOOPS,)):
    chains = chains_in(source)
    return len(chains) == len(expected) and all(
        chain.means == pytest.approx(values, abs=1e-7) for chain, values in zip(chains, expected, strict=True)
    )
