"""Complex couplings and the gauge theories, from the user's input to the verdicts and the tables."""

import tomllib

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from comparison import analyse, load
from comparison.analysis import transitions
from comparison.analysis.statistics.gamma import Estimate
from comparison.judging.evidence import Evidence
from comparison.judging.verdicts import verdict_on
from comparison.planning.files import as_toml
from comparison.planning.plan import plan
from comparison.planning.study import Study
from comparison.reading.sources import read
from comparison.run import parser
from comparison.storage.tables import COLUMNS, table_of
from reference import InputError, Point
from reference.observables import Key

GAUGE = {"model": "su3_gauge", "lattice": "4x4", "tau": 0.98 + 0.2j, "kappa": 0, "mu": 0}
# From tests/data/gauge.csv.
PLAQUETTE = 0.42043174 + 0.07938278j
SITE = {"lattice": 1, "tau": 0, "kappa": 0.1}


@pytest.mark.parametrize(
    "tau", ["0.98+0.2j", "(0.98+0.2j)", "0.98 + 0.2i", np.complex64(0.98 + 0.2j), jnp.array(0.98 + 0.2j)]
)
def test_a_complex_coupling_comes_back_from_the_resolved_study(tau):
    flags = parser().parse_args(["--mu", "-0.5j", "0.5i", "1+0j"])
    study = Study.of(GAUGE | {"tau": tau, "mu": flags.mu})
    (scan,) = Study.of(tomllib.loads(as_toml(study))).scan
    assert (scan.tau, scan.mu) == ((0.98 + 0.2j,), (-0.5j, 0.5j, 1))


def test_points_that_differ_only_in_an_imaginary_part_stay_apart(run):
    mus = [0, 0.5j, -0.5j]
    done = run(**SITE, mu=mus, methods="exact")
    loops = done.results.query("observable == 'polyakov_imag'").set_index("mu_imag").value
    assert loops[0.5] == pytest.approx(-loops[-0.5]) and abs(loops[0.5]) > 0.01
    for again in (
        load(done.folder),
        analyse(done.folder, report=False),
        run(**SITE, mu=mus, methods="exact", out=done.folder),
    ):
        pd.testing.assert_frame_equal(again.results, done.results)
    assert not (done.folder / "earlier").exists()
    for where in ({"mu": 0.5j}, {"mu": 0, "mu_imag": 0.5}):
        assert done.series("exact", **where)["value_polyakov_imag"].item() == loops[0.5]
    assert set(done._values({"mu": 0}).mu_imag) == {0}


@pytest.mark.parametrize("point", [GAUGE | {"tau": 1}, SITE | {"mu": 0.5j}])
def test_flux_is_refused_with_what_to_use(point):
    with pytest.raises(InputError, match="flux does not apply.*use exact"):
        plan(Study.of(point | {"methods": "flux"}))


def test_flux_is_not_advised_where_there_can_be_no_truth(run):
    done = run(judge={"polyakov": "0.1(1)+0.1(1)j"}, lattice="8^3", tau=0.1, kappa=0.1, mu=0.5j)
    assert (done.verdicts.cause.item(), "flux" in done.verdicts.reason.item()) == ("no_truth", False)


def verdict(**given):
    """The verdict on these values, where the truth is PLAQUETTE and the loop is zero."""
    true = {"plaquette": PLAQUETTE.real, "plaquette_imag": PLAQUETTE.imag, "polyakov": 0, "polyakov_imag": 0}
    truth = {Key(name): Estimate(value, 1e-7) for name, value in true.items()}
    mine = {Key(name): Estimate(true[name], 0.001) if value is None else value for name, value in given.items()}
    return verdict_on(Evidence(Point(**GAUGE), mine, truth, "exact", 0.05))


def test_an_imaginary_part_decides_as_its_real_part_does():
    assert verdict(plaquette=None, plaquette_imag=None).facts["bounded"] == "plaquette, plaquette_imag"
    assert verdict(plaquette=None, plaquette_imag=Estimate(0, 0.001)).verdict == "disagrees"
    assert "plaquette_imag could be off" in verdict(plaquette=None, plaquette_imag=Estimate(0.08, 0.1)).reason
    assert verdict(plaquette=None, plaquette_imag=Estimate(0.08, 0.001, status="short")).verdict == "inconclusive"


