"""The data that people really bring: each gives the clean result, or a message with the cause."""

import copy

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ..helpers import recording
from ..registry import FIRSTS, every_class, every_method, over

with_covariates = over([entry for entry in FIRSTS if entry.takes_covariates])


def assert_usable(model, *rows):
    assert np.isfinite(model.params_).all() and np.isfinite(model.loglik_)
    assert np.isfinite(model.transform(*rows)).all()


@every_class
def test_containers_and_dtypes_give_one_fit(entry):
    y = entry.y[:400].astype(np.float32).astype(float)
    series = pd.Series(y, pd.date_range("2020-01-01", periods=400, tz="Asia/Tokyo"))
    frozen = y.copy()
    frozen.flags.writeable = False
    forms = [
        y.astype(np.float32),
        y.tolist(),
        frozen,
        np.repeat(y, 2)[::2],
        y[:, None],
        series,
        series.to_frame(7),
        series.astype("Float64"),
        series.astype("float64[pyarrow]"),
        series.astype(object),
        pl.Series(y),
        pl.DataFrame({"y": y}),
    ]
    if entry.support.discrete:
        forms += [y.astype(np.int32), series.astype("Int64")]
    if entry.target.is_probability:
        forms += [y.astype(bool), series.astype("boolean")]
    expected = entry.model().fit(y).params_
    for form in forms:
        before = copy.deepcopy(form)
        assert_array_equal(entry.model().fit(form).params_, expected)
        assert_array_equal(np.asarray(form), np.asarray(before))


@every_class
def test_newest_first_and_repeats_are_refused(entry):
    backwards = entry.frame.iloc[::-1]
    forms = [
        backwards,
        backwards.set_axis(backwards.index.strftime("%Y-%m-%d")),
        backwards.set_axis(backwards.index.strftime("%d/%m/%Y")),
        backwards.set_axis(backwards.index.date),
        backwards.reset_index(names="date"),
        backwards.reset_index(names="day").astype({"day": str}),
        pl.from_pandas(backwards.reset_index(names="date")),
    ]
    for form in forms:
        with pytest.raises(ValueError, match="oldest first"):
            entry.model(series="y").fit(form)
    with pytest.raises(ValueError, match="repeats"):
        entry.model(series="y").fit(entry.frame.iloc[[0, 1, 1, *range(2, 500)]])


@every_method
def test_gaps_are_filtered_through(entry, method):
    y = entry.y.copy()
    y[:30], y[100], y[500:600] = np.nan, np.nan, np.nan
    with recording():
        model, trimmed = entry.model(method=method).fit(y), entry.model(method=method).fit(y[30:])
        assert_usable(model, y)
    assert model.loglik_ == pytest.approx(trimmed.loglik_)
    assert model.n_obs_ == np.isfinite(model.score_samples(y)).sum() <= len(y) - 131
    free = (model.aic_ + 2 * model.loglik_) / 2
    assert model.bic_ == pytest.approx(free * np.log(model.n_obs_) - 2 * model.loglik_)


@every_class
@pytest.mark.parametrize("cell", [np.inf, "1,25", "1.2%", "n/a"])
def test_bad_cells_are_named_and_leave_the_model_as_it_was(entry, cell):
    model = entry.model(series="y").fit(entry.frame.iloc[:600])
    before, bad = model.forecast(2), entry.frame.iloc[600:].astype(object)
    bad.iloc[17, 0] = cell
    for call in (model.fit, model.update, model.predict):
        with pytest.raises(ValueError, match=r"column 'y', row 17"):
            call(bad)
    assert model.forecast(2).equals(before)


@with_covariates
def test_columns_are_matched_by_name(entry):
    frame = entry.frame
    model = entry.model(series="y", exog=["x"]).fit(frame)
    assert_array_equal(
        model.transform(frame.assign(z="a")[["z", "x", "y"]]), model.transform(frame)
    )
    with pytest.raises(ValueError, match=r"lacks the columns \['x'\]"):
        model.transform(frame[["y"]])
    with pytest.raises(ValueError, match="different indexes"):
        entry.model().fit(frame[["x"]].shift(1, freq="D"), frame["y"])
    with pytest.raises(ValueError, match="future values"):
        model.forecast(2)


@with_covariates
@pytest.mark.parametrize("size", [1e-8, 1e9])
def test_the_size_of_a_covariate_does_not_matter(entry, size):
    frame, model = entry.frame, entry.model(series="y", exog=["x"])
    expected = model.fit(frame).params_
    params = model.fit(frame.assign(x=size * frame["x"])).params_
    params[params.index.str.contains("exog")] *= size
    assert_allclose(params, expected, rtol=1e-4, atol=1e-6)


@with_covariates
def test_constant_and_collinear_covariates_are_named(entry):
    frame = entry.frame.assign(flat=3.0, twice=lambda f: 2 * f["x"])
    for exog, words in (
        (["x", "flat"], ("flat", "constant")),
        (["x", "twice"], ("twice", "collinear")),
    ):
        with recording() as texts:
            model = entry.model(series="y", exog=exog).fit(frame)
            assert_usable(model, frame)
        assert any(all(word in text for word in words) for text in texts)


