"""What we did not understand never convicts, and a file that leaves nothing open still does."""

import h5py
import numpy as np
import pandas as pd
import pytest
from made_up import LOOPS, POINT, TRUE, A, B, is_whole, series

from comparison import InputError, analyse
from comparison.reading.sources import read
from reference import Point, exact
from reference.observables import Key

C = {"lattice": 4, "tau": 0.1, "kappa": 0.1, "mu": 1}
TABLE = "observable,value,error{}\npolyakov,VALUE,0.0004{}\n"


@pytest.fixture
def files(data):
    return data / "inputs/files"


def verdict(done):
    return done.verdicts.verdict.item()


def loop_of(done):
    return done.results.query("method != 'exact' and observable == 'polyakov'").iloc[0]


@pytest.mark.parametrize(
    "content, said, settled",
    [
        (TABLE.format(",mean_step", ",0.01"), "--columns mean_step=ignore", "mean_step=ignore"),
        (TABLE.format(",Nt,x y", ",8,3"), "--columns Nt=ignore 'x y'=ignore", ["Nt=ignore", "x y=ignore"]),
        (TABLE.format(",scheme", ",Euler 0.01"), "scheme=ignore", "scheme=ignore"),
        (TABLE.format(",se", ",0.04"), "se=ignore", "se=ignore"),
        (TABLE.format("", "\nacceptance,0.7,0.1"), "acceptance=ignore", "acceptance=ignore"),
        ("# model = su3, h = 0.01\n" + TABLE.format("", ""), "h=ignore", "h=ignore"),
        ("# Euler with dt = 0.01\n" + TABLE.format("", ""), "line 2: it was not used", "unused=ignore"),
        ("# dt = 0.01, 0.02\n" + TABLE.format("", ""), "line 2: it was not used", "unused=ignore"),
        (TABLE.format("", "  # at step 0.01"), "line 3: it was not used", "unused=ignore"),
        (TABLE.format("", "\n# dt = 0.01"), "dt=ignore", "unused=ignore"),
        (TABLE.format(",step\nenergy,-0.027,0.0004,0.01", ","), "polyakov has no step", None),
        (TABLE.format(",step", ",0.0").rstrip(), "may be cut off", None),
        ("polyakov err\nVALUE +- 0.04e-2\n", "exponent", None),
    ],
)
def test_what_is_left_open_may_acquit_but_never_convicts(run, saved, content, said, settled):
    assert verdict(run(judge=saved(POINT + content.replace("VALUE", "0.0246")))) == "agrees"
    wrong = saved(POINT + content.replace("VALUE", "0.0422"))
    done = run(judge=wrong)
    assert (verdict(done), done.verdicts.cause.item()) == ("inconclusive", "given")
    assert said in done.verdicts.reason.item()
    assert analyse(done.folder, report=False).verdicts.equals(done.verdicts)
    if settled:
        assert verdict(run(judge=wrong, columns=settled)) == "disagrees"


@pytest.mark.parametrize(
    "content",
    [
        "SU(3) results, v2, of 2026-03-01 12:30\n" + TABLE.format("", ""),
        TABLE.format(",note,host", ",long run,node7"),
        TABLE.format(",tau_int,samples,status", ",4.5,1000,ok"),
        ",observable,value,error\n0,polyakov,VALUE,0.0004\n",
        TABLE.format("", "  # checked twice\n# cpu_seconds = 12"),
    ],
)
def test_words_dates_and_our_own_columns_leave_nothing_open(run, saved, content):
    assert verdict(run(judge=saved(POINT + content.replace("VALUE", "0.0422")))) == "disagrees"


def test_what_one_file_leaves_open_does_not_protect_another(run, saved):
    clean, with_more = TABLE.format(",method", ",clean"), TABLE.format(",method,x", ",other,1")
    paths = [saved(POINT + table.replace("VALUE", "0.0422"), name) for name, table in (("a", clean), ("b", with_more))]
    assert list(run(judge=paths).verdicts.verdict) == ["disagrees", "inconclusive"]


def test_prose_between_blocks_does_not_leave_the_last_declaration_in_force(saved):
    with pytest.raises(InputError, match="line 4: it may change what is declared"):
        read(saved(f"{POINT}polyakov\n0.0246(8)\n# and now at mu = 3\n0.0500(8)\n"))


def test_a_weight_under_another_name(run, files):
    done = run(judge=files / "multiplicity.csv")
    assert verdict(done) == "inconclusive" and "multiplicity=ignore" in done.verdicts.reason.item()
    done = run(judge=files / "multiplicity.csv", columns="multiplicity=weight")
    assert verdict(done) == "agrees"
    assert (loop_of(done).value, loop_of(done).error) == pytest.approx((0.2191, 0.0074), abs=1e-4)


def test_a_weight_in_an_unknown_array_a_second_count_or_rows_of_its_own(run, files, saved):
    table = pd.read_csv(files / "multiplicity.csv", comment="#")
    long = table.melt("iteration", var_name="observable")
    arrays = saved({"polyakov": table.polyakov, "extra/dwell": table.multiplicity})
    for source, name in ((arrays, "dwell"), (table.rename(columns={"multiplicity": "count"}), "count"), (long, "mult")):
        done = run(judge=source, **B, resamples="none")
        assert verdict(done) == "inconclusive" and f"--columns {name}" in done.verdicts.reason.item()