def test_agreement_claims_no_imaginary_part_that_was_left_out():
    real_alone = verdict(plaquette=None)
    assert (real_alone.verdict, real_alone.advice) == ("inconclusive", "give plaquette_imag too")
    partly = verdict(plaquette=None, plaquette_imag=None, polyakov=None)
    assert partly.verdict == "agrees" and "Of polyakov, only the real part" in partly.reason


@pytest.mark.parametrize(
    "text, flags",
    [
        ("tau plaquette\n0.98+0.2j 0.42(1)\n", {}),
        ("tau,tau_imag,plaquette\n0.98,0.200000003,0.42(1)\n", {"tau": 0.98 + 0.2j}),
        ("# tau = (0.98,0.2)\nplaquette\n0.42(1)\n", {}),
        ("# tau_im = 0.2\nplaquette\n0.42(1)\n", {"tau": 0.98}),
    ],
)
def test_a_file_gives_a_complex_coupling_in_one_cell_or_in_two(saved, text, flags):
    file = saved("# model = SU(3) gauge theory, lattice = 4x4, kappa = 0, mu = 0\n" + text)
    assert [entry.point for entry in read(file, **flags).entries["user"]] == [Point(**GAUGE)]


@pytest.mark.parametrize(
    "text, said",
    [
        ("tau plaquette\n0.98 0.42(1)\n", "--tau contradicts"),
        ("tau tau_imag plaquette\n0.98+0.2j 0.3 0.42(1)\n", "tau_imag = 0.3 contradicts"),
        ("sweep site phi1 phi2\n1 0 0.1 0.2\n1 1 0.1 0.2\n", "no configurations of a gauge theory"),
    ],
)
def test_a_file_that_cannot_be_judged_is_refused(saved, text, said):
    with pytest.raises(InputError, match=said):
        read(saved(text), **GAUGE)


def test_a_history_is_judged_by_both_parts_and_nothing_follows_from_one(run):
    random, frames = np.random.default_rng(0), []
    for method, centre in {"right": PLAQUETTE, "conjugate": PLAQUETTE.conjugate()}.items():
        real, imaginary, loop, square = 0.1 * random.normal(size=(4, 2000))
        columns = {"method": method, "sweep": range(2000), "plaquette": centre + real + 1j * imaginary}
        frames.append(pd.DataFrame(columns | {"polyakov": loop, "polyakov_squared": square, "unitarity_norm": 0.02}))
    done = run(judge=frames, resamples="none", **GAUGE)
    assert list(done.verdicts.verdict) == ["agrees", "disagrees"]
    assert set(done.results.query("method == 'right'").observable) == {"polyakov", "plaquette", "plaquette_imag"}
    pd.testing.assert_frame_equal(analyse(done.folder, report=False).verdicts, done.verdicts)


@pytest.mark.parametrize("changed, peaks", [({}, 1), ({"mu_imag": 0.5}, 0), ({"model": "su3_gauge"}, 0)])
def test_only_a_spin_model_at_real_couplings_has_transitions(changed, peaks):
    row = {"method": "exact", "model": "su3", "lattice": "4x4", "kappa": 0.1, "mu": 0, "observable": "heat_capacity"}
    curve = [{"tau": tau, "value": 1 - (tau - 0.3) ** 2, "error": 1e-6, "status": "ok"} for tau in np.arange(7) / 10]
    tables = {name: table_of(name, []) for name in COLUMNS}
    tables["results"] = table_of("results", [row | changed | cells for cells in curve])
    assert len(transitions.derived(tables, [1] * len(curve), {})["transitions"]) == peaks


@pytest.mark.long
def test_the_independent_values_agree_as_a_judged_file(run, data):
    verdicts = run(judge=data / "gauge.csv").verdicts
    assert list(verdicts.verdict) == ["agrees"] * 11 and verdicts.bound.max() < 1e-5
    assert list(verdicts.bounded.str.contains("plaquette_imag")) == list(verdicts.tau_imag != 0)


@pytest.mark.long
def test_a_study_beside_a_judged_file_may_define_a_gauge_theory(run, saved):
    models = saved('[models.mine]\nlinks = "plaquette"\n', "models.toml")
    done = run(models, judge={"plaquette": "0.4204(1)+0.0794(1)j"}, **GAUGE | {"model": "mine"})
    assert done.verdicts.verdict.item() == "agrees"
    assert "plaquette" in done.to_latex() and "energy" not in done.to_latex()
