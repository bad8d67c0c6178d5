"""Right results in arrays, HDF5 and JSON that are easy to misjudge."""

import json
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
from made_up import LOOPS, TRUE, A, chains_in, is_whole, rows, series

from comparison import InputError
from comparison.reading import streams
from comparison.reading.sources import read
from reference import Lattice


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
    "source, message",
    [
        ({"polyakov": [LOOPS[:100], LOOPS[100:]]}, "inhomogeneous shape"),
        ({"polyakov": np.ma.masked_less(LOOPS, 0)}, "masked"),
        ({"dt": np.arange(3000), "time": np.arange(3000) / 10, "polyakov": LOOPS}, "counts sweeps"),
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
        for holder, attributes in ((file, of_file), (file["polyakov"], of_loop), (file["energy"], of_energy)):
            holder.attrs.update(attributes)
    chains = read(path, lattice=Lattice((4,)), tau=0.1, kappa=0.02).chains
    assert {(at.point.mu, at.step, name) for at in chains for chain in chains[at] for name in chain} == expected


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
    if shape[0] < 30:
        assert is_whole({"polyakov": chains.T}, chains)
    elif shape[0] < shape[1]:
        with pytest.raises(InputError, match="turn them, or add an array sweep"):
            chains_in({"polyakov": chains.T})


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
    with pytest.raises(InputError, match="--columns obs2=polyakov"):
        read(tmp_path / "b.json")
    done = run(judge=tmp_path / "b.json", columns="obs1=polyakov obs2=energy")
    assert done.verdicts[["verdict", "bounded"]].values.tolist() == [["agrees", "polyakov, energy"]]
    for other in ({"polyakov": 0.0246, "error": 0.0008}, [{"sweep": 1, "polyakov": 0.1}]):
        with pytest.raises(InputError, match="JSON, but not that of pyerrors"):
            read(saved(json.dumps(other, indent=1), "other.json"))


def test_valid_hdf5_is_never_called_damaged(saved):
    odd = {"polyakov": LOOPS.astype(">f8"), "sweep": np.arange(3000, dtype=">i4"), "mu": np.full(3000, 2, ">f4")}
    empty = {"polyakov": LOOPS, "energy": np.zeros(0), "nothing": h5py.Empty("f"), "group/density": np.zeros((4, 0))}
    for content in (odd, empty):
        assert is_whole(path := saved(content))
        for mode in ("r", "r+"):
            with h5py.File(path, mode):
                assert is_whole(path)
