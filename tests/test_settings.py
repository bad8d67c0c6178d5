"""Settings that are given as NumPy's numbers."""

import numpy as np
import pytest

from comparison import InputError
from comparison.planning.study import Study

POINT = {"lattice": 3, "tau": 0.1, "kappa": 0.1, "mu": 1}


@pytest.mark.parametrize("mu", [np.complex128(1j), 1j * np.linspace(0, 1, 3), np.True_])
def test_a_coupling_that_is_no_real_number_is_refused(mu):
    with pytest.raises(InputError, match="mu must be"):
        Study.of(POINT | {"mu": mu})


@pytest.mark.parametrize("seed", [np.int64(2**62 + 1), np.uint64(2**63 + 1), str(2**100 + 1)])
def test_a_large_seed_keeps_every_digit(seed):
    assert Study.of(POINT | {"seed": seed}).seed == int(seed)


@pytest.mark.parametrize("zero", [-0.0, "-0.0"])
def test_a_negative_zero_names_the_same_samples_as_zero(zero):
    assert str(Study.of(POINT | {"kernel_phase": zero}).kernel_phase) == "(0.0,)"
