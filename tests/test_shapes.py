"""Random results, written in every shape and dialect, read back as they were; and then damaged."""

import io
import itertools
import math
import random

import numpy as np
import pandas as pd
import pytest

from comparison import InputError
from comparison.reading.sources import read

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": "  ", "bar": " | ", "latex": " & "}
NUMBERS = {
    "plain": lambda x: f"{x:.6f}",
    "exponent": lambda x: f"{x:.8e}",
    "fortran": lambda x: f"{x:.8E}".replace("E", "D"),
    "decimal comma": lambda x: f"{x:.6f}".replace(".", ","),
    "mathematica": lambda x: f"{x:.8e}".replace("e", "*^"),
}
ERRORS = ["column", "brackets", "plus minus", "stat and sys", "complex columns", "complex cell"]
SHAPES = ["long", "wide", "blocks", "comments", "no header", "files"]
CASES = [
    case
    for case in itertools.product(SHAPES, DELIMITERS, NUMBERS, ERRORS)
    if case[1:3] != ("comma", "decimal comma") and (case[2] == "plain" or case[3] in ("column", "complex columns"))
]
NAMES = ["polyakov", "energy", "corr_pq(1)"]


def results(draw):
    """By point and step: each observable's value, error, and a second value for what else the dialect holds."""
    points = {
        (
            draw.choice(["4", "2x2x2", "6x6"]),
            draw.randint(1, 99) / 1000,
            draw.randint(1, 99) / 1000,
            draw.randint(-30, 30) / 10,
        )
        for _ in range(3)
    }
    return {
        (*point, step): {
            name: (draw.randint(-999999, 999999) / 1e6, draw.randint(10, 99) / 1e6, draw.randint(10, 99) / 1e6)
            for name in NAMES
        }
        for point in sorted(points)
        for step in (0.01, 0.02)
    }


def expected(table, errors):
    found = {}
    for place, values in table.items():
        for name, (value, error, other) in values.items():
            key = (*place, name.partition("(")[0])
            found[key] = value, math.hypot(error, other) if errors == "stat and sys" else error
            if errors.startswith("complex"):
                found[(*place, key[-1] + "_imag")] = other, error
    return found


def value_cells(name, numbers, write, errors):
    value, error, other = numbers
    prefix = f"{name}_" if name else ""
    return {
        "column": {name or "value": write(value), f"{prefix}err": write(error)},
        "brackets": {name or "value": f"{value:.6f}({error * 1e6:.0f})"},
        "plus minus": {name or "value": f"{value:.6f} +- {error:.6f}"},
        "stat and sys": {name or "mean": write(value), f"{prefix}stat": write(error), f"{prefix}sys": write(other)},
        "complex columns": {
            f"{prefix}{part}": write(x)
            for part, x in zip(("re", "re_err", "im", "im_err"), (value, error, other, error), strict=True)
        },
        "complex cell": {name or "value": f"({value:.6f},{other:.6f})", f"{prefix}error": write(error)},
    }[errors]


def written(table, draw, shape, delimiter, numbers, errors):
    """The lines of each file, and the names for --columns."""
    write, files, last = NUMBERS[numbers], [[]], None

    def line(cells):
        return DELIMITERS[delimiter].join(cells) + " \\\\" * (delimiter == "latex")

    for (lattice, *couplings), values in table.items():
        place = {"lattice": lattice} | dict(zip(("tau", "kappa", "mu", "dt"), map(write, couplings), strict=True))
        if shape == "long":
            rows = [place | {"observable": name} | value_cells("", row, write, errors) for name, row in values.items()]
        else:
            rows = [
                place
                | dict(pair for name, row in values.items() for pair in value_cells(name, row, write, errors).items())
            ]
        if shape == "comments":
            files[-1].append("# " + ", ".join(f"{name} = {rows[0].pop(name)}" for name in ("lattice", "tau", "kappa")))
        if shape == "blocks":
            rows = [dict(draw.sample(list(rows[0].items()), len(rows[0])))]
        if shape == "files" and files[-1]:
            files, last = [*files, []], None
        if list(rows[0]) != last and shape != "no header":
            files[-1].append(draw.choice(["", "# "]) + line(rows[0]))
        last = list(rows[0])
        files[-1] += [line(row.values()) for row in rows]
    return files, last if shape == "no header" else None


