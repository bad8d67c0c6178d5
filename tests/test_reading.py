"""Results and study files as people save them."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from comparison import InputError, analyse, load
from comparison.planning.files import as_toml, built_in_names, read_study
from comparison.planning.study import Study
from comparison.reading import numerals, tables
from comparison.reading.sources import read
from reference import Point, exact
from reference.notation import with_error
from reference.observables import Key

HEADER = "method,lattice,tau,kappa,mu,observable,distance,value,error\n"
CLEAN = HEADER + "Müller,4x4x4,0.125,0.02,1,polyakov,,0.2416,0.0011\nMüller,4x4x4,0.125,0.02,1,corr_pq,2,1.5,0.0012\n"
STUDY = 'title = "Müller"\nlattice = "4x4x4"\ntau = 0.125\nkappa = 0.02\nmu = [0, 1]\nmethods = ["flux"]\n'


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "mine.txt"

    def saved(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return saved


def read_results(path):
    return {name: [entry[:11] for entry in entries] for name, entries in read(path).entries.items()}


ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
FORMS = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",,", ",-,").replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "a NumPy header": "# " + CLEAN.replace(",,", ",nan,").replace(",", " "),
    "a title and comments": "My runs, tau and mu\n\n# note\n" + CLEAN + "% more\n",
    "empty rows": CLEAN.replace("\n", "\n,,,,,,,,\n\n"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "capitals": CLEAN.upper().replace("MÜLLER", "Müller"),
    "Greek": CLEAN.replace("tau,kappa,mu", "τ,κ,µ"),
    "Fortran exponents": CLEAN.replace("0.0012", "1.2D-3"),
    "errors in brackets": re.sub(r",0\.00(\d+)\n", r"(\1)\n", CLEAN.replace(",error", "").replace("1.5", "1.5000")),
    "powers": CLEAN.replace("4x4x4", "4^3"),
    "a separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "a comment in another code page": "# Петля Полякова\n".encode("cp1251") + CLEAN.encode("cp1252"),
    "no last line end": CLEAN.rstrip(),
    "every cell quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "a Markdown table": re.sub(r"(?m)^(.+)$", r"| \1 |", CLEAN.replace(",", " | ")).replace("\n", "\n|---|---|\n", 1),
    "two files joined": CLEAN + CLEAN,
    "trailing commas": CLEAN.replace("\n", ",,\n"),
} | {encoding: CLEAN.encode(encoding) for encoding in ENCODINGS}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_file(saved, form):
    assert read_results(saved(FORMS[form])) == {
        "Müller": [
            ("4x4x4", 0.125, 0.02, 1, "polyakov", None, 0, 0.2416, 0.0011, "ok", "su3"),
            ("4x4x4", 0.125, 0.02, 1, "corr_pq", 2, 0, 1.5, 0.0012, "ok", "su3"),
        ]
    }


@pytest.mark.parametrize(
    "content, message",
    [
        (CLEAN.replace("tau", "beta"), "line 2.*beta.*2·tau"),
        (CLEAN.replace("kappa", "h"), "line 2: nothing gives kappa.*NAME=kappa.*h=ignore"),
        (CLEAN.replace("0.2416", "0,2416"), "line 2.*decimal comma"),
        (CLEAN.replace("1.5", '"1,500"'), "line 3.*ambiguous"),
        (CLEAN.replace("0.2416", "none of it"), "line 2.*none of it"),
        (CLEAN.replace("0.0011", "-0.0011"), "line 2.*negative"),
        (CLEAN.replace("0.0011", ""), "line 2.*error is missing"),
        (CLEAN.replace("0.2416", "0.2416(50)"), "line 2.*not the one in brackets"),
        (CLEAN.replace("polyakov", "polyakow").replace("corr_", "cor"), "observables that we know.*polyakow=ignore"),
        (CLEAN.replace("corr_pq,2", "corr_pq,3"), "line 3.*up to half the lattice"),
        (CLEAN.replace("0.125", "-0.125"), "line 2.*tau"),
        (CLEAN.replace("Müller", '"Müller', 1), "line 2.*quotes"),
        (CLEAN.replace("Müller", "Петля").encode("cp1251"), "line 2.*code page"),
        (CLEAN.encode() + b"# caf\xe9 au lait\n", "line 2.*code page"),
        (HEADER, "no header with rows"),
        ("", "no header"),
        (b"PK\x03\x04", "not a zip file"),
        (b"\xd0\xcf\x11\xe0" + bytes(range(256)), "a workbook as .xlsx"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_results(saved(content))


def test_a_name_may_have_three_accented_letters_in_a_row(saved):
    assert read(saved(CLEAN.replace("Müller", "þýðing"))).methods == ["þýðing"]


def test_a_table_past_the_limit_of_rows_is_refused(saved, monkeypatch):
    monkeypatch.setattr(tables, "MOST_LINES", 100)
    assert read_results(saved("\n" * 97 + CLEAN))
    with pytest.raises(InputError, match="limit of 100 rows"):
        read_results(saved("\n" * 98 + CLEAN))


@given(st.integers(0, len(CLEAN)), st.integers(0, 5), st.text(max_size=6))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(saved, place, cut, inserted):
    try:
        assert read_results(saved(CLEAN[:place] + inserted + CLEAN[place + cut :]))
    except InputError as error:
        assert "mine.txt" in str(error)


@pytest.mark.parametrize(
    "written", ["1,234.5", "1.234,5", "1 234,5", "１２３４．５", "1.2345×10^3", "1.2345·10³", "2469/2"]
)
def test_grouped_and_wide_digits(written):
    assert numerals.number(written) == 1234.5


@given(st.floats(-1e4, 1e4), st.floats(1e-2, 1e3))
def test_printed_values_read_back(value, error):
    read_value, read_error, *_ = numerals.parts(with_error(value, error))[0]
    assert read_value == pytest.approx(value, abs=0.06 * error)
    assert read_error == pytest.approx(error, rel=0.06)


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from("eEdD"), st.sampled_from(".,"))
def test_numbers_read_back(value, exponent, mark):
    assert numerals.number(f"{value:.17e}".replace("e", exponent).replace(".", mark)) == value


@pytest.mark.parametrize(
    "content",
    [STUDY.encode(encoding) for encoding in ENCODINGS]
    + [
        STUDY.replace("\n", "\r\n"),
        STUDY.upper().replace("MÜLLER", "Müller"),
        STUDY.replace("4x4x4", "4^3").replace("0.02", '"2D-2"'),
    ],
)
def test_study_files_in_every_form(saved, content):
    assert Study.of(read_study(saved(content))) == Study.of(read_study(saved(STUDY)))


@pytest.mark.parametrize("name", built_in_names())
def test_a_resolved_study_repeats_the_study(saved, name):
    study = Study.of(read_study(name))
    assert Study.of(read_study(saved(as_toml(study)))) == study


@given(
    st.dictionaries(
        st.sampled_from(["lattice", "tau", "mu", "methods", "samples", "expect", "scan", "seed", "steps"]),
        st.recursive(
            st.floats() | st.integers() | st.text(max_size=4) | st.booleans(),
            lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=4), inner, max_size=2),
            max_leaves=3,
        ),
        max_size=2,
    )
)
def test_any_settings_make_a_study_or_a_message(settings):
    try:
        assert Study.of({"lattice": 4, "tau": 0, "kappa": 0, "mu": 0} | settings).scan
    except InputError as error:
        assert str(error)


def test_judging_extrapolates_steps_and_keeps_users_rows_apart_from_ours(run, saved):
    truth = exact.solve(Point(4, 0.1, 0.02, 2)).values[Key("polyakov")]
    rows = [("exact", 0, 0.1), ("@one step", 0.01, 0.1), ("zero error", 0, 0)]
    rows += [
        (name, step, 0.1 * (step / 0.04) ** power)
        for name, power in (("linear", 1), ("square", 2))
        for step in (0.01, 0.02, 0.04)
    ]
    lines = [
        f"{name},4,0.1,0.02,2,polyakov,{truth + bias},{0.001 * (name != 'zero error')},{step or ''}\n"
        for name, step, bias in rows
    ]
    done = run(judge=saved("method,lattice,tau,kappa,mu,observable,value,error,step\n" + "".join(lines)))
    assert dict(zip(done.verdicts.method, done.verdicts.verdict, strict=True)) == {
        "user:exact": "disagrees",
        "@one step": "inconclusive",
        "zero error": "inconclusive",
        "linear": "agrees",
        "square": "agrees",
    }
    assert "\n'@one step," in (done.folder / "verdicts.csv").read_text()
    for again in (load(done.folder), analyse(done.folder, report=False)):
        assert again.verdicts.equals(done.verdicts)


def test_our_own_results_can_be_judged_but_not_overwritten(run):
    first = run(lattice=4, tau=0.02, kappa=0.02, mu=1, methods=["exact", "series"])
    assert list(run(judge=first.folder / "results.csv").verdicts.verdict) == ["agrees", "agrees"]
    with pytest.raises(InputError, match="overwrite"):
        run(judge=first.folder / "results.csv", out=first.folder)
