"""Names of files in any encoding, and under any locale."""

import os
import subprocess
import sys

import pypdf
import pytest

from comparison import load
from comparison.run import main
from reference.text import readable

TABLE = "lattice,tau,kappa,mu,observable,Größe,error,host\n4,0.1,0.02,2,polyakov,0.0244,0.001,a\n"
WITHOUT_UTF8 = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="macOS has only UTF-8 names")


def latin(name):
    return os.fsdecode(name.encode("latin-1"))


@pytest.mark.parametrize(
    "given, shown", [("κ in caf\udce9", "κ in café"), ("\udcce\udcba \udce9t\udce9", "κ été"), ("plain é", "plain é")]
)
def test_undecoded_bytes_are_read_as_utf8_or_else_as_latin1(given, shown):
    assert readable(given) == shown


def test_names_in_latin1_reach_the_tables_the_manifest_and_the_terminal(tmp_path, monkeypatch, capsys, caplog):
    monkeypatch.chdir(tmp_path)
    (tmp_path / latin("données.csv")).write_text(TABLE, encoding="utf-8")
    assert main(["--judge", latin("données.csv"), "--columns", latin("Größe=value"), "--no-report"]) == 0
    folder = tmp_path / latin("runs/judge-données")
    assert "Tables: runs/judge-données" in capsys.readouterr().out and "données.csv" in caplog.text
    assert "données.csv" in set(load(folder).notices.source)
    assert r"donn\u00e9es.csv" in (folder / "manifest.json").read_text()
    assert main(["--judge", latin("nöpe.csv")]) == 2 and "nöpe.csv" in capsys.readouterr().err


@pytest.mark.long
def test_accented_names_reach_the_report_with_utf8_mode_off(data, tmp_path):
    (tmp_path / "données.csv").write_text(TABLE, encoding="utf-8")
    (tmp_path / "étude.toml").write_text('lattice = 1\ntau = 0\nkappa = 0.2\nmu = 0\nmethods = "exact"\n')
    script = """
import sys
from comparison import compare, load
from comparison.run import main
assert main(sys.argv[1:]) == 0 and load("r\\xe9sultat").ok
assert compare("\\xe9tude.toml", report=False).ok
"""
    flags = ["--judge", "données.csv", "--columns", "Größe=value", "--out", "résultat"]
    environment = os.environ | WITHOUT_UTF8 | {"PYTHONPATH": str(data.parent.parent), "PYTHONIOENCODING": "utf-8"}
    done = subprocess.run([sys.executable, "-c", script, *flags], cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "runs/étude/results.csv").exists()
    assert "données.csv" in (tmp_path / "résultat/report.html").read_text(encoding="utf-8")
    assert "données.csv" in "".join(
        page.extract_text() for page in pypdf.PdfReader(tmp_path / "résultat/report.pdf").pages
    )
