"""Users' steps and samplers, which also serve to plant a fault for each diagnostic."""

import runpy
import subprocess
import sys

import numpy as np
import pytest
from numpy.random import Generator

from comparison import CustomLangevin, CustomSampler, InputError, compare
from comparison.methods.own.fingerprint import fingerprint
from comparison.running.pool import Pool
from reference import Point

POINT = {"lattice": 1, "tau": 0, "kappa": 0.5, "mu": 0}


def metropolis(point, angles, step, random):
    def weight(phi):
        z = np.exp(1j * np.array([phi[0], phi[1], -phi[0] - phi[1]]))
        return np.abs((z[0] - z[1]) * (z[0] - z[2]) * (z[1] - z[2])) ** 2 * np.exp(2 * point.kappa * z.sum(axis=0).real)

    for _ in range(6):
        trial = angles + random.normal(size=angles.shape)
        angles = np.where(random.random(angles.shape[1]) * weight(angles) < weight(trial), trial, angles)
    return angles, angles


def keep(point, angles, random):
    return angles


def drawn():
    """Independent configurations of the lone site at POINT, shaped (2, samples)."""
    random = np.random.default_rng(0)
    angles = random.uniform(-3, 3, (2, 4000))
    for _ in range(20):
        angles, _ = metropolis(Point(**POINT), angles, 0, random)
    return angles


def results_of(run, angles, **point):
    done = run(**POINT | point, judge={"angles": angles.T[:, :, None]})
    return done.diagnostics.set_index("diagnostic").result


def test_a_samplers_own_measurements_are_extrapolated(run):
    def advance(point, state, step, random):
        return state, {"polyakov": 0.5 + 30 * step**2 + 0.05 * random.normal()}

    method = CustomSampler("mine", keep, advance, steps=[0.02, 0.04, 0.06], order=2)
    row = run(**POINT, methods=method, samples=6000).results.iloc[0]
    assert abs(row.value - 0.5) < 4 * row.error < 0.025


def shifted(distribution, *parameters):
    return drawn() + 1j * distribution(np.random.default_rng(1), *parameters, 4000) * [[1], [-0.5]]


@pytest.mark.long
def test_the_drift_tail_reacts_to_a_power_law_and_not_to_a_bounded_shift(run):
    assert results_of(run, shifted(Generator.exponential, 0.5))["drift_tail"] == "fail"
    assert results_of(run, shifted(Generator.uniform, -0.3, 0.3))["drift_tail"] == "pass"


@pytest.mark.long
def test_the_imaginary_spread_reacts_to_wide_excursions(run):
    assert results_of(run, shifted(Generator.normal, 0, 0.5))["imaginary_spread"] == "fail"


@pytest.mark.long
def test_the_boundary_term_reacts_to_flow_through_the_cut_off(run):
    """Sites that are not ordered have escaped past the cut-off."""
    angles = drawn()
    has_escaped = np.cos([*angles, angles.sum(axis=0)]).sum(axis=0) < 0
    assert results_of(run, angles + 3j * has_escaped * [[1], [0]])["boundary_term"] == "fail"


@pytest.mark.long
def test_the_sectors_react_to_a_chain_in_a_rotated_sector(run):
    ordered = np.random.default_rng(0).normal(0, 0.3, (2, 4000))
    assert results_of(run, ordered + 2 * np.pi / 3, mu=1)["sectors"] == "fail"
    assert results_of(run, ordered, mu=1)["sectors"] == "pass"


def test_a_misspelt_measurement_fails_with_its_name(run):
    method = CustomSampler("mine", keep, lambda point, state, step, random: (state, {"polyakow": 1.0}))
    done = run(**POINT, methods=method, samples=10)
    assert not done.ok
    assert "did you mean polyakov" in done.failures.reason.item()


def test_a_built_in_name_is_refused():
    with pytest.raises(InputError, match="name other than"):
        CustomLangevin("Langevin", keep)


def test_changed_code_has_another_fingerprint():
    def scaled(factor):
        return lambda angles: factor * angles

    assert fingerprint(scaled(1), "") == fingerprint(scaled(1), "")
    others = [
        fingerprint(scaled(2), ""),
        fingerprint(scaled(1), "2"),
        fingerprint(lambda angles: angles, ""),
        fingerprint(scaled(scaled(3)), ""),
        fingerprint(scaled(scaled(4)), ""),
    ]
    assert len({found.digest for found in (fingerprint(scaled(1), ""), *others)}) == 6


