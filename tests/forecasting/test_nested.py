"""Panels, pipelines and walks inside each other, against the same things done by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skqsd
from skqsd import DCC, GARCH, DateSplit, Panel, WalkForward, backtest, datasets
from skqsd.exceptions import DataWarning

WIDE = datasets.make_returns(2, 420, random_state=0)
LONG = WIDE.rename_axis("date").melt(var_name="name", value_name="y", ignore_index=False)


@pytest.mark.parametrize(
    ("frame", "panel", "folds"),
    [
        (WIDE, Panel(GARCH()), TimeSeriesSplit(2)),
        (LONG, Panel(GARCH(series="y"), by="name"), DateSplit(2)),
    ],
    ids=["wide", "long"],
)
def test_a_backtest_of_a_search_over_a_panel(frame, panel, folds):
    search = GridSearchCV(panel, {"estimator__mean": ["zero", "constant"]}, cv=folds)
    result = backtest(search, frame, window=400, refit_every=20)
    best = clone(search).fit(frame[frame.index < WIDE.index[400]]).best_estimator_
    for name in WIDE:
        rows = WIDE[[name]] if frame is WIDE else LONG[LONG["name"] == name]
        assert_allclose(result[name].frame["variance"], best.estimators_[name].predict(rows[400:]))


def test_a_backtest_names_a_series_that_is_too_short():
    frame = WIDE.assign(B=WIDE["B"][-100:])
    with pytest.warns(DataWarning, match=r"\['B'\], are left out"):
        result = backtest(Panel(GARCH()), frame, window=400, refit_every=20)
    assert "leaves none" in result.failures["B"].iloc[0]
    assert result.frame.index.unique(0).tolist() == ["A"]


def test_a_panel_adds_up_what_its_series_have_seen():
    panel = Panel(GARCH()).fit(WIDE.assign(B=WIDE["B"][100:])[:400]).update(WIDE[400:])
    assert (panel.n_obs_, panel.last_time_, panel.warnings_) == (700, WIDE.index[-1], {})
    assert "A" in panel.estimators_ and "C" not in panel.estimators_
    assert panel.get_feature_names_out().tolist() == ["A", "B"]


def test_a_revised_training_row_makes_a_walk_again():
    revised = WIDE["A"].copy()
    revised.iloc[50] = 4.0
    walk = WalkForward(GARCH(), 300, refit_every=60).fit(WIDE["A"])
    walk.update(revised[50:51], overlap="replace")
    assert_allclose(walk.features_, clone(walk).fit_transform(revised))
    assert_allclose(walk.summary().frame["estimate"], GARCH().fit(revised).params_, atol=1e-6)


def test_a_walk_is_no_margin():
    with pytest.raises(ValueError, match="margins must be"):
        DCC(WalkForward(GARCH(), 300)).fit(WIDE)


def test_update_hands_each_branch_its_own_columns():
    both = make_column_transformer((GARCH(), ["A"]), (GARCH(), [1])).fit(WIDE[:400])
    skqsd.update(both, WIDE[400:410])
    alone = [GARCH().fit(WIDE[name][:400]).transform(WIDE[name])[410:] for name in WIDE]
    assert_allclose(both.transform(WIDE[410:]), np.hstack(alone))
    assert [step.last_time_ for _, step, _ in both.transformers_] == [WIDE.index[409]] * 2


def test_one_row_without_names_is_refused_with_the_columns_that_are_needed():
    with pytest.raises(ValueError, match=r"iloc\[\[i\]\].*'A', 'B'"):
        DCC().fit(WIDE[:400]).update(pd.Series(WIDE.iloc[400].to_numpy()))


@pytest.mark.parametrize("pooled", [(), ["beta"]])
def test_the_last_fit_of_a_walk_over_a_panel_is_that_panel(pooled):
    panel = Panel(GARCH(), pooled=pooled)
    walk = WalkForward(panel, 300, refit_every=100).fit(WIDE)
    last, expected = walk.estimator_, clone(panel).fit(WIDE)
    for name in ("params_", "pooled_params_", "last_time_"):
        assert str(getattr(last, name)) == str(getattr(expected, name))
    assert_allclose(last.forecast(2), expected.forecast(2))
    assert_allclose(walk.params_, expected.params_.stack())
    assert str(walk.summary()) == str(expected.summary())
    assert_allclose(skqsd.from_json(skqsd.to_json(walk)).estimator_.params_, expected.params_)


def test_an_ensemble_refuses_books_that_hold_different_things():
    books = [skqsd.Portfolio(DCC(), weights) for weights in ([1, 0], [1, 1])]
    with pytest.raises(ValueError, match="same weights"):
        skqsd.Ensemble(books).fit(WIDE)


@pytest.mark.parametrize("inner", [Panel(GARCH()), DCC()])
def test_a_panel_refuses_an_estimator_of_several_series(inner):
    with pytest.raises(TypeError, match="one series at a time"):
        Panel(inner).fit(WIDE)


def test_a_pipelines_column_of_dates_is_known_ahead():
    frame = WIDE.iloc[:, 0].rename_axis("ds").reset_index(name="y")
    model = GARCH(series="y", time="ds")
    pipeline = make_pipeline(FunctionTransformer(), model)
    found, expected = (
        backtest(own, frame, window=410, refit_every=10) for own in (pipeline, model)
    )
    assert_allclose(found.frame, expected.frame, rtol=1e-6)


def test_the_laws_within_a_joint_forecast_can_be_pickled():
    joint = DCC().fit(WIDE).forecast_dist(3, n_paths=500, random_state=np.random.default_rng(0))
    for law in (joint[WIDE.columns[0]], joint.cumulative().project([1, 2])):
        assert_allclose(pickle.loads(pickle.dumps(law)).ppf(0.01), law.ppf(0.01))
