"""The GPU's form of the phase-quenched sampler and of `contour`, run on the CPU and compiled for an H100."""

import numpy as np
import pytest
from gpu import compiled_for_h100
from helpers import assert_right

from comparison import analyse
from comparison.methods import Options
from comparison.methods.contour import Contour
from comparison.methods.contour.deformation import SHAPE
from comparison.methods.contour.kernels import gradient_kernel
from comparison.methods.contour.schedule import MOVING_ROUNDS, WARMING_ROUNDS
from comparison.methods.density_of_states import DensityOfStates
from comparison.methods.metropolis.imaginary_mu import ImaginaryMu
from comparison.methods.metropolis.reweighting import Reweighting
from comparison.methods.metropolis.taylor import Taylor
from reference import Point, exact

ON_GPU = Options(device="gpu")


def test_a_real_point_is_handed_to_reweighting_on_the_same_device():
    real, complex_ = Point(4, 0.1, 0.1, 0), Point(4, 0.1, 0.1, 1)
    plain, contour, density = (kind().configured(ON_GPU) for kind in (Reweighting, Contour, DensityOfStates))
    assert contour.simulation(real) == density.simulation(real) == plain.simulation(real)
    assert [method.simulation(complex_).device for method in (plain, contour, density)] == ["gpu", "gpu", "cpu"]


@pytest.mark.long
@pytest.mark.parametrize(
    "model, lattice, methods",
    [
        ("su3", 5, ["reweighting", "taylor", "imaginary_mu"]),
        ("su3_det2", 1, ["reweighting"]),
        ("z3", "3x3", ["reweighting"]),
        ("xy", 4, ["reweighting"]),
    ],
)
def test_the_phase_quenched_sampler_matches_exact_values(run, gpu_form, model, lattice, methods):
    couplings = {"model": model, "lattice": lattice, "tau": 0.08, "kappa": 0.1, "mu": 0.3}
    results = run(**couplings, methods=["exact", *methods], samples=1200, device="gpu").results
    for method in methods:
        assert_right(results, method)
    assert results.query("observable == 'polyakov'").error.max() < 0.005


@pytest.mark.long
def test_reweighting_resumes_with_the_same_digits_and_is_analysed_alike(run, gpu_form, tmp_path):
    study = {"lattice": 5, "tau": 0.08, "kappa": 0.1, "mu": 0.3, "methods": "reweighting", "device": "gpu"}
    run(**study, samples=60, out=tmp_path)
    resumed, whole = (run(**study, samples=200, out=out).results for out in (tmp_path, None))
    assert list(resumed.value) == list(whole.value)
    assert list(analyse(tmp_path, report=False).results.error) == pytest.approx(list(whole.error))


@pytest.mark.long
def test_contour_matches_exact_values_and_resumes_with_the_same_digits(run, gpu_form, tmp_path):
    point = Point(5, 0.4, 0.1, 1, "xy")
    study = point.columns() | {"methods": ["exact", "contour"], "device": "gpu"}
    run(**study, samples=4 * (WARMING_ROUNDS + MOVING_ROUNDS // 2), out=tmp_path)
    resumed, whole = (run(**study, samples=600, out=out).results for out in (tmp_path, None))
    assert list(resumed.value) == list(whole.value)
    assert_right(whole, "contour")
    row = whole.query("method == 'contour' and observable == 'density'").iloc[0]
    pressure, quenched = exact.pressures(point).values.values()
    flat = 5 * (pressure - quenched)
    assert row.error < 0.003 and flat / 2 < np.log(row.average_phase) < 0
    assert abs(row.flat_log_phase - flat) < 4.5 * row.flat_log_phase_error < abs(flat) / 3


def launches_of_a_sweep(kernel):
    """The kernel is a loop over the configurations, and that holds the loop over their sweeps."""
    (configurations,) = kernel.loops
    (sweep,) = configurations.loops
    assert not kernel.conditionals_in_loops()
    return sweep.launches()


@pytest.mark.long
def test_a_phase_quenched_sweep_takes_at_most_40_launches_on_an_h100():
    cases = [(Taylor, "su3", 1), (ImaginaryMu, "z3", 16), (Reweighting, "su3_det2", "5^3"), (Reweighting, "xy", "64^3")]

    def build():
        for kind, model, lattice in cases:
            kind().configured(ON_GPU).sampler(Point(lattice, 0.1, 0.1, 1, model))

    kernels = compiled_for_h100(build)
    assert len(kernels) == 2 * len(cases)
    # Each sampler compiles its measurement, and then its chain.
    assert not any(kernel.loops for kernel in kernels[0::2])
    assert max(map(launches_of_a_sweep, kernels[1::2])) <= 40


@pytest.mark.long
def test_a_sweep_on_a_contour_takes_at_most_40_launches_on_an_h100():
    """A cube would take over a minute to compile, and in SU(3) two."""

    def build():
        point = Point(16, 0.1, 0.1, 1, "xy")
        Contour().configured(ON_GPU).simulation(point).build(coefficients=np.zeros(SHAPE))
        gradient_kernel(point, 4)

    chain, means, gradient = compiled_for_h100(build)
    assert launches_of_a_sweep(chain) <= 40
    assert not means.loops and not gradient.loops
