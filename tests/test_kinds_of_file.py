"""Right results in files that are easy to misjudge. At A, polyakov is 0.024383; at B it is 0.21963."""

import json
import runpy
import unicodedata
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from comparison import CustomSampler, InputError
from comparison.reading import streams, text
from comparison.reading.sources import read
from reference import Lattice

A = {"lattice": 4, "tau": 0.1, "kappa": 0.02, "mu": 2}
B = {"lattice": 1, "tau": 0, "kappa": 0.2, "mu": 0}
TRUE = 0.024383
POINT = "# lattice = 4, tau = 0.1, kappa = 0.02, mu = 2\n"


def series(*shape, seed=0):
    return np.round(TRUE + 0.05 * lfilter([0.8], [1, -0.6], np.random.default_rng(seed).normal(size=shape)), 6)


LOOPS = series(3000)


@pytest.fixture
def saved(tmp_path):
    def saved(content, name="mine.dat"):
        if isinstance(content, dict):
            with h5py.File(tmp_path / name, "w") as file:
                file.update(content)
        else:
            (tmp_path / name).write_text(content, encoding="utf-8")
        return tmp_path / name

    return saved


def rows(counts, values=LOOPS, header="# sweep polyakov\n"):
    return header + "".join(f"{count} {values[count]}\n" for count in counts)


def chains_in(source, name="polyakov", **options):
    (chains,) = read(source, **A | {"lattice": Lattice((4,))} | options).chains.values()
    return [chain[name] for chain in chains]


def is_whole(source, expected=(LOOPS,)):
    found = chains_in(source)
    return len(found) == len(expected) and all(
        own.means == pytest.approx(values, abs=1e-7) for own, values in zip(found, expected, strict=True)
    )


@pytest.mark.parametrize(
    "names, value, error, samples, said",
    [
        ("jackknife_samples.dat", 0.0239, 0.0037, None, "100 jackknife samples"),
        ("zero_tail_25.h5", 0.0228, 0.0017, 15000, "unfilled end"),
        ("arviz_like.nc", 0.2299, 0.012, 4000, "sample_stats was not used"),
        ("attributes_per_dataset.h5", 0.0241, 0.00032, 4000, "mu=1: energy"),
        ("complex_last_axis.h5", 0.0237, 0.0037, 3000, "polyakov_imag"),
        ("many_walkers.npz", 0.0271, 0.0032, 40000, "400 chains of 100 samples"),
        ("parts_lexical.dat", 0.0237, 0.0037, 3000, "put in order, less"),
        ("restart_part1.dat restart_part2.dat", 0.0237, 0.0037, 3000, "that it repeats"),
        ("time_rounded.dat", 0.0237, 0.0037, 3000, "stands still"),
        ("fortran_wrapped.dat", 0.0151, 0.0055, 1500, "each row takes 2 lines"),
        ("pyerrors_like.json.gz", 0.0239, 0.0036, None, "a table of"),
    ],
)
def test_each_agrees(run, data, names, value, error, samples, said):
    if "pyerrors" in names:
        pytest.importorskip("pyerrors")
    flags = B if "arviz" in names else A if "pyerrors" in names else {}
    done = run(judge=[data / "inputs/misjudged" / name for name in names.split()], **flags)
    assert set(done.verdicts.verdict) == {"agrees"} and said in " ".join(done.notices.text)
    row = done.results.query("method == 'user' and observable == 'polyakov'").iloc[0]
    assert row.value == pytest.approx(value, abs=1e-4) and row.error == pytest.approx(error, rel=0.05)
    assert samples is None or row.samples == samples


BLOCKS = LOOPS.reshape(50, -1).mean(axis=1)
JACKKNIFE = (BLOCKS.sum() - BLOCKS) / 49
BOOTSTRAP = np.random.default_rng(0).choice(BLOCKS, (2000, 50)).mean(axis=1)


def test_resamples_are_declared_by_a_comment_a_column_an_attribute_or_the_flag(run, saved):
    for source, flag in (
        (saved(rows(range(2000), BOOTSTRAP, "# 2000 bootstrap samples of the mean\n# i polyakov\n"), "a"), None),
        (saved(rows(range(50), JACKKNIFE, "jackknife polyakov\n"), "b"), None),
        (saved("# resamples = jackknife\npolyakov\n" + "".join(f"{own}\n" for own in JACKKNIFE), "c"), None),
        ({"polyakov": BOOTSTRAP, "resamples": "bootstrap"}, None),
        (pd.DataFrame({"polyakov": JACKKNIFE}), "Jackknife"),
    ):
        row = run(judge=source, resamples=flag, **A).results.iloc[-1]
        assert row.value == pytest.approx(LOOPS.mean(), abs=1e-4)
        assert row.error == pytest.approx(BLOCKS.std(ddof=1) / 50**0.5, rel=0.07)
    assert run(judge={"polyakov": JACKKNIFE + 0.02}, resamples="jackknife", **A).verdicts.verdict.item() == "disagrees"
    with pytest.raises(InputError, match="did you mean jackknife"):
        run(judge={"polyakov": JACKKNIFE}, resamples="jacknife", **A)


