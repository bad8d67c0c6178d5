"""Forms with one meaning are read as meant, and the others are refused by their cause."""

import numpy as np
import pandas as pd
import pytest
from made_up import LOOPS, POINT, A, chains_in, is_whole, rows, series

from comparison import InputError
from comparison.reading.sources import read
from reference import Lattice, Point


def test_a_correlator_of_pyerrors_is_read_and_a_matrix_of_them_is_refused_by_name():
    pyerrors = pytest.importorskip("pyerrors")
    values = [pyerrors.Obs([LOOPS + mean], ["ring"]) for mean in (1, 0.1, 0.01)]
    flags = {"lattice": Point(**A).lattice, "tau": 0.1, "kappa": 0.02, "mu": 2.0}
    for name, given, distances in (
        ("corr_pq", pyerrors.Corr(values), [0, 1, 2]),
        ("C", pyerrors.Corr(values[1:], padding=[1, 0]), [1, 2]),
    ):
        entries = read({name: given}, f"{name}=corr_pq", **flags).entries["user"]
        assert {entry.distance: entry.value for entry in entries} == {r: values[r].value for r in distances}
    matrix = pyerrors.Corr([np.array([[value] * 2] * 2) for value in values])
    with pytest.raises(InputError, match="corr_pq is a matrix of correlators"):
        read({"corr_pq": matrix}, **flags)
    with pytest.raises(InputError, match="Corr 1: give .* a dict such as"):
        read(pyerrors.Corr(values), **flags)


def test_a_posterior_is_read_by_itself():
    xarray = pytest.importorskip("xarray")
    chains = series(2, 500)
    posterior = xarray.Dataset({"polyakov": (("chain", "draw"), chains)}, {"chain": [0, 1], "draw": range(500)})
    for source in (posterior, posterior.transpose(), posterior.drop_vars(["chain", "draw"]).transpose()):
        assert is_whole(source, chains)
    with pytest.raises(InputError, match="DataArray 1: give .* a dict such as") as refusal:
        chains_in(posterior.polyakov)
    assert len(str(refusal.value)) < 200


@pytest.mark.parametrize("coloured", ["Z20000", "XFD1048576", "A900000"])
def test_a_workbooks_empty_cells_are_never_made(tmp_path, monkeypatch, coloured):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    for row in ([*A, "polyakov", "error"], [*A.values(), 0.0246, 0.0008]):
        book.active.append(row)
    book.active[coloured].fill = openpyxl.styles.PatternFill("solid", start_color="FFFF00")
    book.save(tmp_path / "book.xlsx")
    made, make = [], openpyxl.cell.Cell.__init__
    monkeypatch.setattr(openpyxl.cell.Cell, "__init__", lambda *given, **more: made.append(make(*given, **more)))
    assert read(tmp_path / "book.xlsx").entries["user"][0].value == 0.0246
    assert 0 < len(made) < 100


@pytest.mark.parametrize(
    "content, message",
    [
        ("# sweep polyakov polyakov_conj energy\n1 0.1 0.2\n 0.3\n2 0.1 0.2\n 0.3\n", "line 3: .*on one line"),
        ("observable distance value error\npolyakov 0.0100 0.0002\n", "line 3: .*with - in an empty cell"),
        ("observable,value,error,step\npolyakov,0.0100,0.0002\n", "line 3: .*Write each row whole"),
        (rows(range(10)) + "10\n" + rows(range(11, 20), header=""), "line 13: "),
    ],
)
def test_short_and_wrapped_rows_are_refused_by_their_line(saved, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(POINT + content))