def test_bootstrap_samples_that_nothing_declares(run, files):
    done = run(judge=files / "undeclared_bootstrap.dat")
    assert verdict(done) == "inconclusive" and "--resamples bootstrap" in done.verdicts.reason.item()
    declared = run(judge=files / "undeclared_bootstrap.dat", resamples="bootstrap")
    assert verdict(declared) == "agrees" and declared.verdicts.pull.abs().item() == pytest.approx(2.3, abs=0.1)
    assert verdict(run(judge=files / "undeclared_bootstrap.dat", resamples="none")) == "disagrees"


@pytest.mark.parametrize(
    "shape, spread, miss, expected",
    [
        ((4, 500), 0.3, 0.4, "inconclusive"),
        ((100_000,), 0.01, 0.02, "inconclusive"),
        ((200,), 2e-4, 0.005, "inconclusive"),
        ((4000,), 0.05, 0.5, "disagrees"),
    ],
)
def test_rows_with_no_autocorrelation_are_resamples_only_if_that_explains_the_miss(run, shape, spread, miss, expected):
    assert (
        verdict(run(judge={"polyakov": np.random.default_rng(0).normal(TRUE + miss, spread, shape)}, **A)) == expected
    )


def test_a_phase_that_is_a_label(run, files):
    done = run(judge=files / "phase_is_a_label.dat")
    assert verdict(done) == "inconclusive" and "phase=ignore" in done.verdicts.reason.item()
    assert analyse(done.folder, report=False).verdicts.equals(done.verdicts)
    assert verdict(run(judge=files / "phase_is_a_label.dat", columns="phase=ignore")) == "agrees"
    assert verdict(run(judge=files / "phase_is_a_label.dat", columns="phase=phase")) == "disagrees"


@pytest.mark.parametrize(
    "name, label", [("sign", lambda high: np.where(high, -1, 1)), ("phase", lambda high: 2 * high)]
)
def test_a_label_of_another_kind_protects_only_a_right_history(run, name, label):
    loops = series(4, 5000)
    source = {"polyakov": loops + 0j, name: label(loops > 0.08)}
    assert verdict(run(judge=source, **A)) == "inconclusive"
    assert verdict(run(judge=source | {"polyakov": loops + 0.2 + 0j}, **A)) == "disagrees"


def test_values_that_were_drawn_with_replacement(run, files):
    random = np.random.default_rng(0)
    chains, twice = random.choice(LOOPS[:400], (3, 2000)), np.tile(random.normal(TRUE, 0.05, 1000), 2)
    for source in (files / "drawn_with_replacement.dat", {"polyakov": chains}, {"polyakov": twice}):
        done = run(judge=source, **A)
        assert (verdict(done), loop_of(done).status) == ("inconclusive", "repeated")


def test_rounding_rejections_and_discrete_states_are_no_drawing(run):
    random = np.random.default_rng(0)
    states = random.normal(size=200)[np.minimum(199, random.geometric(0.05, 6000))]
    three_digits = np.array([float(f"{value:.3g}") for value in series(20_000)])
    for loops in (LOOPS.round(3), three_digits, np.repeat(LOOPS, 3), states):
        assert loop_of(run(judge={"polyakov": loops}, **A)).status == "ok"


def test_a_stuck_chain_with_noise_from_rounding(run, files):
    random = np.random.default_rng(0)
    last_digit, at_zero = 0.0310 + 1e-4 * random.integers(2, size=2000), 1e-16 * random.normal(size=(2, 1000))
    for source in (files / "nearly_constant.npz", {"polyakov": last_digit}, {"polyakov": at_zero}):
        done = run(judge=source, **A)
        assert (verdict(done), loop_of(done).status) == ("inconclusive", "frozen")
    assert loop_of(run(judge={"polyakov": 1e-7 * LOOPS}, **A)).status == "ok"


def test_an_array_gives_the_distances(run, files, saved):
    assert verdict(run(judge=files / "distance_coordinate.nc", **C)) == "agrees"
    true = exact.solve(Point(**C)).values
    correlator = np.dstack([series(2, 2000, seed=r) - TRUE + true[Key("corr_pq", r)] for r in (2, 0)])
    for source in (
        {"corr_pq": correlator, "r": np.array([2.0, 0.0])},
        saved({"posterior/corr_pq": correlator, "posterior/corr_pq_dim_0": [2, 0]}),
    ):
        found = run(judge=source, **C).results.query("method == 'user'")
        assert list(found.distance) == [2, 0] and (found.pull.abs() < 4.5).all() and (found.error < 0.01).all()
    assert verdict(run(judge={"corr_pq": correlator, "x": np.array([2, 0])}, **C)) == "inconclusive"
    assert verdict(run(judge={"corr_pq": correlator, "r": np.array([0, 2])}, **C)) == "disagrees"


