"""What several files of tests share."""

import numpy as np

from comparison.analysis.statistics.gamma import estimate
from langevin.action import Action
from langevin.sampler import LangevinSampler
from reference import exact
from reference.observables import Key
from reference.sampling import Chain

OMEGA = np.exp(2j * np.pi / 3 * np.arange(3))


def action_at(point):
    """Langevin's form of the action, for one walker."""
    return Action.at(point)


def measured(point, scheme, steps, rounds, **settings):
    """The measurements of one ordered Langevin chain at each step size, shaped (steps, rounds, ...)."""
    sampler = LangevinSampler(point, scheme, [Chain("ordered", step) for step in steps], **settings)
    state, rows = sampler.start(np.random.SeedSequence(0)), []
    for _ in range(rounds):
        state, values = sampler.advance(state)
        rows.append(values)
    return {name: np.stack([row[name] for row in rows], axis=1) for name in rows[0]}


def measured_order(point, scheme, step, rounds):
    """The power of the step in the bias of the energy, and its error, from this step size and twice it."""
    energies = measured(point, scheme, [step, 2 * step], rounds)["energy"]
    fine, coarse = (estimate([series[10:]]) for series in energies)
    truth = exact.solve(point).values[Key("energy")]
    order = np.log2((coarse.value - truth) / (fine.value - truth))
    return order, np.hypot(fine.error / (fine.value - truth), coarse.error / (coarse.value - truth)) / np.log(2)


def assert_right(results, method="flux", within=4.5):
    rows = results[results.method == method]
    assert len(rows) and (rows.status == "ok").all(), rows.note.unique()
    assert ((rows.value - rows.truth).abs() < within * np.hypot(rows.error, rows.truth_error)).all()
