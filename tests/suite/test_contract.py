"""What holds for every model, whatever its columns and whether or not it has a density."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import skqsd

from ..helpers import recording
from ..registry import every_model


def close(entry):
    """A loss with kinks is flat to within its last smoothing, over a wider range of parameters."""
    return (
        {"rtol": 1e-4, "atol": 1e-5} if entry.traced.has_density else {"rtol": 1e-2, "atol": 1e-2}
    )


def criterion(model):
    return model.loglik_ if hasattr(model, "loglik_") else -model.loss_


@every_model
def test_no_row_sees_its_future_and_updates_equal_one_batch(entry):
    frame = entry.frame
    frame.iloc[[1203, 1210, 1211], 0] = np.nan
    model = entry.on_frame().fit(frame[:1200])
    whole, walker, single = model.transform(frame), copy.copy(model), []
    for t in range(1200, 1220):
        single.append(walker.transform(frame[t : t + 1])[0])
        walker.update(frame[t : t + 1])
    assert_allclose(single, whole[1200:1220], rtol=1e-10, atol=1e-12)
    changed = frame[:1221].copy()
    changed.iloc[-1] = frame.iloc[7]
    assert_allclose(model.transform(changed), whole[:1221], rtol=1e-12)


@every_model
def test_weights_of_zero_leave_rows_out_but_filter_them(entry):
    frame = entry.frame
    burnt = entry.on_frame(burn=300).fit(frame)
    weighted = entry.on_frame().fit(frame, sample_weight=5.0 * (np.arange(1300) >= 300))
    assert weighted.n_obs_ == burnt.n_obs_
    assert criterion(weighted) == pytest.approx(5 * criterion(burnt), rel=1e-9)
    with recording():
        assert_allclose(weighted.covariance(), burnt.covariance(), rtol=1e-6, atol=1e-12)


@every_model
def test_a_weighted_fit_maximises_the_weighted_score(entry):
    frame, weights = entry.frame, 0.998 ** np.arange(1300)[::-1]
    weighted, plain = (
        entry.on_frame().fit(frame, sample_weight=weights),
        entry.on_frame().fit(frame),
    )
    held = entry.on_frame(fixed=plain.params_).fit(frame, sample_weight=weights)
    assert criterion(weighted) > criterion(held) + 1e-3
    if not entry.traced.measures:  # `score` leaves those out
        assert criterion(weighted) == pytest.approx(
            np.nansum(weights * weighted.score_samples(frame))
        )


@every_model
def test_a_bound_that_binds_is_the_fit_that_holds_the_parameter_there(entry):
    frame = entry.frame
    free = entry.on_frame().fit(frame)
    with recording():
        errors = free.summary().frame["std_error"].dropna()
    name = errors.index[len(errors) // 2]
    end = free.params_[name] - 0.5 * errors[name]
    bounded = entry.on_frame(bounds={name: (None, end)}).fit(frame)
    held = entry.on_frame(fixed={name: end}).fit(frame)
    assert bounded.converged_ and bounded.params_[name] == pytest.approx(end, rel=1e-6)
    assert_allclose(bounded.params_, held.params_, **close(entry))
    with recording():
        ours, theirs = bounded.covariance(), held.covariance()
        assert f"The bound on {name} binds" in str(bounded.summary())
    if entry.traced.has_density:  # a loss's kernel width counts the free parameters
        assert_allclose(ours.loc[theirs.index, theirs.index], theirs, rtol=2e-2, atol=1e-7)


@every_model
def test_stationary_changes_nothing_where_it_does_not_bind(entry):
    assert ("stationary" in entry.model().get_params()) == entry.case.stationary
    if entry.case.stationary:
        frame, model = entry.frame, entry.on_frame(stationary=True)
        assert_array_equal(model.fit(frame).params_, entry.on_frame().fit(frame).params_)


@every_model
def test_weights_and_bounds_are_saved(entry):
    frame = entry.frame
    name, value = next(iter(entry.on_frame().fit(frame).params_.items()))
    model = entry.on_frame(bounds={name: (value + 0.05 * abs(value), None)})
    model.fit(frame[:1290], sample_weight=np.linspace(1, 2, 1290)).update(frame[1290:])
    twins = [pickle.loads(pickle.dumps(model))]
    if type(model).__name__ in skqsd.__all__:
        twins.append(skqsd.from_json(skqsd.to_json(model)))
    for twin in twins:
        with recording():
            assert_allclose(twin.covariance(), model.covariance(), rtol=1e-7, atol=1e-15)
        assert_allclose(twin.forecast(1), model.forecast(1), rtol=1e-12)


@every_model
def test_a_backtest_is_a_loop_of_fits(entry):
    frame, level = entry.frame, getattr(entry.case.model, "level", 0.05)
    result = skqsd.backtest(entry.on_frame(), frame, window=1200, refit_every=50, quantiles=level)
    model = entry.on_frame().fit(frame[50:1250]).update(frame[1250:1270])
    column = f"q{level:g}"
    expected = model.forecast(1, quantiles=level)[column].iloc[0]
    assert result.frame[column].iloc[70] == pytest.approx(expected, rel=1e-9)


@every_model
def test_a_search_scores_it(entry):
    folds = TimeSeriesSplit(2, test_size=50)
    search = GridSearchCV(entry.on_frame(), {"burn": [0, 5]}, cv=folds).fit(entry.frame)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