def test_an_error_that_pyerrors_did_not_store(run, files, tmp_path):
    pyerrors = pytest.importorskip("pyerrors")
    done = run(judge=files / "pyerrors_slow_mode.json.gz", **C)
    assert verdict(done) == "inconclusive" and "gamma_method" in done.verdicts.reason.item()
    loop = pyerrors.input.json.load_json(str(files / "pyerrors_slow_mode.json.gz"), verbose=False)
    pyerrors.input.json.dump_dict_to_json({"polyakov": loop}, str(tmp_path / "near"))
    pyerrors.input.json.dump_dict_to_json({"polyakov": loop + 0.05}, str(tmp_path / "far"))
    sources = {"polyakov": loop}, tmp_path / "near.json.gz", tmp_path / "far.json.gz"
    assert [verdict(run(judge=source, **C)) for source in sources] == ["inconclusive", "inconclusive", "disagrees"]
    loop.gamma_method()
    assert verdict(run(judge={"polyakov": loop}, **C)) == "disagrees"


def test_an_unwritten_tail_is_cut(run, files, tmp_path):
    done = run(judge=files / "fill_value.nc")
    assert verdict(done) == "agrees" and "unfilled end" in " ".join(done.notices.text)
    with h5py.File(tmp_path / "own.h5", "w") as file:
        file.create_dataset("polyakov", (4000,), "f4", fillvalue=-999)[:3000] = LOOPS
    with h5py.File(tmp_path / "attribute.nc", "w") as file:
        file["polyakov"] = np.append(LOOPS, [1e20] * 500)
        file["polyakov"].attrs["_FillValue"] = [1e20]
    exported = {"polyakov": np.append(LOOPS, [9.969209968386869e36] * 9).astype("f4")}
    assert is_whole(tmp_path / "own.h5") and is_whole(tmp_path / "attribute.nc") and is_whole(exported)


def test_a_row_of_weight_zero_may_hold_anything(run, files):
    done = run(judge=files / "nan_at_zero_weight.dat")
    assert verdict(done) == "agrees" and loop_of(done).value == pytest.approx(0.0237, abs=1e-4)
    weights = np.arange(3000) % 50 > 0
    expected = loop_of(run(judge={"polyakov": LOOPS, "weight": weights}, **A)).value
    for junk in (np.inf, complex(np.nan, np.nan)):
        spoilt = {"polyakov": np.where(weights, LOOPS, junk), "weight": weights}
        assert loop_of(run(judge=spoilt, **A)).value == pytest.approx(expected, rel=1e-12)


def test_a_quoted_cell_may_go_on_over_lines(files, saved):
    assert list(read(files / "quoted_newline.csv").entries) == ["Euler scheme second line", "Euler scheme"]
    for separator, name in ((";", 'a ""b""\n# c\nd'), ("\t", "a\nmu = 1")):
        lines = [["polyakov", "method"], ["0.0246(8)", "first"], ["0.0246(8)", f'"{name}"'], ["0.0246(8)", "last"]]
        found = read(saved(POINT + "".join(separator.join(line) + "\n" for line in lines))).entries
        assert list(found) == ["first", name.replace('""', '"').replace("\n", " "), "last"]


def test_a_coupling_in_prose_is_not_used_and_its_line_is_named(saved):
    with pytest.raises(InputError, match="nothing gives mu.*line 2: it was not used"):
        read(saved("# lattice = 4, tau = 0.1, kappa = 0.02\n# a run at mu = 2\npolyakov\n0.0246(8)\n"))


@pytest.mark.parametrize("title", ["abs_P dabs_P", "energy"])
def test_a_title_within_a_block_may_head_other_things(run, saved, title):
    path = saved(f"{POINT}# polyakov err\n0.0244 0.0008\n# mu = 1\n# {title}\n0.5 0.0008\n")
    assert list(run(judge=path).verdicts.verdict) == ["agrees", "inconclusive"]


def test_a_declaration_that_meets_no_rows_is_left_open(run, saved):
    path = saved({"polyakov": LOOPS + 0.05, "parameters/dt": 0.01})
    assert "--columns dt=ignore" in run(judge=path, **A).verdicts.reason.item()
    assert verdict(run(judge=path, **A, columns="dt=ignore")) == "disagrees"


def test_columns_may_share_a_name_or_be_as_many_as_the_rows(run, saved, tmp_path):
    cells = [[0.0244, 0.001, -0.027, 0.002]] * 4
    np.save(tmp_path / "square.npy", cells)
    frame = pd.DataFrame(cells, columns=["polyakov", "err", "energy", "err"])
    for source, columns in ((tmp_path / "square.npy", list(frame)), (frame, None), (frame, "3=energy")):
        rows = run(judge=source, columns=columns, **A).results.query("method == 'user'")
        assert rows[["value", "error"]].to_numpy().ravel().tolist() == cells[0]
    wrong = saved(POINT + "polyakov,err,plaq,err\n0.05,0.001,0.6,0.1\n")
    assert "--columns plaq=ignore 4=ignore" in run(judge=wrong).verdicts.reason.item()
    assert verdict(run(judge=wrong, columns="plaq=ignore 4=ignore")) == "disagrees"
