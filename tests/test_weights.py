"""Weighted histories and samplers, and steps that vary from row to row."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration import weights as calibration
from comparison import CustomSampler, InputError, analyse
from comparison.reading import streams
from comparison.reading.sources import read
from comparison.storage import store
from reference import Point
from reference.haar import quadrature
from reference.models.observables import OF_SPIN_MODELS

# The ratio ⟨wL⟩/⟨w⟩ differs from ⟨L⟩ by 0.26 here, and the average phase is 0.90.
AT = {"lattice": 1, "tau": 0, "kappa": 0.1, "mu": 2.3}
POINT = Point(**AT)
B = {"lattice": 1, "tau": 0, "kappa": 0.2, "mu": 0}


def drawn(point, share, rows=24_000, seed=0):
    """Loops drawn with this share of Re S, and the rest of -S."""
    loops, haar = quadrature(24)
    exponent = point.h * loops + point.h_bar * loops.conj()
    probabilities = haar * np.exp(share * exponent.real)
    chosen = np.random.default_rng(seed).choice(len(loops), rows, p=probabilities / probabilities.sum())
    return loops[chosen], (exponent - share * exponent.real)[chosen]


def mine(done, observable="polyakov"):
    return done.results.query("method != 'exact' and observable == @observable").iloc[0]


def is_right(done, largest_error=0.03):
    row = mine(done)
    assert (done.verdicts.verdict.item(), row.status) == ("agrees", "ok"), done.verdicts.reason.item()
    return abs(row.pull) < 4.5 and row.error < largest_error


FORMS = {
    "weight": lambda log: {"weight": np.exp(log)},
    "its parts": lambda log: {"weight_re": np.exp(log).real, "Im weight": np.exp(log).imag},
    "times a constant": lambda log: {"weight": -3e-200j * np.exp(log)},
    "beyond any float": lambda log: {"log_weight": log + 5000},
    "log and angle": lambda log: {"log_weight": log.real, "phase": log.imag},
    "modulus and phase": lambda log: {"weight": np.exp(log.real), "phase": np.exp(1j * log.imag)},
    "parts of the log": lambda log: {"log_weight_re": log.real, "log_weight_im": log.imag},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_complex_weight_gives_the_ratio(run, form):
    loops, log = drawn(POINT, 0.5)
    done = run(judge={"polyakov": loops} | FORMS[form](log), **AT)
    assert is_right(done)
    row, weight = mine(done), np.exp(log[int(mine(done).warm_up) :])
    assert row.value == pytest.approx(np.average(loops[-len(weight) :], weights=weight).real, rel=1e-9)
    assert row.average_phase == pytest.approx(abs(weight.mean()) / abs(weight).mean(), rel=1e-9)


@pytest.mark.parametrize("other", [0.0, 1.0, -1e-5])
def test_a_weight_is_kept_beside_a_column_of_one_sign(other):
    loops, log = drawn(POINT, 1, 2000)
    for weight in ({"phase": log.imag}, {"sign": np.where(np.arange(2000) % 50, 1, -1)}):
        chains = read({"polyakov": loops, "energy": np.full(2000, other)} | weight, **vars(POINT)).chains
        assert {place.without_phase: "modulus" in chain for place, (chain,) in chains.items()} == {
            False: True,
            True: False,
        }


def test_without_its_weight_or_with_a_wrong_one_it_disagrees(run):
    loops, log = drawn(POINT, 1)
    for extra in ({}, {"phase": -log.imag}):
        assert run(judge={"polyakov": loops} | extra, **AT, resamples="none").verdicts.verdict.item() == "disagrees"


def test_a_real_weight_in_a_file(run, data):
    done = run(judge=data / "inputs/misjudged/weight_real.dat")
    assert is_right(done) and mine(done).value == pytest.approx(0.2175, abs=5e-4)
    assert analyse(done.folder, report=False).results.equals(done.results)


def test_weights_in_text_in_a_long_table_and_in_arrays_of_chains(run, tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "MOST_BINS", 500)
    loops, log = drawn(POINT, 0.5)
    rows = [
        f"{at} ({loop.real},{loop.imag}) {ln.real + 900} {ln.imag}\n"
        for at, (loop, ln) in enumerate(zip(loops, log, strict=True))
    ]
    (tmp_path / "mine.dat").write_text("# sweep polyakov log_weight phase\n" + "".join(rows))
    wide = pd.DataFrame(
        {"sweep": range(len(log)), "weight": np.exp(log), "polyakov": loops, "polyakov_conj": loops.conj()}
    )
    long = wide.melt(["sweep", "weight"], var_name="observable")
    arrays = {"polyakov": loops.reshape(4, -1), "log_weight": log.reshape(4, -1)}
    for source in (tmp_path / "mine.dat", arrays, long):
        assert is_right(done := run(judge=source, **AT))
    assert abs(mine(done, "density").pull) < 4.5


def test_a_sign(run):
    """The weight w is shared out as 2w, 2w and -w over three rows."""
    loops, log = drawn(Point(**B), 0)
    factors = np.random.default_rng(1).choice([2, 2, -1], len(log))
    for name in ("sign", "phase"):
        done = run(
            judge={"polyakov": loops.real, "weight": np.exp(log.real) * abs(factors), name: np.sign(factors)}, **B
        )
        assert is_right(done) and mine(done).average_phase == pytest.approx(0.6, abs=0.04)


@pytest.mark.parametrize(
    "columns, said",
    [
        (lambda loops, log: {"polyakov": loops.real, "phase": log.imag}, "add its imaginary part"),
        (lambda loops, log: {"polyakov": loops, "phase": np.cos(log.imag)}, "or its cosine"),
        (lambda loops, log: {"polyakov": loops, "w": np.cos(log.imag)}, "--columns w=ignore"),
        (lambda loops, log: {"polyakov": loops, "theta": log.imag}, "--columns theta=ignore"),
        (lambda loops, log: {"polyakov": loops, "logweight": log}, "--columns logweight=ignore"),
        (lambda loops, log: {"polyakov": loops, "weight": np.exp(log), "phase": log.imag}, "phase=ignore"),
        (lambda loops, log: {"polyakov": loops, "weight": np.exp(log)[:, None]}, "weight=ignore"),
    ],
)
def test_a_weight_that_may_be_misread_convicts_nothing(run, columns, said):
    verdicts = run(judge=columns(*drawn(POINT, 1)), **AT).verdicts
    assert verdicts.verdict.item() == "inconclusive" and said in verdicts.reason.item()


def test_a_phase_that_is_no_weight_needs_a_flag_in_a_history_but_not_in_a_table(run):
    loops, _ = drawn(Point(**B), 1)
    with pytest.raises(InputError, match="line 1: .*hot"):
        run(judge=pd.DataFrame({"sweep": range(len(loops)), "polyakov": loops.real, "phase": "hot"}), **B)
    for name, labels in (("phase", np.angle(loops)), ("sign", np.sign(loops.real))):
        assert run(judge={"polyakov": loops.real, name: labels}, **B).verdicts.verdict.item() == "inconclusive"
        assert is_right(run(judge={"polyakov": loops.real, name: labels}, columns=f"{name}=ignore", **B))
    assert is_right(run(judge={"polyakov": "0.2196(10)", "phase": 0.3, "weight": 2}, **B))


@pytest.mark.parametrize(
    "weight, status",
    [
        (lambda random: np.exp(2j * np.pi * random.random(24_000)), "sign_problem"),
        (lambda random: np.exp(4 * random.normal(size=24_000)), "short"),
        (lambda random: np.where(np.arange(24_000) == 20_000, np.nan, 1), "invalid"),
        (lambda random: np.zeros(24_000), "invalid"),
    ],
)
def test_weights_that_allow_no_error_get_a_status(run, weight, status):
    done = run(judge={"polyakov": drawn(POINT, 1)[0], "weight": weight(np.random.default_rng(1))}, **AT)
    assert (mine(done).status, done.verdicts.verdict.item()) == (status, "inconclusive")


def test_weights_for_only_some_rows_are_refused(run):
    loops, log = drawn(POINT, 1)
    with pytest.raises(InputError, match="only some rows"):
        run(judge=[{"polyakov": loops, "log_weight": log}, {"polyakov": loops}], **AT)


def test_each_file_may_have_its_own_normalisation(run):
    (first, one), (second, two) = (drawn(POINT, 0.5, seed=seed) for seed in (0, 1))
    files = [{"polyakov": first, "log_weight": one + 800}, {"polyakov": second, "log_weight": two}]
    assert is_right(run(judge=files, **AT))
    files[1]["polyakov"] = second + 1
    assert mine(run(judge=files, **AT)).status == "unmixed"


def uniform_angles(point, random, count=()):
    """With the logarithm of their whole weight."""
    angles = random.uniform(-np.pi, np.pi, (*count, 2, point.lattice.volume))
    z = np.exp(1j * np.stack([angles[..., 0, :], angles[..., 1, :], -angles.sum(axis=-2)]))
    loops, haar = z.sum(axis=0), abs((z[0] - z[1]) * (z[0] - z[2]) * (z[1] - z[2])) ** 2
    links = 2 * point.tau * (loops * np.roll(loops, 1, axis=-1).conj()).real
    quarks = (1 + point.h * z).prod(axis=0) * (1 + point.h_bar / z).prod(axis=0)
    return angles, (np.log(haar * quarks) + links).sum(axis=-1)


def test_weighted_configurations_give_every_observable(run):
    where = {"lattice": 2, "tau": 0.1, "kappa": 0.2, "mu": 1.2, "model": "su3_det1"}
    angles, log = uniform_angles(Point(**where), np.random.default_rng(0), (2, 40_000))
    done = run(judge={"angles": angles, "log_weight": log}, **where)
    rows = done.results.query("method == 'user' and observable in @OF_SPIN_MODELS")
    assert is_right(done) and set(rows.observable) == set(OF_SPIN_MODELS)
    assert (rows.status == "ok").all() and (rows.pull.abs() < 4.5).all() and (rows.error < 0.03).all()
    assert done.diagnostics.empty


@pytest.mark.parametrize("kind", ["angles", "measurements"])
def test_a_sampler_may_return_weights(run, monkeypatch, kind):
    def advance(point, state, step, random):
        angles, log = uniform_angles(point, random)
        loop = (np.exp(1j * angles).sum() + np.exp(-1j * angles.sum())).item()
        if kind == "angles":
            return state, {"angles": angles, "log_weight": log + 2000}
        return state, {"polyakov": loop, "weight": np.exp(log.real), "phase": log.imag}

    where = {"lattice": 1, "tau": 0, "kappa": 0.2, "mu": 1.2, "model": "su3_det1"}
    done = run(**where, methods=["exact", CustomSampler("mine", lambda *_: 0, advance)], samples=4000, tolerance=0.1)
    assert is_right(done) and 0.5 < mine(done).average_phase < 0.99
    monkeypatch.setattr(store, "MOST_SAMPLES", 1000)
    binned = analyse(done.folder, report=False)
    assert is_right(binned) and mine(binned).value == pytest.approx(mine(done).value, abs=0.01)
    if kind == "measurements" and pytest.importorskip("pyerrors"):
        assert done.pyerrors("mine")["polyakov"].value == pytest.approx(mine(done).value)


def adaptive(step, halved=False, chains=4, rows=3000, seed=0):
    """Rows come the more often the shorter their step is, and the bias is linear in the nominal step."""
    loops, haar = quadrature(24)
    sizes = step * (0.5 ** np.floor(abs(loops.real + 1)) if halved else 1 / (1 + abs(loops.real + 1)))
    probabilities = haar * np.exp(0.4 * loops.real) / sizes
    chosen = np.random.default_rng(seed).choice(len(loops), (chains, rows), p=probabilities / probabilities.sum())
    return {"polyakov": loops.real[chosen] + 4 * step, "dt": sizes[chosen]}


@pytest.mark.parametrize("halved", [False, True])
def test_a_step_that_varies_is_a_weight_and_its_runs_are_extrapolated(run, halved):
    done = run(judge=[adaptive(0.01, halved), adaptive(0.02, halved, seed=1)], **B, tolerance=0.08)
    assert is_right(done) and len(done.steps) == 2
    assert done.steps.step[1] == pytest.approx(2 * done.steps.step[0], rel=0.03)
    assert run(judge=adaptive(0.02, halved), **B).verdicts.cause.item() == "step_size"


def test_rows_at_equal_intervals_of_langevin_time_need_no_weight(run):
    loops = drawn(Point(**B), 1)[0].real
    done = run(judge={"time": np.arange(len(loops)) / 2, "dt": 0.01 / (1 + loops**2), "polyakov": loops}, **B)
    assert is_right(done) and np.isnan(mine(done).average_phase)


def test_steps_that_take_turns_or_follow_each_other_are_no_weight(run):
    loops = drawn(Point(**B), 1)[0].real
    for steps in (np.tile([0.01, 0.02], 12_000), np.repeat([0.01, 0.02], 12_000)):
        done = run(judge={"polyakov": loops, "dt": steps}, **B)
        assert list(done.steps.step) == [0.01, 0.02] and np.isnan(mine(done).average_phase)


def test_rows_at_uneven_intervals_of_langevin_time_are_weighted_by_their_step(run):
    rows = {name: values[0] for name, values in adaptive(0.001, chains=1, rows=24_000).items()}
    done = run(judge=rows | {"time": 50 * np.cumsum(rows["dt"])}, **B)
    assert is_right(done) and mine(done).average_phase == 1


@pytest.mark.long
@pytest.mark.parametrize("phase", ["1", "0.3", "0.03, too short"])
def test_weighted_errors_cover_the_exact_value_or_the_status_says_why_not(phase):
    runs = 200
    measured, statuses, pulls = calibration.coverage(calibration.CASES[phase], runs, seed=0)
    assert measured == pytest.approx(float(phase.partition(",")[0]), rel=0.2)
    if "short" in phase:
        assert statuses == {"sign_problem": runs}
    else:
        assert statuses["ok"] > 0.95 * runs and pulls.max() < 5
        assert (pulls < 1).mean() == pytest.approx(0.683, abs=4 * (0.683 * 0.317 / runs) ** 0.5)


STUCK_WEIGHTS = {
    "real": {"weight": [1, 2, 30, 400]},
    "signs that cancel": {"sign": [1, -1, 1, -1]},
    "signed": {"weight": [1, -1.1, 0.9, -0.7]},
    "complex": {"phase": np.exp(1j * np.array([0.1, 3, 1.5, -2]))},
}


@pytest.mark.parametrize("kind", STUCK_WEIGHTS)
@pytest.mark.parametrize("jitter", [0, 1e-8])
def test_a_weighted_history_that_never_moves_is_frozen(run, kind, jitter):
    loops = np.array([[0.1], [0.5], [0.9], [1.3]]) + jitter * np.random.default_rng(0).normal(size=(4, 200))
    weights = {name: np.outer(values, np.ones(200)) for name, values in STUCK_WEIGHTS[kind].items()}
    done = run(judge={"polyakov": loops, **weights}, **AT)
    assert mine(done).status == "frozen"


@pytest.mark.parametrize(
    "weight", [np.exp, np.cos, lambda angle: np.exp(1j * angle)], ids=["real", "signed", "complex"]
)
def test_a_weighted_sampler_that_never_moves_is_frozen(run, weight):
    def start(point, angles, random):
        return random.uniform(-np.pi, np.pi, angles.shape)

    def advance(point, angles, step, random):
        return angles, point.observables(angles) | {"weight": weight(3 * angles.sum())}

    done = run(**AT, methods=["exact", CustomSampler("stuck", start, advance)], samples=200)
    assert (mine(done).status, done.verdicts.advice.item()) == ("frozen", "check the sampler")


def test_chains_that_stay_at_different_phases_are_unmixed_and_not_a_sign_problem(run):
    random = np.random.default_rng(0)
    phase = np.exp(1j * random.normal(0, [[0.1], [0.1], [1.2], [1.2]], (4, 2000)))
    history = {"polyakov": random.normal(0.2, 0.1, phase.shape) + 0j, "phase": phase}
    done = run(lattice=1, tau=0, kappa=0.2, mu=0, judge=history)
    assert set(done.results.query("method != 'exact' and method != 'flux'").status) == {"unmixed"}