@with_covariates
def test_a_signed_covariate_keeps_the_law_proper_on_wild_new_rows(entry):
    frame = entry.frame
    frame["x"] = (frame["x"] - frame["x"].mean()) / frame["x"].std()
    model = entry.model(series="y", exog=["x"]).fit(frame.iloc[:1200])
    assert model.converged_
    held = {"exog_x": model.params_["exog_x"]}  # or the effect of such values counts as unknown
    model = entry.model(series="y", exog=["x"], fixed=held).fit(frame.iloc[:1200])
    for x in (-1e3, 1e3):
        law = model.predict_dist(frame.iloc[1200:].assign(x=x))
        assert np.isfinite(law.var()).all()
        assert (law.var() >= 0).all() if entry.support.discrete else (law.var() > 0).all()


@every_class
def test_a_constant_series_is_refused(entry):
    with pytest.raises(ValueError, match="no variation"):
        entry.model().fit(np.full(200, 0.0 if entry.support.discrete else 0.5))


@every_method
def test_degenerate_series_give_a_finite_fit_or_say_why(entry, method):
    sparse, spiked = np.where(np.arange(600) % 10 == 0, entry.y[:600], 0.0), entry.y[:600].copy()
    if np.isinf(entry.support.high):
        spiked[300] = np.round(spiked.mean() + 50 * spiked.std())
    for y in (sparse, spiked):
        if not entry.support.contains(y).all():
            with pytest.raises(ValueError, match=r"row \d"):
                entry.model(method=method).fit(y)
            continue
        with recording() as texts:
            assert_usable(model := entry.model(method=method).fit(y), y)
        assert model.converged_ != any(text.startswith("The fit") for text in texts)
        if y is sparse and not entry.support.discrete:
            assert not model.converged_


@every_method
def test_ten_rows_get_a_warning(entry, method):
    start = next(i for i in range(1000) if np.ptp(entry.y[i + 2 : i + 10]))
    with recording() as texts:
        entry.model(method=method).fit(entry.y[start : start + 10])
    assert any("too small" in text for text in texts)


@pytest.mark.filterwarnings("ignore:From step .* the forecast lies far outside")
@over([entry for entry in FIRSTS if np.isinf(entry.support.high)])
def test_rows_far_outside_the_training_range_do_not_overflow(entry):
    rows = entry.y[1200:].copy()
    rows[[5, 6, 30]] = np.ceil(np.abs(rows).max()) * (1e3 if entry.support.discrete else 1e6)
    if entry.support.low < 0:
        rows[30] *= -1
    assert np.isfinite(entry.fitted.transform(rows)).all()
    assert np.isfinite(entry.fitted.predict(rows)).all()
    assert not np.isnan(entry.fitted.score_samples(rows)).any()


@over([entry for entry in FIRSTS if entry.support.low == -np.inf and not entry.support.discrete])
def test_a_level_near_a_billion(entry):
    with recording() as texts:
        moved = entry.model().fit(entry.y[:1200] + 1e9)
    if not any("no intercept" in text for text in texts):
        assert moved.loglik_ == pytest.approx(entry.fitted.loglik_, abs=1e-2)
        means = moved.predict_dist(entry.y + 1e9).mean() - 1e9
        assert_allclose(means, entry.fitted.predict_dist(entry.y).mean(), atol=1e-3)


@over([entry for entry in FIRSTS if entry.target.is_variance])
def test_prices_and_squares_given_as_returns_get_a_warning(entry):
    for y, word in ((100 * np.exp(entry.y.cumsum() / 100), "prices"), (entry.y**2, "squared")):
        with recording() as texts:
            entry.model().fit(y)
        assert any(word in text for text in texts)


@over([entry for entry in FIRSTS if entry.support.low == 0])
def test_values_outside_the_support_are_named(entry):
    for value in (-1.0, 0.5 if entry.support.discrete else 0.0):
        y = entry.y.copy()
        y[[40, 90]] = value
        with pytest.raises(ValueError, match="row 40"):
            entry.model().fit(y)


@every_class
def test_misspelt_options_list_the_valid_ones(entry):
    first = entry.fitted.params_.index[0]
    for options, valid in (
        ({"method": "mel"}, "mle"),
        ({"fixed": {"omgea": 1}}, first),
        ({"origin": "new"}, "restart"),
    ):
        with pytest.raises(ValueError, match=valid):
            entry.model(**options).fit(entry.y)
    for name in {"dist", "driver", "link"} & entry.model().get_params().keys():
        with pytest.raises(ValueError, match="Choose from"):
            entry.model(**{name: "nromal"}).fit(entry.y)


@every_class
def test_absurd_sizes_are_refused(entry):
    model = entry.fitted
    calls = [
        lambda: model.forecast(10**9),
        lambda: model.forecast(100, quantiles=[0.01], n_paths=10**7),
        lambda: model.simulate(10**12),
    ]
    for name in {"p", "q", "ar"} & model.get_params().keys():
        calls.append(lambda name=name: entry.model(**{name: 10**6}).fit(entry.y))
    for call in calls:
        with pytest.raises(ValueError, match="limit"):
            call()
