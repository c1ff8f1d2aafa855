import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from ..helpers import recording
from ..registry import ENTRIES, every_case, over


def new_rows(entry):
    rows = entry.y[1200:1240].copy()
    rows[[3, 10, 11]] = np.nan
    return rows


@every_case
def test_a_row_sees_only_earlier_rows(entry):
    rows, model = new_rows(entry), entry.fitted
    changed = np.concatenate([rows[:20], entry.y[:20]])
    for output in (model.predict, model.transform):
        assert_allclose(output(changed)[:21], output(rows)[:21], rtol=1e-12)
        assert_allclose(output(rows[:21]), output(rows)[:21], rtol=1e-12)


@every_case
def test_one_batch_equals_updates_row_by_row(entry):
    rows, model = new_rows(entry), copy.copy(entry.fitted)
    batch = np.column_stack([model.transform(rows), model.score_samples(rows)])
    single = []
    for row in rows[:, None]:
        single.append([*model.transform(row)[0], *model.score_samples(row)])
        model.update(row)
    assert_allclose(single, batch, rtol=1e-10, atol=1e-12)


@every_case
def test_new_rows_continue_where_training_ended(entry):
    model = entry.fitted
    assert_allclose(model.transform(entry.y[1200:]), model.transform(entry.y)[1200:], rtol=1e-10)


@every_case
def test_pits_are_uniform(entry):
    pits = entry.fitted.residuals(entry.y, kind="pit")
    assert stats.kstest(pits[~np.isnan(pits)], "uniform").pvalue > 1e-3


@every_case
def test_first_forecast_is_the_next_rows_law(entry):
    first = entry.fitted.forecast(3, quantiles=[0.1], n_paths=100).iloc[0]
    law = entry.fitted.predict_dist(entry.y[1200:1201])
    expected = law.mean(), law.var(), law.ppf(0.1), law.expected_shortfall(0.1)
    assert_allclose(first, np.ravel(expected), rtol=1e-9, atol=1e-12)


@every_case
@pytest.mark.parametrize("cumulative", [False, True])
def test_forecasts_agree_with_simulated_paths(entry, cumulative):
    paths = entry.fitted.simulate(6, n_paths=40_000, random_state=5)
    paths = paths.cumsum(axis=0) if cumulative else paths
    table = entry.fitted.forecast(6, cumulative=cumulative, n_paths=40_000)
    squares = (paths - paths.mean(axis=1, keepdims=True)) ** 2
    for column, draws in (("mean", paths), ("variance", squares)):
        error = np.sqrt(2 / 40_000) * draws.std(axis=1)
        assert (
            np.abs(table[column] - draws.mean(axis=1)) < 4 * error + 1e-4 * table["variance"]
        ).all()


@every_case
def test_simulated_paths_follow_the_filters_laws(entry):
    path = entry.fitted.simulate(3000, random_state=3)
    pits = entry.fitted.residuals(path, kind="pit")
    assert stats.kstest(pits, "uniform").pvalue > 1e-3
    assert_array_equal(path, entry.fitted.simulate(3000, random_state=3))


@over([entry for entry in ENTRIES if entry.scalable and entry.case.equivariant])
@pytest.mark.parametrize("factor", [1e-2, 1e2])
def test_rescaling_the_data_rescales_the_outputs(entry, factor):
    y, model = entry.y, entry.fitted
    scaled = entry.model().fit(factor * y[:1200])
    assert scaled.loglik_ == pytest.approx(model.loglik_ - model.n_obs_ * np.log(factor), abs=1e-5)
    ours, theirs = model.predict_dist(y), scaled.predict_dist(factor * y)
    assert_allclose(theirs.ppf(0.1) / factor, ours.ppf(0.1), rtol=1e-4, atol=1e-5)
    # The parameters, read in the new units, must describe the same filter.
    held = entry.model(fixed=scaled.params_.to_dict()).fit(factor * y[:1200])
    assert held.loglik_ == pytest.approx(scaled.loglik_, abs=1e-6)


@every_case
def test_summary_and_pickle(entry):
    with recording():
        summary = entry.fitted.summary()
    assert list(summary.frame.index) == list(entry.fitted.params_.index)
    assert summary.stationarity.stationary == entry.case.stationary
    assert "<table" in summary._repr_html_()
    twin = pickle.loads(pickle.dumps(entry.fitted))
    assert_array_equal(twin.transform(entry.y), entry.fitted.transform(entry.y))