def test_resamples_that_nothing_declares_are_not_convicted(run, saved):
    near = TRUE + 0.001 - LOOPS.mean()
    jackknife = TRUE + 0.001 + 3e-5 * np.random.default_rng(0).normal(size=200)
    for source in (
        {"polyakov": jackknife, "config": np.arange(200)},
        saved(rows(range(2000), BOOTSTRAP + near, "# sample polyakov\n")),
    ):
        verdicts = run(judge=source, **A).verdicts
        assert verdicts.verdict.item() == "inconclusive" and "--resamples" in verdicts.reason.item()
        assert run(judge=source, resamples="none", **A).verdicts.verdict.item() == "disagrees"
    far = saved(rows(range(2000), BOOTSTRAP + 0.5, "# sample polyakov\n"))
    assert run(judge=far, **A).verdicts.verdict.item() == "disagrees"


def test_an_unfilled_end_is_cut(saved, monkeypatch):
    chains = np.zeros((2, 4000))
    chains[0, :3000], chains[1, :2000] = LOOPS, LOOPS[1000:]
    assert is_whole({"polyakov": chains}, [LOOPS, LOOPS[1000:]])
    padded = {"polyakov": LOOPS, "dt": np.full(3000, 0.01), "chain": np.ones(3000), "mu": np.full(3000, 2)}
    for names in (["dt", "mu"], ["sweep", "chain", "dt"]):
        columns = padded | {"sweep": np.arange(3000)}
        assert is_whole({name: np.append(columns[name], [0] * 500) for name in ("polyakov", *names)})
    assert is_whole({"polyakov": np.append(LOOPS, [0] * 40), "sweep": np.append(np.arange(1, 3001), [0] * 40)})
    assert is_whole(saved(rows(range(3100), np.append(LOOPS, [0.0] * 100))))
    rare = np.append(np.random.default_rng(0).random(3000) < 0.02, [0] * 60)
    assert is_whole({"polyakov": rare}, [rare])
    monkeypatch.setattr(streams, "MOST_BINS", 300)
    (binned,) = chains_in({"polyakov": np.append(LOOPS, [0] * 1000)})
    assert binned.means == pytest.approx(LOOPS[: 187 * 16].reshape(-1, 16).mean(axis=1))


@pytest.mark.parametrize("stuck_at", [np.inf, 2.9])
def test_a_chain_that_runs_away_or_sticks_is_not_taken_for_unfilled(run, stuck_at):
    assert run(judge={"polyakov": np.append(LOOPS, [stuck_at] * 2000)}, **A).verdicts.verdict.item() == "inconclusive"


@pytest.mark.parametrize(
    "prose", ["bootstrap samples: 1000", "Jackknife samples are formed later by analyse.py", "errors by jackknife"]
)
def test_prose_about_resampling_leaves_a_history_as_it_is(saved, prose):
    assert is_whole(saved(f"# {prose}\n" + rows(range(1000)) + rows(range(1000, 3000), header=f"# {prose}\n")))
    assert is_whole({"polyakov": LOOPS, "resamples": 1000})


@pytest.mark.parametrize(
    "source, message",
    [
        ({"polyakov": [LOOPS[:100], LOOPS[100:]]}, "a dict for each"),
        ({"polyakov": np.ma.masked_less(LOOPS, 0)}, "masked"),
        ({"step": np.arange(3000), "time": np.arange(3000) / 10, "polyakov": LOOPS}, "counts sweeps"),
    ],
)
def test_what_cannot_be_a_history_is_refused_with_advice(source, message):
    with pytest.raises(InputError, match=message):
        chains_in(source)


def test_an_index_that_is_also_a_column():
    assert is_whole(pd.DataFrame({"sweep": range(3000), "polyakov": LOOPS}).set_index("sweep", drop=False))


