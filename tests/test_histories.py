"""Time series and configurations from other programs."""

import gzip

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from comparison import InputError, analyse
from comparison.reading import streams, text
from comparison.reading.sources import read
from reference import Lattice

FLAGS = {"lattice": 4, "tau": 0.1, "kappa": 0.02, "mu": 2}
PLACED = FLAGS | {"lattice": Lattice((4,))}
TRUE = 0.024383


def ar1(shape, memory=0.8, seed=0):
    """With variance 1."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], np.random.default_rng(seed).normal(size=shape))


def known_error(rows, memory=0.8):
    return np.sqrt((1 + memory) / (1 - memory) / rows)


def chains_in(source, columns=None):
    submission = read(source, columns, **PLACED)
    (chains,) = submission.chains.values()
    return chains, " | ".join(notice.text for notice in submission.gathered.notices() if notice.kind == "notice")


def mine(done, observable="polyakov"):
    return done.results.query("method == 'user' and observable == @observable").iloc[0]


@pytest.mark.parametrize("lengths", [[400_000], [30_000] * 4, [90_000, 20_000, 5_000]])
def test_an_ar1_series_gets_its_known_error(run, lengths):
    frames = [
        pd.DataFrame(
            {
                "chain": chain,
                "sweep": range(rows),
                "polyakov": TRUE + ar1(rows, seed=chain) + 50 * 0.7 ** np.arange(rows),
            }
        )
        for chain, rows in enumerate(lengths)
    ]
    done = run(judge=pd.concat(frames), **FLAGS)
    row = mine(done)
    assert (row.status, row.samples) == ("ok", sum(lengths))
    assert row.error == pytest.approx(known_error(sum(lengths)), rel=0.08)
    assert row.tau_int == pytest.approx(4.5, rel=0.16)
    assert abs(row.pull) < 4.5 and row.warm_up > 20
    assert analyse(done.folder, report=False).results.equals(done.results)


def test_step_sizes_are_extrapolated_and_one_alone_convicts_nothing(run):
    steps = np.repeat([0.01, 0.02, 0.04], 2)
    arrays = {"step": steps, "polyakov": TRUE + 3 * steps[:, None] + 0.05 * ar1((6, 8000))}
    done = run(judge=arrays, **FLAGS)
    assert list(done.verdicts.verdict) == ["agrees"] and len(done.steps) == 3
    alone = run(judge={name: array[:2] for name, array in arrays.items()}, **FLAGS)
    assert alone.verdicts.cause.item() == "step_size"


@pytest.mark.parametrize(
    "loop, verdict, said",
    [
        (0.1 + 0.05 * ar1((2, 4000)), "disagrees", "polyakov is"),
        (TRUE + 0.02j + 0.05 * (ar1((2, 4000)) + 1j * ar1((2, 4000), seed=1)), "disagrees", "polyakov_imag"),
        (TRUE + 0.05 * ar1((2, 4000)) + [[0], [0.5]], "inconclusive", "chains"),
        (TRUE + 0.05 * np.tile(ar1(4000), (3, 1)), "inconclusive", "share their random numbers"),
        (TRUE + 0.05 * ar1(60, 0.9), "inconclusive", "lengthen your own run"),
        (np.where(np.arange(4000) == 3000, np.nan, TRUE + 0.05 * ar1(4000)), "inconclusive", "not finite"),
    ],
)
def test_a_history_gets_the_statuses_of_our_own_chains(run, loop, verdict, said):
    verdicts = run(judge={"polyakov": loop}, **FLAGS).verdicts
    assert verdicts.verdict.item() == verdict
    assert said in verdicts.reason.item() and "--budget" not in verdicts.reason.item()


VALUES = np.round(ar1((2, 700)), 6)
TEXTS = {
    "wide": lambda: (
        "# chain sweep polyakov\n" + "".join(f"{c} {i} {VALUES[c, i]}\n" for i in range(700) for c in (0, 1))
    ),
    "long": lambda: (
        "observable,run,time,value\n"
        + "".join(
            f"{name},r{c},{i / 10},{VALUES[c, i]}\n"
            for c in (0, 1)
            for i in range(700)
            for name in ("polyakov", "rate")
        )
    ),
    "blocks": lambda: "".join(
        "iter;polyakov\n" + "".join(f"{i};{x}\n".replace(".", ",") for i, x in enumerate(row)) for row in VALUES
    ),
    "fortran": lambda: (
        "! step polyakov\n"
        + "".join(f"  {i:6d} {x:16.8E}\n".replace("E", "D") for row in VALUES for i, x in enumerate(row))
    ),
    "log lines": lambda: (
        "# sweep polyakov\n"
        + "".join(
            f"{i} {x}\n" + "saved a checkpoint\n# note\n\n" * (i % 300 == 7)
            for row in VALUES
            for i, x in enumerate(row)
        )
    ),
    "complex": lambda: "# sweep polyakov\n" + "".join(f"{i} ({x},0)\n" for row in VALUES for i, x in enumerate(row)),
    "julia": lambda: "sweep\tpolyakov\n" + "".join(f"{i}\t{x} + 0.0im\n" for row in VALUES for i, x in enumerate(row)),
    "numpy": lambda: (
        "chain,sweep,polyakov,\n"
        + "".join(f"{c},{i},({VALUES[c, i]:.8e}-1.0e-03j),\n" for c in (0, 1) for i in range(700))
    ),
    "restart": lambda: (
        "# chain sweep polyakov\n"
        + "".join(f"{c} {i} {VALUES[c, i]}\n" for c in (0, 1) for i in [*range(400), *range(300, 700)])
    ),
    "cut off": lambda: TEXTS["wide"]() + "0 70",
}


@pytest.mark.parametrize("piece", [997, 2**23])
@pytest.mark.parametrize("form", TEXTS)
def test_every_form_of_text_gives_the_same_chains(tmp_path, monkeypatch, form, piece):
    monkeypatch.setattr(text, "PIECE", piece)
    (tmp_path / "history.gz").write_bytes(gzip.compress(TEXTS[form]().replace("\n", "\r\n").encode()))
    chains, notices = chains_in(tmp_path / "history.gz")
    assert np.allclose([chain["polyakov"].means for chain in chains], VALUES, rtol=0, atol=1e-12)
    said = {"long": "not used: rate", "log lines": "line 10, 11, 313, 314", "restart": "the count goes back"}
    said["cut off"] = "line 1402: the file ends"
    assert said[form] in notices if form in said else not notices


def test_a_bad_row_deep_in_a_history_is_named(tmp_path):
    lines = TEXTS["wide"]().split("\n")
    for bad in ("0 450", "0 450 0.1 0.2", "0 450 0.1x"):
        (tmp_path / "bad.dat").write_text("\n".join([*lines[:901], bad, *lines[902:]]))
        with pytest.raises(InputError, match="line 902"):
            chains_in(tmp_path / "bad.dat")


def test_every_form_of_array_gives_the_same_chains(tmp_path):
    np.save(tmp_path / "whole.npy", VALUES)
    np.save(
        tmp_path / "columns.npy", np.column_stack([np.repeat([0, 1], 700), np.tile(np.arange(700), 2), VALUES.ravel()])
    )
    np.savez_compressed(tmp_path / "transposed.npz", polyakov=VALUES.T, sweep=np.arange(700), tau=0.1, host="a")
    with h5py.File(tmp_path / "groups.h5", "w") as file:
        file.attrs.update(lattice=[4], tau=0.1)
        for number, row in enumerate(VALUES):
            file[f"run{number}/P"] = np.rec.fromarrays([row, 0 * row], names="re,im")
    for name, columns in {
        "whole.npy": "polyakov",
        "columns.npy": "chain,sweep,polyakov",
        "transposed.npz": None,
        "groups.h5": "P=polyakov",
    }.items():
        chains, notices = chains_in(tmp_path / name, columns)
        assert np.array_equal([chain["polyakov"].means for chain in chains], VALUES), name
        assert ("host" in notices) == (name == "transposed.npz")
    with pytest.raises(InputError, match="--columns"):
        chains_in(tmp_path / "whole.npy")


def test_bins_are_the_same_however_the_rows_arrive(monkeypatch):
    monkeypatch.setattr(streams, "MOST_BINS", 50)
    monkeypatch.setattr("comparison.reading.arrays.NUMBERS_AT_ONCE", 37)
    (chain,), _ = chains_in({"polyakov": VALUES[0], "corr_pq": VALUES.T})
    assert chain["polyakov"].bin == 16
    assert np.allclose(chain["corr_pq(1)"].means, VALUES[1, :688].reshape(-1, 16).mean(axis=1))


@pytest.mark.long
def test_angles_and_matrices_give_the_same_measurements():
    random = np.random.default_rng(0)
    angles = random.uniform(-3, 3, (40, 2, 4)) + 0.2j * random.normal(size=(40, 2, 4))
    z = np.exp(1j * np.concatenate([angles, -angles.sum(axis=1, keepdims=True)], axis=1)).swapaxes(1, 2)
    gauge = np.eye(3) + 0.3 * random.normal(size=(40, 4, 3, 3))
    matrices = gauge * z[:, :, None] @ np.linalg.inv(gauge)
    wide = {f"phi{k + 1}_{site}": angles[:, k, site] for k in (0, 1) for site in range(4)}
    for source in (
        {"angles": angles},
        {"angles": angles.swapaxes(1, 2)},
        {"matrices": matrices},
        pd.DataFrame(wide).rename_axis("sweep"),
    ):
        (chain,), _ = chains_in(source)
        p, q = z.sum(axis=2), (1 / z).sum(axis=2)
        assert np.allclose(chain["polyakov_conj"].means, q.mean(axis=1).real)
        assert np.allclose(chain["corr_pp"].means[:, 1], (p * np.roll(p, 1, axis=1)).mean(axis=1).real)
        assert "drift_tail" in chain
    for source, message in (
        ({"matrices": 2 * matrices}, "determinant 1"),
        ({"angles": angles[:, :, :3]}, "shaped"),
    ):
        with pytest.raises(InputError, match=message):
            chains_in(source)


def test_a_damaged_copy_of_a_history_is_noticed(run):
    done = run(judge={"polyakov": TRUE + 0.05 * ar1(4000)}, **FLAGS)
    (path,) = done.folder.glob("samples/history-*")
    path.write_bytes(path.read_bytes()[:-1] + b"?")
    with pytest.raises(InputError, match="cannot be made again"):
        analyse(done.folder, report=False)
