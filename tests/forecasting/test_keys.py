"""A panel with several keys, its lead times, and a planner's scores."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import skqsd
from skqsd import INGARCH, Panel, backtest

KEYS, WEEKS = ["store", "item"], pd.date_range("2024-01-07", periods=80, freq="W")
NAMES = pd.MultiIndex.from_product([["s", "n"], [5, 1, 3, 2, 4]], names=KEYS)
MODEL = INGARCH(series="y", time="ds")


def table():
    sold = np.random.default_rng(0).poisson(np.arange(3, 13)[:, None], (10, 80))
    return pd.DataFrame(sold, NAMES, WEEKS.rename("ds")).stack().rename("y").reset_index()


def with_one_key(rows):
    return rows.assign(id=rows["store"] + rows["item"].astype(str)).drop(columns=KEYS)


@pytest.mark.parametrize("in_index", [[], ["store"], KEYS])
@pytest.mark.parametrize("options", [{}, {"quantiles": 0.9}])
def test_several_keys_give_what_one_joined_key_does(in_index, options):
    rows = table().sort_values("ds", kind="stable")
    given = rows.set_index(in_index) if in_index else rows
    panel = Panel(MODEL, by=KEYS).fit(given[:-10])
    joined = Panel(MODEL, by="id").fit(with_one_key(rows)[:-10])
    for _ in range(2):
        found = panel.forecast(3, **options)
        assert found.index.names == [*KEYS, "ds"] and found.index.droplevel("ds")[::3].equals(NAMES)
        assert_allclose(found, joined.forecast(3, **options))
        panel = skqsd.from_json(skqsd.to_json(panel.update(given[-10:], overlap="skip")))
        joined.update(with_one_key(rows)[-10:], overlap="skip")
    for output in panel.params_, panel.status_, panel.converged_:
        assert output.index.equals(NAMES) and output.index.names == KEYS
    assert panel.forecast_pmf(1).index.names == panel.forecast_dist(1).mean().index.names
    assert list(panel.history_)[:2] == KEYS and len(panel.refit().predict(given)) == len(rows)


def test_a_lead_time_is_each_series_own():
    panel, lead = Panel(MODEL, by=KEYS).fit(table()), pd.Series(range(1, 11), NAMES)
    found = panel.lead_time_demand(lead[::-1], quantiles=[0.95])
    sums = panel.forecast(10, quantiles=[0.95], cumulative=True)
    assert found.index.equals(NAMES)
    assert_allclose(found, [sums.sort_index().xs(name).iloc[n - 1] for name, n in lead.items()])
    assert_allclose(panel.lead_time_demand(1, quantiles=0.9), panel.forecast(1, quantiles=0.9))
    for bad, message in [
        (lead[1:], r"none for \[\('s', 5\)\]"),
        ({**lead, ("e", 1): 2}, r"names \('e', 1\)"),
        (lead - 1, r"lead time of \('s', 5\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            panel.lead_time_demand(bad, quantiles=0.9)


def test_an_unknown_key_is_named():
    with pytest.raises(ValueError, match="'shop'"):
        Panel(MODEL, by=["shop", "item"]).fit(table())
    with pytest.raises(ValueError, match="lacks the column 'item'"):
        Panel(MODEL, by=KEYS).fit(table()).update(table().drop(columns="item"))


@pytest.mark.parametrize("pooled", [(), ["alpha"]])
@pytest.mark.parametrize(("horizon", "cumulative"), [(1, False), (6, False), (6, True)])
def test_a_planners_scores_are_those_of_a_plain_loop(pooled, horizon, cumulative, tmp_path):
    options = {"window": 60, "refit_every": 10, "horizon": horizon, "cumulative": cumulative}
    result = backtest(Panel(MODEL, by=KEYS, pooled=pooled), table(), n_paths=100, **options)
    y = table()["y"].to_numpy().reshape(10, 80)
    observed, mean = (result.frame[key].to_numpy().reshape(10, -1) for key in ("observed", "mean"))
    repeated = np.array([np.tile(y[:, t - 4 : t], 2)[:, :horizon] for t in range(60, 81 - horizon)])
    naive = (repeated.sum(axis=2) if cumulative else repeated[:, :, -1]).T
    errors, changes = mean - observed, y[:, 4:60] - y[:, :56]
    expected = {
        "bias": errors.sum() / observed.sum(),
        "wape": abs(errors).sum() / observed.sum(),
        "skill": 1 - abs(errors).sum() / abs(naive - observed).sum(),
        "rmsse": np.nan
        if cumulative
        else np.mean(np.sqrt((errors**2).mean(1) / (changes**2).mean(1))),
    }
    overall, each = result.scores(season=4, overall=True), result.scores(season=4)
    assert overall.loc[horizon, list(expected)].to_dict() == pytest.approx(expected, nan_ok=True)
    assert each.index.names == [*KEYS, "horizon"] and each.index.droplevel(-1).equals(NAMES)
    assert_frame_equal(result["n", 3].scores(season=4), each.sort_index().xs(("n", 3)))
    assert len(result.between(WEEKS[-2]).frame) == 20 and result.report(tmp_path / "page.html")


def test_a_series_too_short_to_test_keeps_its_keys():
    with pytest.warns(UserWarning, match="left out"):
        result = backtest(Panel(MODEL, by=KEYS), table()[:-30], window=60, refit_every=20)
    assert result.failures.index.names[:2] == KEYS and len(result.scores()) == 9
