"""The bound on what a run may have missed, against runs of made-up events whose mean is known."""

import numpy as np
import pytest

from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.unseen import Prediction, allowing_for
from reference import Point
from reference.events import Events
from reference.observables import Key

POINT, ENERGY = Point(3, 0.1, 0.1, 1), Key("energy")


def test_the_unseen_part_is_all_of_a_rare_event_and_three_of_a_common_one():
    events = Events.of(np.array([1.0, 1024.0]), np.array([0.5, 1e-4]))
    assert events.unseen(100) == pytest.approx(3 / 100)
    assert events.unseen(10**6) == pytest.approx(1e-4)
    assert events.unseen(10**9) == pytest.approx(3 * 1024 / 10**9)


@pytest.mark.parametrize("expected", [0.1, 1, 3, 10, 30, 1000])
def test_a_count_of_events_is_never_wrong_and_ok(expected):
    """The measured error alone is 5σ off in most runs that expect one event or fewer."""
    length, trusted = 10**5, []
    prediction = Prediction.of(Events.of(np.array(1.0), np.array(expected / length)), length)
    for count in np.random.default_rng(0).poisson(expected, 2000):
        measured = {ENERGY: Estimate(0.001 + count / length, np.sqrt(count) / length + 1e-9)}
        result = allowing_for(POINT, measured, {ENERGY: prediction})[ENERGY]
        trusted += [(result.value - 0.001 - expected / length) / result.error] * result.is_ok
    assert len(trusted) == 2000
    assert np.abs(trusted).max() < 5
    assert expected < 100 or np.std(trusted) == pytest.approx(1, abs=0.07)


def test_a_value_that_may_be_mostly_unseen_is_rare():
    result = allowing_for(POINT, {ENERGY: Estimate(1e-3, 1e-6)}, {ENERGY: Prediction(1e-3)})[ENERGY]
    assert result.status == "rare"
    assert result.error >= 1e-3
