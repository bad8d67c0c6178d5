"""Jackknife and bootstrap samples, which look like a history with tiny errors."""

import numpy as np
import pandas as pd
import pytest
from made_up import LOOPS, TRUE, A, is_whole, rows

from comparison import InputError

BLOCKS = LOOPS.reshape(50, -1).mean(axis=1)
JACKKNIFE = (BLOCKS.sum() - BLOCKS) / 49
BOOTSTRAP = np.random.default_rng(0).choice(BLOCKS, (2000, 50)).mean(axis=1)


def test_resamples_are_declared_by_a_comment_a_column_an_attribute_or_the_flag(run, saved):
    for source, flag in (
        (saved(rows(range(2000), BOOTSTRAP, "# 2000 bootstrap samples of the mean\n# i polyakov\n"), "a"), None),
        (saved(rows(range(50), JACKKNIFE, "jackknife polyakov\n"), "b"), None),
        (saved("# resamples = jackknife\npolyakov\n" + "".join(f"{mean}\n" for mean in JACKKNIFE), "c"), None),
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


@pytest.mark.parametrize(
    "prose", ["bootstrap samples: 1000", "Jackknife samples are formed later by analyse.py", "errors by jackknife"]
)
def test_prose_about_resampling_leaves_a_history_as_it_is(saved, prose):
    assert is_whole(saved(f"# {prose}\n" + rows(range(1000)) + rows(range(1000, 3000), header=f"# {prose}\n")))
    with pytest.raises(InputError, match="--resamples none"):
        is_whole({"polyakov": LOOPS, "resamples": 1000})
