"""Tables as people bring them. At the ring of 4 used here, polyakov is 0.024383 and energy is -0.026987."""

import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from comparison import InputError, analyse, load
from comparison.reading.sources import read

FLAGS = {"lattice": 4, "tau": 0.1, "kappa": 0.02, "mu": 2}
HEAD = "lattice,tau,kappa,mu,observable,value,error"
AT = "4,0.1,0.02,2"


@pytest.fixture
def judged(run, tmp_path):
    def judged(content, **options):
        (tmp_path / "mine.txt").write_text(content)
        return run(judge=tmp_path / "mine.txt", **options)

    return judged


def notices(done):
    return " | ".join(done.notices.query("kind == 'notice'").text)


@pytest.mark.parametrize(
    "name, verdicts, said",
    [
        ("misread/header_added_later.dat", ["disagrees", "agrees"], ""),
        ("misread/old_header_commented.dat", ["agrees"], "line 1: not data"),
        ("misread/step_named_dtau.csv", ["inconclusive"], "step size"),
        ("misread/rounded_value.csv", ["inconclusive"], "rounding"),
        ("misread/complex_value_imag.csv", ["disagrees"], "polyakov_imag is 0.30000(80) against 0"),
        ("misread/cut_last_step.csv", ["inconclusive"], "line 3: the file ends in the middle of this row"),
        ("misread/shared_exponent.csv", ["inconclusive"], "exponent may be meant for its value too"),
        ("misread/method_hash.csv", ["disagrees", "agrees"], ""),
        ("misread/float32_couplings.csv", ["agrees"], ""),
        ("ordinary/nan_row.csv", ["agrees", "inconclusive"], "polyakov is not finite"),
        ("ordinary/extra_observable.csv", ["agrees"], "not used: acceptance"),
        ("misread/two_seeds.csv", ["agrees"], "combined"),
        ("misread/timeseries.csv", ["inconclusive"], "too few"),
    ],
)
def test_the_verdicts_on_files_that_are_easy_to_misread(run, data, name, verdicts, said):
    done = run(judge=data / "inputs" / name)
    assert list(done.verdicts.verdict) == verdicts
    assert said in notices(done) + " ".join(done.verdicts.reason)
    assert "--budget" not in " ".join(done.verdicts.reason)
    assert load(done.folder).notices.equals(done.notices)
    assert analyse(done.folder, report=False).verdicts.equals(done.verdicts)


@pytest.mark.parametrize(
    "name, message, cure",
    [
        ("misread/log_step_two.csv", "counts sweeps", None),
        ("refused/L_column.csv", "--dimension 3", {"dimension": 1}),
        ("refused/Ns_column.csv", "1 for rings", {"columns": "Ns=lattice"}),
        ("refused/pandas_to_string.txt", "name all columns", {"columns": "- " + HEAD}),
        ("refused/pandas_index_space.dat", "name all columns", {"columns": "- " + HEAD}),
        ("refused/h_column.csv", "NAME=kappa.*h=ignore", {"columns": {"h": "kappa"}}),
        (
            "refused/wide_no_header.dat",
            "--columns",
            FLAGS | {"tau": None, "columns": "tau energy err - - polyakov err - -"},
        ),
    ],
)
def test_a_refusal_shows_what_settles_it(run, data, name, message, cure):
    with pytest.raises(InputError, match=message):
        run(judge=data / "inputs" / name)
    if cure:
        assert len(run(judge=data / "inputs" / name, **cure).verdicts) == 1


def test_every_ordinary_file_is_read(data):
    paths = list((data / "inputs/ordinary").iterdir())
    assert len(paths) == 24
    for path in paths:
        (first, *_) = read(path).entries["user"]
        assert first[1:5] == (0.1, 0.02, 2, "polyakov"), path.name
        assert first.lattice == ("2x2x2" if "tuple" in path.name else "4")
        expected = {"arviz_summary": (0.025, 0.001), "stat_sys": (0.0246, np.hypot(8e-4, 5e-4))}
        assert (first.value, first.error) == pytest.approx(expected.get(path.stem, (0.0246, 0.0008))), path.name
    assert read(data / "inputs/misread/lattice_with_dim.csv").entries["user"][0].lattice == "2x2x2"


@pytest.mark.parametrize(
    "content, message",
    [
        (f"{HEAD},scheme\n{AT},polyakov,0.0283,0.0004,a\n{AT},polyakov,0.0246,0.0004,b\n", "scheme.*NAME=method"),
        (f"{HEAD},sweep\n{AT},polyakov,0.0283,0.0004,10\n{AT},polyakov,0.0246,0.0003,20\n", "line 3.*sweep.*NAME=run"),
        (f"{HEAD[:-5]}sd\n{AT},polyakov,0.0283,0.4\n", "sd=error"),
        (f"{AT},polyakov,0.09,0.0004\n{HEAD}\n{AT},energy,-0.027,0.0004\n", "line 1: no header"),
        (f"{HEAD},model\n{AT},polyakov,0.0246,0.0004,B\n", "line 2: unknown model"),
        ("# lattice=4 tau=0.1 kappa=0.02 mu = 1, 2\npolyakov\n0.0246(8)\n", "line 1: it was not used"),
        (
            "# lattice=4 tau=0.1 kappa=0.02\n# mu energy err\n2 -0.0271 0.0003\n# mu chi dchi\n1 1.02 0.01\n",
            "line 5: no column .* gives values",
        ),
        (
            "# lattice=4 tau=0.1 kappa=0.02\nmu,err,polyakov,err,energy\n2,0.0008,0.0246,0.0001,-0.027\n",
            "an error is missing",
        ),
        ("it P Pbar\n1 0.1 0.2\n", "--columns pbar=polyakov"),
    ],
)
def test_what_has_no_best_reading_is_refused(judged, content, message):
    with pytest.raises(InputError, match=message):
        judged(content)


