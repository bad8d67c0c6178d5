"""Samples the density of states ρ(X), which is the distribution of X = -Im S in the phase-quenched theory.

A "window" holds X near a centre. For each window, each chain has one copy of the lattice, called a walker. Its X has
the distribution ρ(X) g(X), with

    ln g = tilt · X - (X - centre)²/2σ²,

where σ is the width of ρ itself. The windows cover X from 0 to `x_range`, which is stored as `range`. The fits use
u = X/range. Integrating by parts, ⟨d ln ρ/du⟩ = -⟨d ln g/du⟩ in any window. That is `slope`.

By window it stores `slope`, cos X and sin X as `cosine` and `sine`, u^N as `power_N`, and the two parts of each
observable as `NAME_re` and `NAME_im`. `windows` has their tilts, centres and 1/σ², one after the other. `tuning`
is true in the rounds that set up the windows, which the analysis drops. A round gives one measurement from each chain.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np

from comparison.methods.density_of_states.schedule import FREE_ROUNDS, MOST_TERMS, TILTING_ROUNDS, WINDOWS
from comparison.methods.metropolis import CHAINS, STARTS
from comparison.methods.metropolis.chain import run_chains, starting_eigenvalues
from comparison.methods.metropolis.flat import Flat, Windows
from comparison.methods.metropolis.method import FIRST_MOMENTS
from comparison.methods.metropolis.sampler import kernel_for
from comparison.methods.metropolis.totals import Totals
from reference import Point
from reference.sampling import Measurements, Sampler, State

# This stands in for σ if X never moved. No fit passes then.
LEAST_WIDTH = 1e-30


def range_for(width: float) -> float:
    """The X up to which the windows reach, for a ρ of this `width` σ.

    A Gaussian ρ has the average phase exp(-σ²/2). At this X, ρ/ρ(0) = exp(-0.85σ² - 12). That is far below the average
    phase at any σ, so the integrals lose little by ending there.
    """
    return width * np.sqrt(1.7 * width**2 + 24)


class WindowSampler(Sampler):
    """Samples X = -Im S in windows at this `point`. Each walker makes `count` configurations in a round."""

    chains = STARTS * (CHAINS // 2)

    def __init__(self, point: Point, count: int) -> None:
        self._point = point
        self._theory = Flat.of(point)
        self._kernel = kernel_for(point, WINDOWS, count, windowed=True)

    def start(self, seed: np.random.SeedSequence, chosen: Sequence[int] | None = None) -> State:
        random = np.random.default_rng(seed)
        return {
            "round": 0,
            "eigenvalues": starting_eigenvalues(self._point, self.chains, WINDOWS, random),
            "seeds": random.integers(2**63, size=CHAINS),
            # The width is a placeholder until it is measured. Windows of zeros leave the weight as it is.
            "width": 1.0,
            "windows": np.zeros((3, WINDOWS)),
        }

    def advance(self, state: State) -> tuple[State, Measurements]:
        windows = Windows(*state["windows"])
        chains = zip(repeat(replace(self._theory, windows=windows)), state["eigenvalues"], state["seeds"])
        z, rows = run_chains(self._kernel, chains, state["round"])
        totals = Totals.of_rows(np.stack(rows, axis=1))
        after = state | {"round": state["round"] + 1, "eigenvalues": z}
        tilted_rounds = after["round"] - FREE_ROUNDS
        if tilted_rounds == 0:
            after |= _first_windows(totals.angle)
        elif 0 < tilted_rounds <= TILTING_ROUNDS:
            after["windows"] = np.array(_tilted(windows, totals.angle, tilted_rounds))
        x_range = range_for(state["width"])
        common = {"tuning": tilted_rounds <= TILTING_ROUNDS, "range": x_range, "windows": np.ravel(windows)}
        return after, self._measured(totals, windows, x_range) | {name: [common[name]] * CHAINS for name in common}

    def _measured(self, totals: Totals, windows: Windows, x_range: float) -> dict[str, np.ndarray]:
        """The means over a round's configurations, by chain and by window."""
        # The weight's angle is X. The density is ∂(-S)/∂μ, and the energy is ∂S/∂λ with a factor λ on τ and κ.
        x = totals.angle
        values = {
            "slope": x_range * (windows.stiffness * (x - windows.centre) - windows.tilt),
            "cosine": np.cos(x),
            "sine": np.sin(x),
        }
        volume = self._point.lattice.volume
        sums = totals.loops, totals.conjugates, totals.derivatives.by_mu, -totals.derivatives.by_lambda
        for name, total in zip(FIRST_MOMENTS, sums, strict=True):
            values |= {f"{name}_re": total.real / volume, f"{name}_im": total.imag / volume}
        for n, power in enumerate(np.cumprod([x / x_range] * 2 * MOST_TERMS, axis=0), start=1):
            values[f"power_{n}"] = power
        return {name: values[name].mean(axis=1) for name in values}


def _first_windows(x: np.ndarray) -> State:
    """Windows for the width of these X, with the tilts that a Gaussian needs. ρ is even, so they lie at X > 0."""
    width = max(np.sqrt(np.mean(x**2)), LEAST_WIDTH)
    centres = (np.arange(WINDOWS) + 0.5) / WINDOWS * range_for(width)
    # The tilt centre/σ² cancels the slope of a Gaussian's ln ρ at the centre, and the stiffness is 1/σ². All three
    # are written times σ² here, so that one division gives them.
    times_variance = Windows(tilt=centres, centre=centres * width**2, stiffness=np.ones(WINDOWS))
    return {"width": width, "windows": np.array(times_variance) / width**2}


def _tilted(windows: Windows, x: np.ndarray, step: int) -> Windows:
    """The windows after one more step of Robbins and Monro's rule, which moves each mean of X towards its centre.

    For a Gaussian ρ, that mean moves by the change in the tilt over twice the stiffness, since ρ and the window each
    have the curvature 1/σ². The first three steps make the whole correction. Later ones make only 3/step of it, so that
    the noise averages out.
    """
    miss = windows.centre - x.mean(axis=(0, 1))
    return windows._replace(tilt=windows.tilt + 2 * windows.stiffness * miss * min(1, 3 / step))
