"""Rows that repeat a value, an exponent that may be meant for a value as well as its error, and signs in UTF-8."""

import pytest

from comparison import InputError
from comparison.reading.sources import read

POINT = "# lattice = 4, tau = 0.1, kappa = 0.02\n"
HEADER = "mu;scheme;polyakov\n"


@pytest.fixture
def read_rows(tmp_path):
    def read_rows(rows):
        path = tmp_path / "mine.csv"
        path.write_text(POINT + HEADER + rows, encoding="utf-8")
        return read(path)

    return read_rows


@pytest.mark.parametrize("between", ["", "# tau = 0.1\n"])
def test_a_repeat_that_differs_from_the_earlier_row_for_its_value_is_refused(read_rows, between):
    with pytest.raises(InputError, match="a second row for one value, with another scheme"):
        read_rows(f"0;a;0.010(1)\n1;b;0.020(1)\n{between}1;a;0.021(1)\n")


def test_a_repeat_that_differs_only_from_rows_for_other_values_is_combined(read_rows):
    entries = read_rows("0;a;0.010(1)\n1;b;0.020(1)\n1;b;0.021(1)\n").entries["user"]
    assert [entry.value for entry in entries] == pytest.approx([0.010, 0.0205])


@pytest.mark.parametrize(
    "cell, is_in_doubt",
    [
        ("2.46 ± 0.08e-2", True),
        ("+2.46 ± 0.08e-2", True),
        ("-2.46 +/- 0.08E-2", True),
        ("−2.46 ± 0.08e−2", True),
        ("2,46 ± 0,08e-2", True),
        ("2.46 ± 0.08D-2", True),
        ("+0.246 ± 0.008e-1", True),
        ("+0.0246 ± 8e-4", False),
        ("0.0246 ± 80.0e-5", False),
        ("0.246E-1 ± 0.8E-3", False),
        ("(2.46 ± 0.08)e-2", False),
        ("+2.46 ± 0.08", False),
    ],
)
def test_an_exponent_on_the_error_alone_is_doubted_in_every_spelling(read_rows, cell, is_in_doubt):
    notices = read_rows(f"1;a;{cell}\n").gathered.notices()
    assert any("exponent may be meant" in notice.text for notice in notices) == is_in_doubt


def test_a_short_file_with_signs_in_utf_8_is_not_taken_for_a_code_page(read_rows):
    (entry,) = read_rows("1;a;−2.46 ± 0.08e−2\n").entries["user"]
    assert (entry.value, entry.error) == (-2.46, 0.0008)