def test_a_row_is_not_taken_for_couplings_because_of_one_cell(judged):
    done = judged(f"method,{HEAD}\ndt=0.01,{AT},polyakov,0.0246,0.0008\ndt=0.02,{AT},polyakov,0.0446,0.0008\n")
    assert list(done.verdicts.verdict) == ["agrees", "disagrees"]


@pytest.mark.parametrize("offset", [0, 0.02], ids=["right", "wrong"])
@pytest.mark.parametrize("error, cause, said", [("inf", "given", "not finite"), ("1e-200", "step_size", "not follow")])
def test_steps_with_absurd_errors_neither_acquit_nor_convict(judged, offset, error, cause, said):
    def verdict(error):
        rows = "".join(f"{AT},polyakov,{0.024383 + offset + step},{error},{step}\n" for step in (0.01, 0.02, 0.04))
        return judged(f"{HEAD},step\n{rows}").verdicts.iloc[0]

    absurd = verdict(error)
    assert (absurd.verdict, absurd.cause) == ("inconclusive", cause)
    assert said in absurd.reason
    assert verdict("1e-4").verdict == ("disagrees" if offset else "agrees")


def test_a_flag_fills_in_and_never_overrules(judged):
    assert list(judged("polyakov err\n0.0246 0.0008\n", **FLAGS).verdicts.verdict) == ["agrees"]
    with pytest.raises(InputError, match="--tau contradicts"):
        judged(f"{HEAD}\n{AT},polyakov,0.0246,0.0008\n", tau=0.2)
    with pytest.raises(InputError, match="renames q"):
        judged(f"{HEAD}\n{AT},polyakov,0.0246,0.0008\n", columns="q=kappa")


def test_renaming_an_observable_renames_its_error_and_its_parts(judged):
    done = judged(
        "ReP dReP ImP dImP E E_err\n0.0246 0.0008 0.001 0.002 -0.0271 0.0003\n",
        columns=["P=polyakov", "E=energy"],
        **FLAGS,
    )
    rows = done.results.query("method == 'user'")
    assert dict(zip(rows.observable, rows.error, strict=True)) == {
        "polyakov": 8e-4,
        "polyakov_imag": 2e-3,
        "energy": 3e-4,
    }


def test_repeated_runs_must_agree_and_keep_their_systematic_error(judged):
    def both(second):
        return judged(f"seed,polyakov\n1,0.0246(8)(20)\n2,{second}(8)(20)\n", **FLAGS)

    assert both("0.0240").results.error.iloc[-1] == pytest.approx(np.hypot(8e-4 / 2**0.5, 2e-3))
    assert "runs disagree" in both("0.0400").verdicts.reason.item()


def test_several_files_with_blocks_and_a_workbook(run, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    for row in (["Ring of 4"], ["tau", 0.1], [], [None, "μ", "polyakov", "error", "note"], [None, 1, 0.0122, 0.0008]):
        book.active.append(row)
    book.create_sheet("remarks").append(["Ask about the cooling"])
    book.save(tmp_path / "a.xlsx")
    (tmp_path / "b.dat").write_text("# tau: 0.1\n# mu = 2\n# polyakov\n0.0246(8)\n\n# mu = 3\n# energy\n0.5000(8)\n")
    done = run(judge=[tmp_path / "a.xlsx", tmp_path / "b.dat"], lattice=4, kappa=0.02)
    assert dict(zip(done.verdicts.mu, done.verdicts.verdict, strict=True)) == {1: "agrees", 2: "agrees", 3: "disagrees"}
    assert "[remarks]" in " ".join(done.notices.source)


def test_frames_and_the_values_of_pyerrors(run):
    frame = pd.DataFrame({"mu": [2.0], "polyakov": [0.0246 + 0.0001j], "polyakov_err": [0.0008]}).set_index("mu")
    assert list(run(judge=frame, **FLAGS | {"mu": None}).verdicts.verdict) == ["agrees"]
    pyerrors = pytest.importorskip("pyerrors")
    random = np.random.default_rng(0)
    loop, part = (pyerrors.Obs([mean + 0.03 * random.normal(size=900)], ["ring"]) for mean in (0.024383, 0.1))
    done = run(judge={"polyakov": loop}, **FLAGS)
    assert list(done.verdicts.verdict) == ["agrees"]
    assert done.results.error.iloc[-1] == pytest.approx(0.001, rel=0.2)
    assert not hasattr(loop, "e_dvalue")
    rows = [
        FLAGS | {"method": "complex", "polyakov": pyerrors.CObs(loop, part)},
        FLAGS | {"method": "real", "polyakov": loop},
    ]
    assert list(run(judge=rows).verdicts.verdict) == ["disagrees", "agrees"]


def test_the_terminal_and_the_report_say_how_a_file_was_read(tmp_path):
    (tmp_path / "mine.csv").write_text("My run\nmu,P,P_err,accepted,方法\n2,0.0246,0.0008,0.7,甲乙\n")
    command = "-m comparison.run --judge mine.csv --columns P=polyakov 方法=method --lattice 4 --tau 0.1 --kappa 0.02"
    done = subprocess.run([sys.executable, *shlex.split(command)], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "runs/judge-mine/report.html").read_text()
    for phrase in (
        "line 1: not data",
        "not used: accepted",
        "mu=2, step size: none",
        "a table of mu, method, polyakov, error polyakov",
    ):
        assert phrase in done.stderr and phrase in page
    from reports.figures.fonts import covering

    assert ("No font on this machine has" in done.stderr) == ("No font" in page) == bool(covering("甲乙")[1])
    assert covering("Müller \U0010fffd") == (["DejaVu Sans"], "\U0010fffd")