def test_of_arviz_only_the_posterior_is_read(saved):
    chains, groups = series(2, 500), ("prior", "warmup_posterior", "posterior_predictive", "fit/posterior")
    others = {f"{group}/polyakov": series(2, 500, seed=1) + 1 for group in groups}
    assert is_whole(saved(others | {"posterior/polyakov": chains, "posterior/draw": np.arange(500)}), chains)
    assert is_whole(saved({"run/posterior/polyakov": chains, "run/sample_stats/energy": chains + 3}), chains)
    posterior = SimpleNamespace(variables={"polyakov": chains, "chain": [0, 1], "draw": range(500)}, attrs={})
    assert is_whole(SimpleNamespace(posterior=posterior, attrs={"tau": 0.1}), chains)


@pytest.mark.parametrize(
    "of_file, of_loop, of_energy, expected",
    [
        ({"mu": 1}, {"mu": 2}, {}, {(2, 0, "polyakov"), (1, 0, "energy")}),
        ({}, {"mu": 2}, {}, {(2, 0, "polyakov"), (2, 0, "energy")}),
        ({"mu": 2}, {"dt": 0.01}, {"dt": 0.02}, {(2, 0.01, "polyakov"), (2, 0.02, "energy")}),
    ],
)
def test_a_datasets_attributes_are_its_own(saved, of_file, of_loop, of_energy, expected):
    with h5py.File(path := saved({"polyakov": LOOPS, "energy": LOOPS}), "a") as file:
        for own, attributes in ((file, of_file), (file["polyakov"], of_loop), (file["energy"], of_energy)):
            own.attrs.update(attributes)
    chains = read(path, lattice=Lattice((4,)), tau=0.1, kappa=0.02).chains
    assert {(at.point.mu, at.step, name) for at in chains for chain in chains[at] for name in chain} == expected


