"""Settings that are given as the numbers and arrays of NumPy, JAX or any other library."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from comparison import InputError
from comparison.planning.study import Study
from reference import Point

POINT = {"lattice": 3, "tau": 0.1, "kappa": 0.1, "mu": 1}


@pytest.mark.parametrize(
    "mu", [complex(0, np.inf), "1+nanj", "1(2)+1j", "1+1j+1", np.True_, jax.random.key(0), np.ma.masked]
)
def test_a_coupling_that_is_no_number_is_refused(mu):
    with pytest.raises(InputError, match="mu must be"):
        Study.of(POINT | {"mu": mu})


@pytest.mark.parametrize("seed", [np.int64(2**62 + 1), np.uint64(2**63 + 1), str(2**100 + 1)])
def test_a_large_seed_keeps_every_digit(seed):
    assert Study.of(POINT | {"seed": seed}).seed == int(seed)


@pytest.mark.parametrize("zero", [-0.0, "-0.0"])
def test_a_negative_zero_names_the_same_samples_as_zero(zero):
    assert str(Study.of(POINT | {"kernel_phase": zero}).kernel_phase) == "(0.0,)"


class Foreign:
    """An array of some other library. It has nothing but `__array__`."""

    def __init__(self, values):
        self.values = np.asarray(jnp.asarray(values))

    def __array__(self, dtype=None, copy=None):
        return self.values


ARRAYS = pytest.mark.parametrize("array", [jnp.asarray, Foreign, lambda values: np.asarray(Foreign(values))])


@ARRAYS
def test_any_array_names_the_study_and_the_point_that_were_typed(array):
    typed = {"lattice": [3, 4], "tau": 0.1, "kappa": [0.02, 0.1234567], "mu": [0.3, -1.1], "steps": [0.01, 0.02]}
    typed |= {"budget": 0.7, "seed": 5, "severity": True}
    assert Study.of({key: array(value) for key, value in typed.items()}).settings() == Study.of(typed).settings()
    assert Point(*map(array, ([4, 4], 0.1, 0.02, 1))) == Point("4x4", 0.1, 0.02, 1)
    assert Study.of(POINT | {"mu": [array(0.1), array(0.2)]}).scan[0].mu == (0.1, 0.2)


def test_a_range_in_single_precision_gives_the_short_decimals_and_one_in_double_precision_is_left_alone():
    assert Study.of(POINT | {"mu": jnp.linspace(0, 3, 31)}).scan[0].mu == tuple(tenths / 10 for tenths in range(31))
    assert Study.of(POINT | {"mu": np.array(0.1 + 0.2)}).scan[0].mu == (0.1 + 0.2,)


@ARRAYS
def test_any_array_is_judged_and_selects_rows(run, array):
    draws = 0.21963 + 0.1 * np.random.default_rng(0).normal(size=(2, 200))
    point = {"lattice": 1, "tau": 0, "kappa": 0.2, "mu": 0}
    history = {"method": "history", "polyakov": draws, **point}
    long_history = {"method": "long", "polyakov": draws[0], **point, "kappa": np.full(200, 0.2)}
    mean = {"method": "mean", "polyakov": 0.22, "polyakov_error": 0.005, **point}
    judged = [
        {name: value if name == "method" else array(value) for name, value in source.items()}
        for source in (history, long_history, mean)
    ]
    done = run(judge=judged)
    assert list(done.verdicts.verdict) == ["agrees"] * 3 and set(done.results.kappa) == {0.2}
    assert set(done.results.query("method != 'exact'").device) == {""}
    assert done.series("exact", kappa=array(0.2), lattice=array(1))
    assert done.to_latex(kappa=array([0.2]), mu=array(0)) == done.to_latex()
