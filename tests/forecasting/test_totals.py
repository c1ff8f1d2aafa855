"""A panel's totals, and the reconciliation behind them."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

import skqsd
from skqsd import INGARCH, AutoStructural, Panel, QSDStructural
from skqsd._demand.reconciling import reconciled

KEYS, WHERE = ["store", "product"], {"series": "y", "time": "ds"}


def table(common=0.2):
    """Sales in 3 stores of 4 products, which share a shock of relative size `common`."""
    rng, weeks = np.random.default_rng(0), pd.date_range("2023-01-01", periods=90, freq="W")
    rows = pd.MultiIndex.from_product([[1, 2, 3], [*"abcd"], weeks], names=[*KEYS, "ds"])
    means = np.outer(np.arange(1, 13) * 10, rng.lognormal(-(common**2) / 2, common, 90))
    return pd.DataFrame({"y": rng.poisson(means).ravel()}, rows).reset_index()


def shops(model=None, totals=([], ["store"], ["product"])):
    return Panel(model or AutoStructural(**WHERE), by=KEYS, totals=totals)


def test_the_means_are_hierarchicalforecasts():
    """The figures are those of MinTrace("mint_shrink", mint_shr_ridge=0) in version 1.5.3."""
    rng, sums = np.random.default_rng(0), np.array([[1] * 6, [1] * 3 + [0] * 3, [0] * 3 + [1] * 3])
    every = np.vstack([sums, np.eye(6)])
    shocks = (rng.normal(size=(6, 40)) + rng.normal(size=40)) * np.arange(1, 7)[:, None]
    errors = every @ shocks + rng.normal(size=(9, 40))
    means, order = every @ rng.uniform(50, 100, (6, 2)) + rng.normal(0, 10, (9, 2)), np.r_[3:9, 0:3]
    theirs = [
        [57.82470421, 92.20371632, 112.36652623, 49.55579798, 70.8834438, 59.40111029],
        [75.82769178, 61.32987856, 57.11432922, 78.59047163, 69.83730702, 68.17267199],
    ]
    ours = reconciled(sparse.csr_array(1.0 * sums), means[order], errors[order])
    assert_allclose(ours.T, theirs, atol=1e-7)


def test_30000_series_with_15000_totals_need_no_dense_matrix():
    rng, items = np.random.default_rng(0), np.arange(30_000)
    pairs = sparse.csr_array((np.ones(30_000), (items // 2, items)))
    sums = sparse.vstack([pairs, np.ones((1, 30_000))], "csr")
    means = rng.uniform(5, 10, (30_000, 2))
    tracemalloc.start()
    found = reconciled(sums, np.vstack([means, sums @ means]), rng.normal(size=(45_001, 30)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6
    assert_allclose(found, means, rtol=1e-6)  # what adds up already stays


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("model", [None, INGARCH(**WHERE), QSDStructural("level", **WHERE)])
def test_means_add_up(model, cumulative):
    out = shops(model).fit(table()).forecast(3, quantiles=0.05, cumulative=cumulative)
    assert out.index.names == [*KEYS, "ds"] and len(out) == 3 * (12 + 1 + 3 + 4)
    means = out["mean"].reset_index()
    items = means[(means[KEYS] != "all").all(axis=1)]
    for kept, summed in ("store", "product"), ("product", "store"):
        totals = means[(means[summed] == "all") & (means[kept] != "all")]
        assert_allclose(items.groupby([kept, "ds"])["mean"].sum(), totals["mean"])
    assert_allclose(
        items.groupby("ds")["mean"].sum(), means["mean"][(means[KEYS] == "all").all(axis=1)]
    )
    assert (out["q0.05"] > 0).all()


@pytest.mark.parametrize("common", [0.0, 0.2])
def test_a_totals_quantile_allows_for_series_that_move_together(common):
    rng = np.random.default_rng(1)
    truth = np.quantile(rng.poisson(780 * rng.lognormal(-(common**2) / 2, common, 50_000)), 0.95)
    stock = shops().fit(table(common)).lead_time_demand(1, quantiles=0.95)["q0.95"]
    assert stock["all", "all"] == pytest.approx(truth, rel=0.03 + common / 3)


def test_totals_follow_updates_and_survive_saving():
    rows = table()
    late = rows["ds"] >= "2024-07"
    panel = shops().fit(rows[~late])
    before = panel.forecast(2)["mean"].iloc[-1]
    expected = panel.update(rows[late].assign(y=rows["y"] * 2)).forecast(2)
    assert expected["mean"].iloc[-1] == pytest.approx(2 * before, rel=0.25)
    for twin in skqsd.from_json(skqsd.to_json(panel)), pickle.loads(pickle.dumps(panel)):
        assert_frame_equal(twin.forecast(2), expected)


def test_a_wide_frame_of_signed_series_has_a_total():
    frame = pd.DataFrame(np.random.default_rng(0).normal([-5, 2], 1, (60, 2)), columns=["a", "b"])
    means = Panel(AutoStructural(), totals=[[]]).fit(frame).forecast(1)["mean"].droplevel(1)
    assert means["all"] == pytest.approx(means["a"] + means["b"]) == pytest.approx(-3, abs=0.7)


@pytest.mark.parametrize(
    ("totals", "words"),
    [([["shop"]], "'shop'"), (["store"], "lists of keys"), ([KEYS], "keeps every key")],
)
def test_wrong_totals_are_refused(totals, words):
    with pytest.raises(ValueError, match=words):
        shops(totals=totals).fit(table())


@pytest.mark.filterwarnings("ignore:.*errors_")
def test_a_total_that_would_lack_a_series_is_refused():
    rows = table()
    rows.loc[0, "y"] = -1
    with pytest.raises(ValueError, match=r"\(1, 'a'\)"):
        shops(INGARCH(**WHERE)).fit(rows).forecast(1)


def test_a_totals_interval_follows_the_plan():
    rows = table(0.0).assign(deal=lambda own: 1.0 * (own["ds"].dt.day % 5 == 0))
    rows["y"] = np.random.default_rng(0).poisson(100 + 200 * rows["deal"])
    plan = pd.DataFrame({"ds": [rows["ds"].max() + pd.Timedelta(days=7)], "deal": 1.0})
    panel = shops(AutoStructural(mean_exog=["deal"], **WHERE), [[]]).fit(rows)
    total = panel.forecast(1, plan).iloc[-1]
    assert [total["mean"], total["variance"] ** 0.5] == pytest.approx([3600, 60], rel=0.03, abs=25)