def test_a_formula_with_no_value_is_named_and_a_merged_cell_holds_for_its_rows(run, data, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    with pytest.raises(InputError, match="the cell E2 holds a formula"):
        read(data / "inputs/misjudged/formula_step.xlsx")
    assert [entry.step for entry in read(data / "inputs/misjudged/merged_step.xlsx").entries["user"]] == [0.01] * 3

    def workbook(*cells, merged=()):
        book = openpyxl.Workbook()
        for row in (["My runs"], ["method", "mu", "observable", "value", "error", "dtau", "pull"], *cells):
            book.active.append(row)
        for cells in ("A1:F1", *merged):
            book.active.merge_cells(cells)
        book.save(tmp_path / "book.xlsx")
        return read(tmp_path / "book.xlsx", lattice=Lattice((4,)), tau=0.1, kappa=0.02).entries

    first, second = ["Euler", 2, "polyakov", 0.02, 0.001, 0.01, "=D3/E3"], [None, None, "energy", -0.03, 0.001, 0.02]
    assert [(entry.mu, entry.step) for entry in workbook(first, second, merged=["A3:A4", "B3:B4"])["Euler"]] == [
        (2, 0.01),
        (2, 0.02),
    ]
    for at, cell in ((1, "B3"), (3, "D3"), (4, "E3"), (5, "F3")):
        with pytest.raises(InputError, match=f"the cell {cell} holds a formula"):
            workbook([*first[:at], "=1/50", *first[at + 1 :]])


def test_a_short_row_is_not_shifted(data, saved):
    assert read(data / "inputs/misjudged/missing_last_cell.dat").entries["user"][1][6:9] == (0, 0.01, 0.0002)
    for header, row, expected in (
        ("observable distance value error sys", "polyakov - 0.0100 0.0002", (0, 0.01, 0.0002)),
        ("observable distance value error step", "polyakov 0.0100 0.0002 0.01", (0.01, 0.01, 0.0002)),
        ("observable,value,error,step", "polyakov,0.0100,0.0002", (0, 0.01, 0.0002)),
    ):
        assert read(saved(f"{POINT}{header}\n{row}\n")).entries["user"][0][6:9] == expected
    with pytest.raises(InputError, match="line 3: 4 cells"):
        read(saved(f"{POINT}observable distance value error step\ncorr_pq 1 0.0100 0.0002\n"))


def test_a_last_axis_of_two_may_be_complex(run, saved):
    parts = np.stack([series(2, 500), series(2, 500, seed=1) - TRUE], axis=-1)
    assert is_whole({"polyakov": parts}, parts[..., 0])
    with h5py.File(path := saved({"corr_pq": parts.swapaxes(0, 1)}), "a") as file:
        file["corr_pq"].attrs["__complex__"] = "1"
    assert chains_in(path, "corr_pq_imag(1)")[0].means == pytest.approx(parts[1, :, 1])
    unmarked = np.stack([LOOPS, series(3000, seed=1) - TRUE], axis=-1)
    assert run(judge={"polyakov": unmarked}, **A).verdicts.verdict.item() == "inconclusive"


@pytest.mark.parametrize("shape", [(300, 40), (100, 400), (4, 3000)])
def test_chains_and_samples_are_told_apart_in_either_order(shape):
    chains = series(*shape)
    assert is_whole({"polyakov": chains}, chains)
    assert is_whole({"polyakov": chains.T, "chain": np.arange(shape[0])}, chains)
    if shape[0] < shape[1]:
        assert is_whole({"polyakov": chains.T}, chains)


@pytest.mark.parametrize(
    "parts",
    [
        [(0, 300), (2700, 3000), (300, 2700)],
        [(0, 1000), (2000, 3000), (900, 2100)],
        [(0, 2000), (500, 1000), (1500, 3000)],
    ],
)
def test_parts_in_any_order_give_each_row_once(saved, monkeypatch, parts):
    path = saved("".join(rows(range(*part)) for part in parts))
    assert is_whole(path)
    monkeypatch.setattr(streams, "MOST_BINS", 400)
    (binned,) = chains_in(path)
    assert binned.rows == pytest.approx(3000, abs=8) and binned.means.mean() == pytest.approx(LOOPS.mean(), abs=2e-4)


def test_files_that_repeat_rows_are_one_chain_and_others_are_not(saved, monkeypatch):
    files = [saved(rows(range(*part)), str(part)) for part in ((1900, 3000), (0, 1200), (1001, 2000))]
    assert is_whole(files)
    other = series(3000, seed=1)
    assert is_whole([files[1], saved(rows(range(500, 3000), other))], [LOOPS[:1200], other[500:]])
    assert is_whole(saved(rows(range(1200)) + rows(range(1, 3000), other)), [LOOPS[:1200], other[1:]])
    monkeypatch.setattr(streams, "MOST_BINS", 200)
    assert [own.rows for own in chains_in(files)] == [pytest.approx(3000, abs=16)]


def test_a_count_may_repeat_but_chains_that_take_turns_are_not_convicted(run, saved):
    for count in (lambda at: f"{1e6 + at:.5e}", lambda at: f"{0.0004 * at:.3f}"):
        content = "# time polyakov\n" + "".join(f"{count(at)} {own}\n" for at, own in enumerate(LOOPS))
        assert is_whole(saved(content)) and not read(saved(POINT + content)).guesses["user"]
    wrong = series(3, 1000).T.ravel() + 0.1
    turns = "# sweep copy polyakov\n" + "".join(f"{at // 3} {at % 3} {own}\n" for at, own in enumerate(wrong))
    assert "NAME=chain" in run(judge=saved(turns), **A).verdicts.reason.item()
    assert run(judge=saved(turns), columns="copy=chain", **A).verdicts.verdict.item() == "disagrees"


@pytest.mark.parametrize("piece", [997, 2**23])
def test_rows_that_fortran_wrapped(saved, monkeypatch, piece):
    monkeypatch.setattr(text, "PIECE_BYTES", piece)
    wrapped = "".join(f"  {at} 1.0 2.0\n 3.0 4.0 {own}\n 5.0\n" for at, own in enumerate(LOOPS))
    assert is_whole(saved(f"# sweep a b c d polyakov energy\n{wrapped}  3000 1.0 2.0\n"))
    table = read(
        saved("# lattice tau kappa mu polyakov err\n4 0.1 0.02 2\n 0.0246 0.0008\n4 0.1 0.02 1\n 0.01 0.001\n")
    )
    assert [(entry.mu, entry.value) for entry in table.entries["user"]] == [(2, 0.0246), (1, 0.01)]
    with pytest.raises(InputError, match="line 2: 3 cells"):
        chains_in(saved("# sweep polyakov polyakov_conj energy\n1 0.1 0.2\n2 0.1 0.2\n"))


def test_the_json_of_pyerrors_in_its_other_shapes(run, tmp_path, saved):
    pyerrors = pytest.importorskip("pyerrors")
    loop, energy, *correlator = (pyerrors.Obs([LOOPS - TRUE + mean], ["ring"]) for mean in (TRUE, -0.026987, 1, 0.1))
    named = {"polyakov": loop, "corr_pq": pyerrors.Corr(correlator), "mu": 2}
    pyerrors.input.json.dump_dict_to_json(
        named, str(tmp_path / "a"), description="lattice = 4, tau = 0.1, kappa = 0.02"
    )
    entries = read(tmp_path / "a.json.gz").entries["user"]
    assert [(entry.mu, *entry[4:6]) for entry in entries] == [
        (2, "polyakov", None),
        (2, "corr_pq", 0),
        (2, "corr_pq", 1),
    ]
    pyerrors.input.json.dump_to_json([loop, energy], str(tmp_path / "b"), description=A, gz=False)
    with pytest.raises(InputError, match="--columns obs1=NAME"):
        read(tmp_path / "b.json")
    done = run(judge=tmp_path / "b.json", columns="obs1=polyakov obs2=energy")
    assert done.verdicts[["verdict", "bounded"]].values.tolist() == [["agrees", "polyakov, energy"]]
    for other in ({"polyakov": 0.0246, "error": 0.0008}, [{"sweep": 1, "polyakov": 0.1}]):
        with pytest.raises(InputError, match="JSON, but not that of pyerrors"):
            read(saved(json.dumps(other, indent=1)))


@pytest.mark.parametrize(
    "delimiter, thousands, decimal",
    [(" ", ",", "."), (";", ".", ","), (";", " ", ","), ("\t", "'", "."), (",", ",", ".")],
)
def test_a_count_with_thousands(saved, delimiter, thousands, decimal):
    counts = [f"{at:,}".replace(",", thousands) for at in range(3000)]
    cells = [
        (f'"{at}"' if delimiter in at else at, str(own).replace(".", decimal))
        for at, own in zip(counts, LOOPS, strict=True)
    ]
    assert is_whole(saved("".join(delimiter.join(row) + "\n" for row in [("sweep", "polyakov"), *cells])))


@pytest.mark.parametrize("second", [unicodedata.normalize("NFD", "Müller"), "MÜLLER", "Ｍüller"])
def test_a_name_in_two_forms_is_one(saved, second):
    lines = [f"{'Müller' if at < 1500 else second} {at} {own}\n" for at, own in enumerate(LOOPS)]
    for role in ("method", "chain"):
        assert is_whole(saved(f"{role} sweep polyakov\n" + "".join(lines)))
    table = saved(f"{POINT}method,observable,value\nMüller,polyakov,0.0246(8)\n{second},energy,-0.0271(3)\n")
    assert list(read(table).entries) == ["Müller"]


def test_a_sampler_may_hand_back_its_one_work_array(run, data):
    script = runpy.run_path(str(data / "inputs/code/one_buffer.py"))
    buffer, results = np.zeros(()), {"energy": np.zeros(())}

    def start(point, angles, random):
        buffer[()] = random.normal()
        return buffer

    def advance(point, state, step, random):
        buffer[()] = 0.8 * state + 0.6 * random.normal()
        results["energy"][()] = 0.01 * buffer
        return buffer, results

    methods = [
        CustomSampler(name, script["start"], own)
        for name, own in (("a", script["in_place"]), ("b", script["Buffered"]()))
    ]
    done = run(lattice=4, tau=0.1, kappa=0.1, mu=0, samples=2400, methods=["exact", *methods], tolerance=0.15)
    assert list(done.verdicts.verdict) == ["agrees", "agrees"]
    other = run(**A, samples=2400, methods=[CustomSampler("c", start, advance)])
    for chains in (done.series("b")["polyakov"], other.series("c")["energy"]):
        assert abs(np.corrcoef(chains[:2])[0, 1]) < 0.4


def test_valid_hdf5_is_never_called_damaged(saved):
    odd = {"polyakov": LOOPS.astype(">f8"), "sweep": np.arange(3000, dtype=">i4"), "mu": np.full(3000, 2, ">f4")}
    empty = {"polyakov": LOOPS, "energy": np.zeros(0), "nothing": h5py.Empty("f"), "group/density": np.zeros((4, 0))}
    table = {
        "rows": np.rec.fromarrays(
            [np.arange(3000), np.zeros(3000), LOOPS], [("sweep", ">i8"), ("chain", ">i2"), ("polyakov", ">f8")]
        )
    }
    for content in (odd, empty, table):
        assert is_whole(path := saved(content))
        for mode in ("r", "r+"):
            with h5py.File(path, mode):
                assert is_whole(path)


def test_a_table_past_the_limit_is_refused_before_any_row_is_parsed(saved, monkeypatch):
    monkeypatch.setattr("comparison.reading.tables.TableBlock.add", lambda *_: 1 / 0)
    for header, row in (("mu,polyakov,err\n", "2,0.0246000,0.0008000\n"), ("# mu polyakov\n", "2 0.0246000(8000)\n")):
        with pytest.raises(InputError, match="limit of 20 MB"):
            read(saved(POINT + header + row * (21_000_000 // len(row))))