def read_back(files, columns, folder):
    paths = [folder / f"{number}.txt" for number in range(len(files))]
    for path, lines in zip(paths, files, strict=True):
        path.write_text("\n".join(lines) + "\n")
    return numbers_in(read(paths, columns))


def numbers_in(submission):
    entries = submission.entries["user"]
    found = {(*entry[:4], entry.step, entry.observable): (entry.value, entry.error) for entry in entries}
    return found, [notice for notice in submission.gathered.notices() if notice.kind == "notice"]


def same(a, b):
    return a.keys() == b.keys() and all(a[key] == pytest.approx(b[key], rel=1e-9) for key in a)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_and_dialect_reads_back(shape, tmp_path):
    for case in filter(lambda case: case[0] == shape, CASES):
        table = results(draw := random.Random(str(case)))
        found, notices = read_back(*written(table, draw, *case), tmp_path)
        assert same(found, expected(table, case[3])), case
        assert not notices or case[3] == "complex cell", case


@pytest.mark.parametrize("kind", ["frame", "xlsx", "npz", "npy", "h5"])
def test_every_binary_table_reads_back(kind, tmp_path):
    table = results(draw := random.Random(kind))
    (lines,), _ = written(table, draw, "wide", "comma", "plain", "complex columns")
    source = frame = pd.read_csv(io.StringIO("\n".join(lines).removeprefix("# ")), dtype={"lattice": str})
    arrays = {name: frame[name].to_numpy("S8" if name == "lattice" else float) for name in frame}
    if kind != "frame":
        source = tmp_path / f"table.{kind}"
    if kind == "xlsx":
        pytest.importorskip("openpyxl")
        frame.to_excel(source, index=False)
    elif kind == "npz":
        np.savez(source, **arrays)
    elif kind == "npy":
        np.save(source, np.rec.fromarrays(list(arrays.values()), names=list(arrays)))
    elif kind == "h5":
        with pytest.importorskip("h5py").File(source, "w") as file:
            file.update(arrays)
    found, notices = numbers_in(read(source))
    assert same(found, expected(table, "complex columns"))
    assert not notices


def damaged(line, draw):
    """The line cut short, or with one stretch of it dropped, doubled or overwritten."""
    start = draw.randrange(len(line))
    end = min(len(line), start + draw.choice([1, 1, 2, 9]))
    return draw.choice(
        [
            # A row that is gone altogether leaves a sound file.
            line[: max(start, 1)],
            line[:start] + line[end:],
            line[:end] + line[start:],
            line[:start] + draw.choice('#,; "x7-.\n') + line[start + 1 :],
        ]
    )


def differs_in_one_cell(found, clean):
    """In one value or error, or in the one coupling, name or step of the rows that a cell or a comment stands for."""
    gone, new = (
        [(*key, *this[key]) for key in this if key not in other or this[key] != other[key]]
        for this, other in ((clean, found), (found, clean))
    )
    if len(gone) != len(new):
        return False
    changes = {
        (at, a, b)
        for before, after in zip(gone, new, strict=True)
        for at, (a, b) in enumerate(zip(before, after, strict=True))
        if a != b
    }
    # One cell may hold a value and its error, and one row a value's real and imaginary part.
    values = {(*row[:5], row[5].removesuffix("_imag")) for row in gone}
    return len(changes) <= 1 or len(values) == 1 and all(at > 5 for at, *_ in changes)


@pytest.mark.long
def test_damage_is_noticed_or_changes_only_the_number_that_was_damaged(tmp_path):
    draw, outcomes = random.Random(0), []
    for case in draw.choices([case for case in CASES if case[3] != "complex cell"], k=600):
        files, columns = written(results(draw), draw, *case)
        clean, _ = read_back(files, columns, tmp_path)
        lines = draw.choice(files)
        at = draw.randrange(len(lines))
        lines[at] = damaged(lines[at], draw)
        try:
            found, notices = read_back(files, columns, tmp_path)
        except InputError:
            outcomes.append("refused")
            continue
        outcomes.append("noticed" if notices else "same" if found == clean else "changed")
        assert notices or differs_in_one_cell(found, clean), (case, lines[at])
    assert min(map(outcomes.count, ("refused", "noticed", "same", "changed"))) > 20
