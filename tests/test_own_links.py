"""Users' methods in the gauge theories and at complex couplings."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import assert_right

from comparison import CustomLangevin, CustomSampler, InputError, JaxMethod, Method, analyse
from comparison.methods.own.adapter import as_algorithm
from comparison.methods.own.jax_means import Means
from comparison.methods.own.measurements import measurements_of, parts_of
from reference import Point
from reference.observables import moments_of

GAUGE = {"lattice": "2x2", "tau": 0.4, "kappa": 0.2, "mu": 0.5, "model": "u1_gauge"}


class Walk(JaxMethod):
    """Phase reweighting in U(1)."""

    name = "walk"
    takes_links = True

    def advance(self, point, links, step, random):
        to_move, to_accept = jax.random.split(random)
        new = links * jnp.exp(0.7j * jax.random.normal(to_move, links.shape))
        links = jnp.where(
            (point.action(new) - point.action(links)).real < jax.random.exponential(to_accept), new, links
        )
        return links, {"links": links, "log_weight": -1j * point.action(links).imag}


@pytest.mark.long
def test_weighted_links_agree_at_complex_couplings_in_the_form_for_a_gpu(run, gpu_form, tmp_path):
    done = run(**GAUGE | {"tau": 0.4 + 0.2j}, methods=["exact", Walk()], samples=600, device="gpu", out=tmp_path)
    assert list(done.verdicts.verdict) == ["agrees"]
    rows = done.results.query("method == 'walk' and observable.str.match('polyakov|plaquette|density')")
    assert_right(rows, "walk")
    assert len(rows) == 8 and rows.error.max() < 0.015
    pd.testing.assert_frame_equal(analyse(tmp_path, report=False).results, done.results)


def measured_in_jax(point, returned):
    """What a `JaxMethod` would store if its one step of one walker had `returned` this."""
    parts = jax.tree.map(lambda array: array[None, None, None], parts_of(point, returned, False))
    return {name: rows[0] for name, rows in Means(point, parts, False)([parts]).items()}


def complexified(point):
    """A configuration off the group, which for links is in SL(N, ℂ)."""
    random = np.random.default_rng(1)
    (start,) = point.model.configuration.starts(point.lattice, None, 1, random)
    moved = start + 0.2j * random.normal(size=start.shape)
    size = moved.shape[-1] if point.model.is_gauge else 1
    return moved / np.linalg.det(moved)[..., None, None] ** (1 / size) if size > 1 else moved


@pytest.mark.long
@pytest.mark.parametrize(
    ("measure", "model", "lattice", "weights"),
    [
        (measurements_of, "su2_gauge", "2x3", {"phase": 0.0}),
        (measurements_of, "u1_gauge", "3x2", {"weight": 1.0}),
        (measured_in_jax, "z3", 2, {}),
    ],
)
def test_a_configuration_gives_both_parts_of_its_observables(measure, model, lattice, weights):
    point = Point(lattice, 0.3 + 0.1j, 0.2, 0.5, model)
    configuration = complexified(point)
    stored = measure(point, {point.model.configuration.name: configuration} | weights)
    observables = point.observables(configuration)
    for name in observables.keys() & moments_of(point.model):
        value = observables[name]
        assert abs(value.imag) > 1e-4
        assert stored[name] + 1j * stored[f"{name}_imag"] == pytest.approx(value, abs=1e-10)
    assert ("unitarity" in stored) == ("weight" in weights)


@pytest.mark.parametrize("measure", [measurements_of, measured_in_jax])
def test_every_measurement_keeps_its_imaginary_part_at_complex_couplings(measure):
    returned = {"plaquette": 1 + 2j, "energy_squared": 3 + 4j, "corr_pq": np.array([5j, 6j])}
    stored = measure(Point(**GAUGE | {"mu": 0.5j}), returned)
    assert [stored[f"{name}_imag"].tolist() for name in returned] == [2, 4, [5, 6]]


@pytest.mark.parametrize("measure", [measurements_of, pytest.param(measured_in_jax, marks=pytest.mark.long)])
def test_links_that_would_be_misread_are_refused(measure):
    point = Point("2x3", 0.3, 0.2, 0.5, "su2_gauge")
    links = complexified(point)
    with pytest.raises(ValueError, match=r"links shaped \(2, 2, 3, 2, 2\), not \(2, 3, 2, 2, 2\)"):
        measure(point, links.swapaxes(1, 2))
    with pytest.raises(ValueError, match="unknown measurement 'angles'"):
        measure(point, {"angles": links})
    links[1, 0, 2] *= 1.01
    with pytest.raises(ValueError, match="links of determinant 1"):
        measure(point, {"links": links, "phase": 1j})


@pytest.mark.parametrize(
    ("method", "advice"),
    [
        (type("Mine", (Method,), {"name": "mine"})(), "set takes_links = True"),
        (CustomSampler("mine", Method.start, Method.advance), "set takes_links = True"),
        (CustomLangevin("mine", lambda angles, drift, dt, noise: angles), "moves angles; for links use CustomRemedy"),
    ],
)
def test_a_method_gets_no_links_unless_it_asks_for_them(run, method, advice):
    with pytest.raises(InputError, match=advice):
        run(**GAUGE, methods=["exact", method])


def test_a_sampler_from_functions_may_ask_for_links():
    mine = CustomSampler("mine", Method.start, Method.advance, takes_links=True)
    assert as_algorithm(mine).reason_to_skip(Point(**GAUGE | {"tau": 0.4j})) is None