def script(data, name, *arguments, cwd):
    done = subprocess.run([sys.executable, "-B", str(data / name), *arguments], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.long
def test_an_edited_helper_is_sampled_anew(tmp_path):
    (tmp_path / "score.py").write_text("""
import scheme
from comparison import CustomSampler, compare

mine = CustomSampler("mine", lambda *_: 0, lambda *_: (0, {"polyakov": scheme.loop()}))
run = compare(lattice=1, tau=0, kappa=0, mu=0, methods=mine, samples=8, workers=1, out="run", report=False)
print("mean", run.series("mine")["polyakov"].mean())
""")
    for mean in (1.0, 2.0):
        (tmp_path / "scheme.py").write_text(f"MEAN = {mean}\ndef loop(): return MEAN")
        assert f"mean {mean}" in script(tmp_path, "score.py", cwd=tmp_path).stdout


HELPER = """
import functools, jax, numpy as np
NOISE = 1
TABLE = np.arange(3)
KEY = jax.random.key(0)
class Base:
    rate = 2
    @staticmethod
    def kick(): return 3
    @property
    def size(self): return 4
class Scheme(Base):
    def __init__(self): self.own = 5
    def __call__(self): return self.rate * self.kick() * self.size * self.own * 6
@jax.jit
def compiled(x): return 7 * x
@functools.cache
def cached(): return 8
mapped = jax.vmap(lambda x: 9 * x)
def step(): return NOISE, TABLE, KEY, Scheme()(), compiled, cached, mapped
"""


@pytest.mark.parametrize("digit", "0123456789")
def test_any_edit_that_the_code_can_reach_changes_its_fingerprint(digit):
    def found(source):
        exec(source, namespace := {"__name__": "__main__"})
        return fingerprint(namespace["step"])

    assert found(HELPER) == found(HELPER + "unused = 1")
    assert not found(HELPER).unseen
    assert found(HELPER).digest != found(HELPER.replace(digit, "11")).digest


def test_workers_get_a_helper_as_the_script_has_it_now(tmp_path, monkeypatch):
    (tmp_path / "my_helper.py").write_text("MEAN = 1.0\n")
    monkeypatch.syspath_prepend(tmp_path)
    import my_helper

    mine = CustomSampler(
        "mine", lambda *_: 0, lambda _, state, step, random: (0, {"polyakov": my_helper.MEAN + random.random() / 100})
    )
    with Pool(1) as pool:
        for my_helper.MEAN in (1.0, 2.0):
            done = compare(**POINT, methods=mine, samples=80, executor=pool, out=tmp_path / "run", report=False)
            assert done.results.value.item() == pytest.approx(my_helper.MEAN, abs=0.02)


def test_code_that_reads_a_file_is_sampled_anew_unless_it_has_a_version(run, tmp_path, caplog):
    path = str(tmp_path / "mean.txt")

    def value(mean, **version):
        np.savetxt(path, [mean])
        mine = CustomSampler(
            "mine",
            lambda *_: np.loadtxt(path),
            lambda _, at, step, random: (at, {"polyakov": at + random.random() / 100}),
            **version,
        )
        return run(**POINT, methods=mine, samples=40, out=tmp_path / "run").results.value.item()

    first = value(1)
    assert value(2) - first == pytest.approx(1, abs=1e-12), "new samples, from the same seed"
    assert "loadtxt" in caplog.text and "version=" in caplog.text
    assert value(3, version="a") == value(4, version="a") != value(4, version="b")


def notes_of(run, advance, samples=800):
    mine = CustomSampler("mine", lambda *_: np.zeros(1), advance)
    done = run(lattice=4, tau=0.1, kappa=0.02, mu=2, methods=["exact", mine], samples=samples)
    return done, " ".join(done.results.note), " ".join(done.notices.text)


def test_chains_that_share_their_random_numbers_are_flagged(run, data):
    done, notes, _ = notes_of(run, runpy.run_path(data / "inputs/code/same_seed_chains.py")["advance"], 400)
    assert (done.verdicts.verdict.item(), done.verdicts.cause.item()) == ("inconclusive", "dependent")
    assert "share their random numbers" in notes


@pytest.mark.parametrize(
    "name, said, verdict",
    [
        ("early_nan", "not finite", "agrees"),
        ("antithetic", "capped", "agrees"),
        ("imaginary", "imaginary part is 0.3", "disagrees"),
    ],
)
def test_what_a_sampler_does_in_silence_is_reported(run, data, name, said, verdict):
    done, notes, notices = notes_of(run, runpy.run_path(data / "inputs/code/silent_in_sampler.py")[name])
    assert said in notes and said in notices
    assert done.verdicts.verdict.item() == verdict


@pytest.mark.long
def test_a_scripts_own_jax_settings_keys_and_langevin_py_reach_the_workers(tmp_path):
    (tmp_path / "langevin.py").write_text("MEAN = 0.25\n")
    (tmp_path / "mine.py").write_text("""
import jax, jax.numpy as jnp, langevin
jax.config.update("jax_enable_x64", True)
from comparison import CustomSampler, compare
KEY, TINY = jax.random.key(0), jnp.array(1 + 1e-12) - 1

def advance(point, state, step, random):
    assert (jnp.zeros(1) + 0j).dtype == jnp.complex128 and 1 + TINY > 1 and langevin.MEAN == 0.25
    angles = random.uniform(-3, 3, (2, 1)) + jax.random.normal(KEY)
    return state, angles

mine = CustomSampler("mine", lambda *_: 0, advance)
run = compare(lattice=1, tau=0, kappa=0, mu=0, methods=mine, samples=8, report=False)
assert run.ok and len(run.results) == 6, run.failures.reason
""")
    assert "langevin.py has the name of one of our packages" in script(tmp_path, "mine.py", cwd=tmp_path).stderr