@pytest.mark.parametrize(
    "content, flags, expected",
    [
        ("polyakov\n0.02(1)\n", {"lattice": Lattice((2,)), "dimension": 2}, "2x2"),
        ("# dim = 2\npolyakov\n0.02(1)\n", {"lattice": Lattice((2,))}, "2x2"),
        ("nx ny nz polyakov\n4.0 4.0 1.0 0.02(1)\n", {}, "4x4"),
        ("lattice polyakov\n[4, 4, 4] 0.02(1)\n", {}, "4x4x4"),
        ("# lattice = 4\nL polyakov\n2 0.02(1)\n", {}, None),
        ("# lattice = 4\npolyakov\n0.02(1)\n# nx = 2, ny = 2\n0.03(1)\n", {}, None),
    ],
)
def test_all_that_gives_the_lattice_must_agree(saved, content, flags, expected):
    path = saved("# tau = 0.1, kappa = 0.02, mu = 2\n" + content)
    if expected:
        assert read(path, **flags).entries["user"][0].lattice == expected
    else:
        with pytest.raises(InputError, match="two lattices are given"):
            read(path, **flags)


@pytest.mark.parametrize(
    "content, columns",
    [
        ("lattice kappa tau mu polyakov\n4 0.1 0.02 2 0.0244(8)\n", "tau=kappa kappa=tau"),
        (POINT + "P polyakov\n0.0244(8) 0.5(1)\n", "P=polyakov polyakov=ignore"),
        (POINT + "polyakov err\n# -------- ---\n\t0.0244 0.0008\n", None),
        (POINT + "| polyakov | err |\n|---|---|\n| 0.0244 | 0.0008 |\n", None),
        (POINT + "polyakov & err \\\\ \\hline\n0.0244 & 0.0008 \\\\ % note\n", None),
        (POINT + "polyakov\n0.0244 (8)\n", None),
        (POINT + "polyakov err # of the ring\n( 2.44E-02, 1.0E-04) 0.0008\n", None),
        ("# === lattice=4 tau=0.1 kappa=0.02 ===\n# mu=2  # ring\npolyakov\n0.0244 +-0.0008\n", None),
        ("# Fri Jan  1 07:42:57 UTC 2027, or 1 January 2027\n" + POINT + "polyakov\n0.0244(8)\n", None),
        (POINT + "thermalising\n" * 3000 + "polyakov\n0.0244(8)\n", None),
    ],
    ids=lambda given: str(given)[-30:],
)
def test_these_read_as_the_plain_row_does(saved, content, columns):
    found = read(saved(content), columns)
    assert found.entries["user"][0][:9] == ("4", 0.1, 0.02, 2, "polyakov", None, 0, 0.0244, 0.0008)
    assert not any(found.gathered.left_open.values())


@pytest.mark.parametrize("name", ["step size =", "time step:", "dt"])
def test_a_step_may_be_declared_in_two_words(saved, name):
    assert read(saved(f"{POINT}# {name} 0.01\npolyakov\n0.0244(8)\n")).entries["user"][0].step == 0.01


@pytest.mark.parametrize("name", ["CL + Fermi", "10 % cooled", "fast ! safe", "a ± b", "Euler (2)", '"x #y"', "#1"])
def test_a_methods_name_stays_as_it_is(saved, name):
    found = read(saved(f"{POINT}method,polyakov,err\n{name},0.0244,0.0008\n{name},0.0245,0.0008 # again\n"))
    assert found.methods == [name.strip('"')]


def test_a_step_on_a_headers_line_is_refused(saved):
    with pytest.raises(InputError, match="no header"):
        read(saved(POINT + "polyakov err # dt = 0.01\n0.0292 0.0008\n"))


def test_equal_times_add_up(run, saved):
    blocks = "".join(f"{step} 0.0244(8)\n# cpu_seconds = 12 s\n" for step in (0.01, 0.02))
    assert run(judge=saved(f"{POINT}step polyakov\n{blocks}")).verdicts.cpu_seconds.item() == 24


def test_a_count_may_overflow_and_be_an_index(saved):
    overflowed = "".join(f"{at if at < 1000 else '***'} {value}\n" for at, value in enumerate(LOOPS))
    assert is_whole(saved("# step = 100\nsweep polyakov\n" + overflowed))
    assert is_whole(saved(pd.DataFrame({"polyakov": LOOPS}).to_csv()))
    assert chains_in({"corr_pq": LOOPS[:, None], "distance": [1]}, "corr_pq(1)")
