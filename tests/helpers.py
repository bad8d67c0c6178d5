"""What several files of tests share."""

import jax.numpy as jnp
import numpy as np

from langevin.action import Action, Couplings

OMEGA = np.exp(2j * np.pi / 3 * np.arange(3))


def action_at(point):
    """Langevin's form of the action, for one walker."""
    return Action.of(point.model, point.lattice, 1, jnp.array(Couplings.packed(point)))


def assert_right(results, method="flux", within=4.5):
    rows = results[results.method == method]
    assert len(rows) and (rows.status == "ok").all(), rows.note.unique()
    assert ((rows.value - rows.truth).abs() < within * np.hypot(rows.error, rows.truth_error)).all()
