"""Right results in text files and workbooks that are easy to misjudge."""

import runpy
import unicodedata

import numpy as np
import pytest
from made_up import LOOPS, POINT, A, B, chains_in, is_whole, rows, series

from comparison import CustomSampler, InputError, analyse
from comparison.reading import streams
from comparison.reading.sources import read
from reference import Lattice


@pytest.mark.parametrize(
    "names, value, error, samples, said",
    [
        ("jackknife_samples.dat", 0.0239, 0.0037, None, "100 jackknife samples"),
        ("zero_tail_25.h5", 0.0228, 0.0017, 15000, "unfilled end"),
        ("arviz_like.nc", 0.2299, 0.012, 4000, "a history of"),
        ("attributes_per_dataset.h5", 0.0241, 0.00032, 4000, "a history of energy"),
        ("complex_last_axis.h5", 0.0237, 0.0037, 3000, "a history of polyakov"),
        ("many_walkers.npz", 0.0271, 0.0032, 40000, "a history"),
        ("parts_lexical.dat", 0.0237, 0.0037, 3000, "put in order, less"),
        ("restart_part1.dat restart_part2.dat", 0.0237, 0.0037, 3000, "that it repeats"),
        ("time_rounded.dat", 0.0237, 0.0037, 3000, "several rows have one count"),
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


@pytest.mark.parametrize("name", ["fortran_wrapped.dat", "missing_last_cell.dat"])
def test_rows_that_are_not_whole_are_refused(data, name):
    with pytest.raises(InputError, match="line 3: .*Write each row whole and on one line"):
        read(data / "inputs/misjudged" / name)


def test_a_formula_with_no_value_is_named_and_a_merged_cell_holds_for_its_rows(run, data, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    with pytest.raises(InputError, match="line 2: .*a formula with no stored value"):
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
    for at in (1, 3, 4, 5):
        with pytest.raises(InputError, match="line 3: .*a formula with no stored value"):
            workbook([*first[:at], "=1/50", *first[at + 1 :]])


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
    assert [chain.rows for chain in chains_in(files)] == [pytest.approx(3000, abs=16)]


def test_a_count_may_repeat_but_chains_that_take_turns_are_not_convicted(run, saved):
    for count in (lambda at: f"{1e6 + at:.5e}", lambda at: f"{0.0004 * at:.3f}"):
        content = "# time polyakov\n" + "".join(f"{count(at)} {loop}\n" for at, loop in enumerate(LOOPS))
        assert is_whole(saved(content))
    wrong = series(3, 1000).T.ravel() + 0.1
    turns = "# sweep copy polyakov\n" + "".join(f"{at // 3} {at % 3} {loop}\n" for at, loop in enumerate(wrong))
    assert "NAME=chain" in run(judge=saved(turns), **A).verdicts.reason.item()
    assert run(judge=saved(turns), columns="copy=chain", **A).verdicts.verdict.item() == "disagrees"


@pytest.mark.parametrize(
    "delimiter, thousands, decimal",
    [(" ", ",", "."), (";", ".", ","), (";", " ", ","), ("\t", "'", "."), (",", ",", ".")],
)
def test_a_count_with_thousands(saved, delimiter, thousands, decimal):
    counts = [f"{at:,}".replace(",", thousands) for at in range(3000)]
    cells = [
        (f'"{at}"' if delimiter in at else at, str(loop).replace(".", decimal))
        for at, loop in zip(counts, LOOPS, strict=True)
    ]
    assert is_whole(saved("".join(delimiter.join(row) + "\n" for row in [("sweep", "polyakov"), *cells])))


@pytest.mark.parametrize("second", [unicodedata.normalize("NFD", "Müller"), "MÜLLER", "Ｍüller"])
def test_a_name_in_two_forms_is_one(saved, second):
    lines = [f"{'Müller' if at < 1500 else second} {at} {loop}\n" for at, loop in enumerate(LOOPS)]
    for role in ("method", "chain"):
        assert is_whole(saved(f"{role} sweep polyakov\n" + "".join(lines)))
    table = saved(f"{POINT}method,observable,value\nMüller,polyakov,0.0246(8)\n{second},energy,-0.0271(3)\n")
    assert list(read(table).entries) == ["Müller"]


@pytest.mark.long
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

    mine = CustomSampler("b", script["start"], script["Buffered"]())
    done = run(lattice=4, tau=0.1, kappa=0.1, mu=0, samples=4800, methods=["exact", mine], tolerance=0.15)
    assert list(done.verdicts.verdict) == ["agrees"]
    assert "pass" in set(done.diagnostics.result) and "fail" not in set(done.diagnostics.result)
    assert analyse(done.folder, report=False).results.equals(done.results)
    other = run(**A, samples=2400, methods=[CustomSampler("c", start, advance)])
    for chains in (done.series("b")["polyakov"], other.series("c")["energy"]):
        assert abs(np.corrcoef(chains[:2])[0, 1]) < 0.4
