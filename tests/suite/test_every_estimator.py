"""What holds for every estimator: a single model, and anything that is made of models."""

import copy
import pickle
import warnings
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import skqsd
from skqsd import (
    DCC,
    GARCH,
    INGARCH,
    AutoStructural,
    AutoVolatility,
    Ensemble,
    Panel,
    Portfolio,
    QSDStructural,
    WalkForward,
    backtest,
)

NEW = 12  # the last rows of each table, which a subject is not fitted on
NAMES = ["A", "B", "C"]
WEIGHTS = {"A": 0.6, "B": 0.7, "C": -0.2}
DRAWS = {"n_paths": 1000, "random_state": 0}
LEVELS = [0.1, 0.9]
SAME_OPTIMUM = {"rtol": 2e-4, "atol": 2e-5}  # two searches stop within their tolerance of it


def _returns(n=312):
    """GARCH returns with t shocks, whose correlations swing. Each series has its own size."""
    rng = np.random.default_rng(3)
    share = 0.45 + 0.4 * np.sin(np.arange(n) / 20)[:, None]
    z = np.sqrt(share) * rng.normal(size=(n, 1)) + np.sqrt(1 - share) * rng.normal(size=(n, 3))
    z *= np.sqrt(6 / rng.chisquare(8, (n, 1)))
    rows, variance = np.empty((n, 3)), np.ones(3)
    for t in range(n):
        rows[t] = np.sqrt(variance) * z[t]
        variance = 0.1 + 0.2 * rows[t] ** 2 + 0.7 * variance
    return pd.DataFrame(rows * [2, 1, 4], pd.bdate_range("2020-01-01", periods=n), NAMES)


def _counts(n=162):
    rng = np.random.default_rng(0)
    rows, mean = np.empty((n, 3)), np.full(3, 8.0)
    for t in range(n):
        rows[t] = rng.poisson(mean)
        mean = [1.6, 0.8, 3.2] + 0.4 * rows[t] + 0.4 * mean
    return pd.DataFrame(rows, pd.date_range("2020-01-01", periods=n), NAMES)


def _sales(n=92):
    rng = np.random.default_rng(0)
    y = 60 + np.resize([6, 1, -2, -5], n) + rng.normal(0.1, 0.6, n).cumsum() + rng.normal(size=n)
    return pd.DataFrame({"A": y}, pd.date_range("2000-01-01", periods=n, freq="QS"))


RETURNS, COUNTS, SALES = _returns(), _counts(), _sales()


@dataclass(eq=False)
class Subject:
    """An estimator and a wide table. `rows` lays out any part of that table as it takes it."""

    name: str
    template: Any
    table: pd.DataFrame
    layout: str = "one"  # "one" series, a "wide" or a "long" frame, or a "book" that sums a frame
    exact: bool = True  # whether the moments of later steps need no simulation

    def __post_init__(self):
        self.table = self.table[["A"]] if self.layout == "one" else self.table
        self.old, self.new = self.table[:-NEW], self.table[-NEW:]
        self.many = self.layout in ("wide", "long")
        self.walks = isinstance(self.template, WalkForward)
        self.discrete = bool((self.table % 1 == 0).all(axis=None))

    def rows(self, table):
        if self.layout != "long":
            return table.copy()
        long = table.rename_axis("ds").reset_index().melt("ds", var_name="id", value_name="y")
        return long.sort_values("ds", kind="stable", ignore_index=True)

    def fit(self, table):
        return clone(self.template).fit(self.rows(table))

    @cached_property
    def fitted(self):
        """A fit on the old rows, for tests that do not change it."""
        return self.fit(self.old)

    def output(self, model, verb, table):
        """Return an output by row, as an array with one row for each date."""
        rows = self.rows(table)
        if verb == "quantile":
            found = model.predict_dist(rows).ppf(0.1)
        elif verb == "residuals":
            found = model.residuals(rows, random_state=0)
        else:
            found = getattr(model, verb)(rows)
        return np.asarray(found, float).reshape(len(table), -1)

    def observed(self, table):
        """Return the series that the forecasts are of."""
        return (table @ pd.Series(WEIGHTS)).to_frame() if self.layout == "book" else table


def _garches():
    return Ensemble([GARCH(), GARCH(dist="t")])


def _long(model, **options):
    return Panel(model(series="y", time="ds"), by="id", **options)


def _book(**options):
    return Portfolio(DCC(**options), WEIGHTS)


SUBJECTS = [
    Subject("GARCH", GARCH(dist="t"), RETURNS),
    Subject("INGARCH", INGARCH(), COUNTS),
    Subject("Ensemble", _garches(), RETURNS),
    Subject("AutoStructural", AutoStructural(4), SALES, exact=False),
    Subject(
        "Ensemble-AutoStructural",
        Ensemble([AutoStructural(4), QSDStructural("level", 4, dist="normal")]),
        SALES,
        exact=False,
    ),
    Subject("Panel-wide", Panel(GARCH()), RETURNS, "wide"),
    Subject("Panel-long", _long(GARCH), RETURNS, "long"),
    Subject("Panel-pooled", Panel(GARCH(), pooled=True), RETURNS, "wide"),
    Subject("Panel-long-pooled-counts", _long(INGARCH, pooled=True), COUNTS, "long"),
    Subject("Panel-Ensemble", Panel(_garches()), RETURNS, "wide"),
    Subject("DCC", DCC(dist="t"), RETURNS, "wide"),
    Subject("DCC-Ensemble", DCC(_garches()), RETURNS, "wide"),
    Subject("Portfolio", _book(dist="t"), RETURNS, "book"),
    Subject("Portfolio-model", _book().set_params(tails="model"), RETURNS, "book"),
    Subject("AutoVolatility", AutoVolatility(), RETURNS),
    Subject("Ensemble-Portfolios", Ensemble([_book(), _book(dynamic=False)]), RETURNS, "book"),
    Subject("WalkForward", WalkForward(GARCH(), 240, refit_every=30), RETURNS),
    Subject("WalkForward-Ensemble", WalkForward(_garches(), 240, refit_every=30), RETURNS),
]


def those(condition):
    subjects = [subject for subject in SUBJECTS if condition(subject)]
    return pytest.mark.parametrize("subject", subjects, ids=[subject.name for subject in subjects])


every_estimator = those(lambda subject: True)
every_walk = those(lambda subject: subject.walks)
every_panel = those(lambda subject: isinstance(subject.template, Panel))
every_dcc = those(lambda subject: isinstance(subject.template, DCC))
with_several_columns = those(lambda subject: subject.layout != "one")


def ahead(model, horizon=3, **options):
    return model.forecast(horizon, quantiles=LEVELS, **DRAWS | options)


def state(subject, model, later=None):
    """Return all that a user can see of a model, given the rows that come next."""
    later = subject.new if later is None else later
    frames = {"forecast": ahead(model)}
    if len(later):
        frames["transform"] = pd.DataFrame(subject.output(model, "transform", later))
        frames["score_samples"] = pd.DataFrame(subject.output(model, "score_samples", later))
    if subject.walks:
        frames["features"] = pd.DataFrame(model.features_)
    else:
        frames |= {"params": pd.DataFrame(model.params_), "history": model.history_}
    return {name: frame.copy() for name, frame in frames.items()}


def assert_same(found, expected, rtol=1e-9, atol=1e-12):
    assert found.keys() == expected.keys()
    for name, frame in expected.items():
        assert_frame_equal(found[name], frame, rtol=rtol, atol=atol, check_freq=False, obj=name)


@contextmanager
def warnings_are(action):
    with warnings.catch_warnings():
        warnings.simplefilter(action, UserWarning)
        yield


def with_value(table, value, rows=(-5,)):
    """Put a value in the last series, so that a composite has taken the others when it is met."""
    table = table.copy()
    table.iloc[list(rows), -1] = value
    return table


def with_other_rows(table, start):
    """Replace the rows from `start` on by those eight rows earlier, which are just as ordinary."""
    table = table.copy()
    table.iloc[start:] = table.iloc[start - 8 : len(table) - 8].to_numpy()
    return table


# Rows and their order in time


@every_estimator
@pytest.mark.parametrize("verb", ["predict", "transform", "quantile", "score_samples", "residuals"])
def test_no_row_sees_its_future(subject, verb):
    t, changed = 6, with_other_rows(subject.table, len(subject.old) + 6)[-NEW:]
    one, other = (subject.output(subject.fitted, verb, table) for table in (subject.new, changed))
    known = t if verb in ("score_samples", "residuals") else t + 1  # these two read their own row
    assert np.isfinite(one).all()
    assert_allclose(other[:known], one[:known], rtol=1e-12)
    assert not np.allclose(other[known:], one[known:], rtol=1e-9)


@every_walk
def test_no_training_feature_is_fitted_on_its_future(subject):
    t, changed = 280, with_other_rows(subject.old, 280)
    one = subject.output(subject.fitted, "transform", subject.old)
    other = subject.output(subject.fit(changed), "transform", changed)
    assert np.isnan(one[:240]).all() and np.isfinite(one[240:]).all()
    assert_allclose(other[: t + 1], one[: t + 1], rtol=1e-9)
    assert not np.allclose(other[t + 1 :], one[t + 1 :])


@those(lambda subject: not subject.discrete)
def test_units_do_not_matter(subject):
    factor = 1e-3
    scaled, expected = subject.fit(factor * subject.old), ahead(subject.fitted)
    found = ahead(scaled) / [factor**2 if name == "variance" else factor for name in expected]
    assert_frame_equal(found, expected, **SAME_OPTIMUM)
    dimensions = len(NAMES) if isinstance(scaled, DCC) else 1  # its score is of the joint density
    assert_allclose(
        subject.output(scaled, "score_samples", factor * subject.new) + dimensions * np.log(factor),
        subject.output(subject.fitted, "score_samples", subject.new),
        **SAME_OPTIMUM,
    )


@every_estimator
def test_updates_in_pieces_equal_one_update(subject):
    first, later = subject.new[:8], subject.new[8:]
    whole, pieces = subject.fit(subject.old), subject.fit(subject.old)
    assert whole.update(subject.rows(first)) is whole
    for piece in first[:1], first[1:2], first[2:]:
        pieces.update(subject.rows(piece))
    assert_same(state(subject, pieces, later), state(subject, whole, later))


@every_estimator
def test_one_call_on_all_rows_equals_a_call_for_each_with_updates_between(subject):
    new = with_value(subject.new, np.nan, rows=[3])
    model, verbs = subject.fit(subject.old), ["predict", "transform", "score_samples"]
    together = {verb: subject.output(model, verb, new) for verb in verbs}
    for verb in ["transform"] if subject.walks else verbs:
        with_the_old = subject.output(model, verb, pd.concat([subject.old, new]))
        assert_allclose(with_the_old[-NEW:], together[verb], rtol=1e-9, err_msg=verb)
    for t in range(6):
        for verb in verbs:
            alone = subject.output(model, verb, new[t : t + 1])
            assert_allclose(alone[0], together[verb][t], rtol=1e-9, err_msg=f"{verb}, row {t}")
        model.update(subject.rows(new[t : t + 1]))


@every_estimator
def test_the_first_step_of_a_forecast_is_the_next_rows_law(subject):
    law = subject.fitted.predict_dist(subject.rows(subject.new[:1]))
    first = ahead(subject.fitted, 1)
    for column, values in {"mean": law.mean(), "variance": law.var(), "q0.1": law.ppf(0.1)}.items():
        assert_allclose(first[column], np.ravel(values), rtol=1e-7, err_msg=column)


@those(lambda subject: not subject.walks)
@pytest.mark.parametrize("dropped", [0, 16])
def test_refit_is_a_fresh_fit_on_the_same_rows(subject, dropped):
    model = subject.fit(subject.old).update(subject.rows(subject.new))
    assert model.refit(len(subject.table) - dropped if dropped else None) is model
    found, expected = (
        state(subject, own, subject.new[:0])
        for own in (model, subject.fit(subject.table[dropped:]))
    )
    kept = found.pop("history")  # a window drops no row from it
    assert len(kept) == len(subject.rows(subject.table))
    del expected["history"]
    assert_same(found, expected, **SAME_OPTIMUM)


def test_refit_tries_a_failed_member_again():
    members = [("plain", GARCH()), ("hasty", GARCH(dist="t", max_iter=1))]
    with warnings_are("ignore"):
        model = Ensemble(members).fit(RETURNS["A"][:-NEW]).update(RETURNS["A"][-NEW:]).refit()
        fresh = Ensemble(members).fit(RETURNS["A"])
    assert list(model.failures_) == list(fresh.failures_) == ["hasty"]


# Saving, cloning and copying


def through_pickle(model):
    return pickle.loads(pickle.dumps(model))


def through_json(model):
    return skqsd.from_json(skqsd.to_json(model))


def settings(estimator):
    """Return all the hyperparameters as text, by which estimators and NaN compare equal."""
    return {name: repr(value) for name, value in estimator.get_params().items()}


@every_estimator
@pytest.mark.parametrize("saved", [through_pickle, through_json])
def test_a_saved_estimator_goes_on_as_the_original(subject, saved):
    model = subject.fit(subject.old).update(subject.rows(subject.new[:4]))
    twin = saved(model)
    assert type(twin) is type(model) and settings(twin) == settings(model)
    assert_same(state(subject, twin, subject.new[4:]), state(subject, model, subject.new[4:]))
    for own in model, twin:
        own.update(subject.rows(subject.new[4:8])).refit()
    assert_same(state(subject, twin, subject.new[8:]), state(subject, model, subject.new[8:]))


@every_estimator
def test_a_forecasts_law_can_be_pickled(subject):
    law = subject.fitted.forecast_dist(3, n_paths=500).cumulative()
    assert_allclose(through_pickle(law).ppf(0.1), law.ppf(0.1))


@every_estimator
def test_a_clone_is_unfitted_can_be_saved_so_and_fits_the_same(subject):
    twin = through_json(through_pickle(clone(subject.fitted)))
    assert settings(twin) == settings(subject.fitted) == settings(subject.template)
    with pytest.raises(NotFittedError):
        twin.transform(subject.rows(subject.new))
    twin.fit(subject.rows(subject.old))
    assert_same(state(subject, twin), state(subject, subject.fitted))


@every_estimator
def test_fit_leaves_the_hyperparameters_as_they_were_given(subject):
    model = clone(subject.template)
    given = model.get_params(deep=False)
    assert model.set_params(**given).fit(subject.rows(subject.old)) is model
    assert all(value is given[name] for name, value in model.get_params(deep=False).items())
    for part in model.get_params().values():
        if hasattr(part, "fit"):
            with pytest.raises(NotFittedError):
                part.transform(subject.rows(subject.new))


@every_estimator
def test_a_copy_shares_no_state(subject):
    original, rows = subject.fit(subject.old), subject.rows(subject.new)
    before, twin = state(subject, original), copy.copy(original)
    copy.copy(original).update(rows).refit()
    copy.copy(original).fit(subject.rows(subject.table[8:]))
    assert_same(state(subject, original), before)
    original.update(rows).refit()
    assert_same(state(subject, twin), before)


@every_estimator
def test_the_input_is_neither_changed_nor_kept(subject):
    first, later = subject.new[:8], subject.new[8:]
    old, new = subject.rows(subject.old), subject.rows(first)
    model = clone(subject.template).fit(old).update(new)
    assert_frame_equal(old, subject.rows(subject.old))
    assert_frame_equal(new, subject.rows(first))
    for frame in old, new:
        frame.iloc[:, -1] = 1.0
    untouched = subject.fit(subject.old).update(subject.rows(first))
    assert_same(state(subject, model, later), state(subject, untouched, later))
    assert_same(state(subject, model.refit(), later), state(subject, untouched.refit(), later))


# A refused call changes nothing

SPOILT = {
    "an infinite value": lambda table: with_value(table, np.inf),
    "a repeated date": lambda table: pd.concat([table, table[-1:]]),
    "a code that warns": lambda table: with_value(table, 9999.0),
}


def assert_refused(subject, model, call, later=None):
    """A panel only warns of one bad series, so every warning is an error here."""
    with warnings_are("ignore"):
        before = state(subject, model, later)
    with warnings_are("error"), pytest.raises((ValueError, UserWarning)):
        call()
    with warnings_are("ignore"):
        assert_same(state(subject, model, later), before)


@every_estimator
@pytest.mark.parametrize("fault", SPOILT)
def test_a_refused_fit_changes_nothing(subject, fault):
    model, rows = subject.fit(subject.old), subject.rows(SPOILT[fault](subject.table))
    assert_refused(subject, model, lambda: model.fit(rows))


@every_estimator
@pytest.mark.parametrize("fault", [*SPOILT, "a date already seen"])
def test_a_refused_update_changes_nothing(subject, fault):
    table = SPOILT[fault](subject.new) if fault in SPOILT else subject.table[-NEW - 1 :]
    model = subject.fit(subject.old)
    assert_refused(subject, model, lambda: model.update(subject.rows(table)))


@every_estimator
@pytest.mark.parametrize("fault", ["a window of one row", "a code that warns"])
def test_a_refused_refit_changes_nothing(subject, fault):
    first, window = subject.new[:8], None if fault in SPOILT else 1
    with warnings_are("ignore"):
        rows = subject.rows(SPOILT[fault](first) if fault in SPOILT else first)
        model = subject.fit(subject.old).update(rows)
    assert_refused(subject, model, lambda: model.refit(window), subject.new[8:])


# The order of series


def in_both_orders(subject, call):
    return [call(table).sort_index() for table in (subject.table, subject.table[NAMES[::-1]])]


@with_several_columns
def test_the_order_of_series_changes_no_fit(subject):
    def params(table):
        return pd.DataFrame(subject.fit(table).params_)

    assert_frame_equal(*in_both_orders(subject, params), **SAME_OPTIMUM)


@with_several_columns
@pytest.mark.parametrize("cumulative", [False, True])
def test_the_order_of_series_changes_no_simulated_forecast(subject, cumulative):
    def forecast(table):
        return ahead(subject.fit(table), cumulative=cumulative)

    assert_frame_equal(*in_both_orders(subject, forecast), **SAME_OPTIMUM)


@with_several_columns
@pytest.mark.parametrize("horizon", [1, 2])
def test_the_order_of_series_changes_no_backtest(subject, horizon):
    def frame(table):
        options = {"window": len(table) - 4, "refit_every": 4, "horizon": horizon} | DRAWS
        return backtest(subject.template, subject.rows(table), quantiles=LEVELS, **options).frame

    assert_frame_equal(*in_both_orders(subject, frame), **SAME_OPTIMUM)


@with_several_columns
def test_new_rows_may_hold_the_series_in_another_order(subject):
    def forecast(table):
        return ahead(subject.fit(subject.old).update(subject.rows(table[-NEW:])))

    assert_frame_equal(*in_both_orders(subject, forecast), rtol=1e-9)


# The law behind a forecast


def columns_of(law):
    columns = {"mean": law.mean(), "variance": law.var()}
    for level in LEVELS:
        columns |= {f"q{level}": law.ppf(level), f"es{level}": law.expected_shortfall(level)}
    return columns


def assert_law_gives(law, frame, rtol=1e-9):
    for name, values in columns_of(law).items():
        assert_allclose(values, frame[name], rtol=rtol, atol=1e-12, err_msg=name)


@every_estimator
@pytest.mark.parametrize("cumulative", [False, True])
def test_forecast_dist_gives_the_columns_of_forecast(subject, cumulative):
    law = subject.fitted.forecast_dist(3, cumulative=cumulative, **DRAWS)
    frame = ahead(subject.fitted, cumulative=cumulative)
    assert len(frame) == 3 * (len(NAMES) if subject.many else 1)
    assert_law_gives(law, frame)
    if subject.many:
        assert frame.index.names[0] == "series"
        assert all(values.index.equals(frame.index) for values in columns_of(law).values())
        for name in NAMES:
            assert_law_gives(law[name], frame.loc[name])


@every_estimator
def test_cumulative_gives_the_law_of_the_running_sums(subject):
    law = subject.fitted.forecast_dist(3, **DRAWS)
    assert_law_gives(law.cumulative(), ahead(subject.fitted, cumulative=True))
    steps, sums = (np.asarray(own.mean()).reshape(-1, 3) for own in (law, law.cumulative()))
    assert_allclose(sums, steps.cumsum(axis=1), rtol=1e-9 if subject.exact else 1e-2)


@every_estimator
def test_the_methods_of_a_forecasts_law_agree(subject):
    law = subject.fitted.forecast_dist(3, **DRAWS)
    median = law.ppf(0.5)
    assert_allclose(law.std() ** 2, law.var())
    assert np.all(law.pdf(median) > 0)
    assert_allclose(np.log(law.pdf(median)), law.logpdf(median))
    if subject.discrete:
        assert np.all(law.cdf(median - 1) <= 0.51) and np.all(law.cdf(median) >= 0.49)
    else:
        assert_allclose(law.cdf(median), 0.5, atol=0.02)
    draws = law.rvs(random_state=1)
    assert np.shape(draws) == np.shape(median) and np.isfinite(draws).all()
    assert_array_equal(law.rvs(random_state=1), draws)


def assert_drawn_from(draws, frame):
    """Draws of shape (n, steps) or (n, steps, series) fall below a forecast's q0.1 and q0.9."""
    for level in LEVELS:
        quantiles = frame[f"q{level}"].to_numpy().reshape(draws.shape[:0:-1]).T
        # Over 1,000 draws on each side, 0.06 is over four standard errors. Counts may tie.
        assert np.all((draws < quantiles).mean(axis=0) < level + 0.06)
        assert np.all((draws <= quantiles).mean(axis=0) > level - 0.06)


@every_estimator
def test_paths_are_joint_draws_from_the_forecast(subject):
    law = subject.fitted.forecast_dist(4, **DRAWS)
    paths = law.paths(1500, random_state=1)
    assert paths.shape == ((1500, 4, len(NAMES)) if subject.many else (1500, 4))
    assert_array_equal(law.paths(1500, random_state=1), paths)
    assert_drawn_from(paths, ahead(subject.fitted, 4))
    assert_drawn_from(paths.cumsum(axis=1), ahead(subject.fitted, 4, cumulative=True))


@every_estimator
def test_simulate_draws_what_may_come_next(subject):
    series = (len(NAMES),) if subject.many else ()
    assert np.shape(subject.fitted.simulate(4, random_state=0)) == (4, *series)
    draws = subject.fitted.simulate(4, n_paths=1500, random_state=1)
    assert draws.shape == (4, *series, 1500)
    assert_array_equal(subject.fitted.simulate(4, n_paths=1500, random_state=1), draws)
    assert_drawn_from(np.moveaxis(draws, -1, 0), ahead(subject.fitted, 4))


@every_panel
def test_a_panel_draws_independent_series_in_the_order_of_its_params(subject):
    model = subject.fit(subject.old[["B", "C", "A"]])
    frame = pd.concat({name: ahead(model, 2).loc[name] for name in model.params_.index})
    simulated = np.moveaxis(model.simulate(2, n_paths=2000, random_state=0), -1, 0)
    for draws in simulated, model.forecast_dist(2, **DRAWS).paths(2000, random_state=0):
        assert_drawn_from(draws, frame)
        for step in range(2):
            assert_allclose(np.corrcoef(draws[:, step].T), np.eye(3), atol=0.1)


@every_dcc
def test_a_dccs_paths_have_its_correlations(subject):
    covariance = subject.fitted.forecast_covariance(1)[0]
    expected = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    paths = subject.fitted.forecast_dist(2, **DRAWS).paths(4000, random_state=0)
    assert_allclose(np.corrcoef(paths[:, 0].T), expected, atol=0.07)


@every_dcc
@pytest.mark.parametrize("cumulative", [False, True])
def test_a_projection_of_a_dccs_law_is_a_portfolios_forecast(subject, cumulative):
    law = subject.fitted.forecast_dist(3, cumulative=cumulative, **DRAWS)
    book = Portfolio(subject.template, WEIGHTS, tails="model").fit(subject.old)
    backwards = dict(reversed(WEIGHTS.items()))
    assert_law_gives(law.project(backwards), ahead(book, cumulative=cumulative), rtol=1e-7)


@every_dcc
def test_a_series_of_a_dcc_is_a_portfolio_that_holds_only_it(subject):
    model, new = subject.fitted, subject.new
    book = Portfolio(subject.template, {"A": 0, "B": 1, "C": 0}, tails="model").fit(subject.old)
    assert_frame_equal(ahead(model).loc["B"], ahead(book), rtol=1e-7, check_freq=False)
    quantiles, residuals = model.predict_dist(new).ppf(0.1), model.residuals(new)
    for frame in quantiles, residuals:
        assert frame.index.equals(new.index) and list(frame) == NAMES
    assert_allclose(quantiles["B"], book.predict_dist(new).ppf(0.1), rtol=1e-7)
    assert_allclose(residuals["B"], book.residuals(new), rtol=1e-7)


@every_estimator
def test_the_daily_functions_take_it(subject):
    model, rows = subject.fit(subject.old), subject.rows(subject.new)
    assert_allclose(skqsd.predict_dist(model, rows).var(), model.predict_dist(rows).var())
    expected = ahead(subject.fit(subject.old).update(rows).refit(), 2)
    skqsd.refit(skqsd.update(model, rows))
    assert_frame_equal(skqsd.forecast(model, 2, quantiles=LEVELS, **DRAWS), expected)


@every_estimator
def test_ordinary_rows_give_no_findings(subject):
    findings = subject.fit(subject.old).update(subject.rows(subject.new)).findings_
    assert list(findings) == ["code", "series", "time", "message"] and findings.empty


# A backtest is a loop


def plain_loop(subject, window, refit_every, horizon=1, cumulative=False, step=1, expanding=False):
    """Return each forecast by (series, date, horizon), from `fit`, `update` and `forecast`."""
    table, records, stop, seen = subject.table, {}, None, None
    observed, horizons = subject.observed(table), np.atleast_1d(horizon).tolist()
    for origin in range(window, len(table) - horizons[0] + 1, step):
        if stop != (due := origin - (origin - window) % refit_every):
            stop = seen = due
            model = subject.fit(table[0 if expanding else stop - window : stop])
        if seen < origin:
            model.update(subject.rows(table[seen:origin]))
            seen = origin
        forecast = ahead(model, horizons[-1], cumulative=cumulative, n_paths=2000)
        for name, series in observed.items():
            for h in (h for h in horizons if origin + h <= len(table)):
                values = series.iloc[origin : origin + h]
                row = (forecast.loc[name] if subject.many else forecast).iloc[h - 1].to_dict()
                row["observed"] = values.sum() if cumulative else values.iloc[-1]
                records[name, values.index[-1], h] = row
    return pd.DataFrame(list(records.values()), pd.MultiIndex.from_tuples(records)).sort_index()


BACKTESTS = {
    "one step": {},
    "expanding, step 3": {"step": 3, "expanding": True},
    "horizons": {"horizon": [1, 3]},
    "cumulative": {"horizon": 3, "cumulative": True},
    "horizon 2, step 5": {"horizon": 2, "step": 5},
}


@every_estimator
@pytest.mark.parametrize("kind", BACKTESTS)
def test_a_backtest_is_a_loop_of_fit_update_and_forecast(subject, kind):
    options = {"window": len(subject.table) - 7, "refit_every": 4} | BACKTESTS[kind]
    rows, expected = subject.rows(subject.table), plain_loop(subject, **options)
    result = backtest(subject.template, rows, quantiles=LEVELS, n_paths=2000, **options)
    found, horizons = result.frame.sort_index(), expected.index.get_level_values(2)
    kept = [subject.many, True, isinstance(options.get("horizon"), list)]
    labels = expected.index.droplevel([level for level in range(3) if not kept[level]])
    assert found.index.tolist() == labels.tolist() and result.failures.empty
    assert (found.index.names[0] == "series") == subject.many
    assert_allclose(found["observed"], expected["observed"], rtol=1e-9)
    spread = np.sqrt(expected["variance"].to_numpy())
    for column in "mean", "variance", "q0.1", "q0.9":
        exact = (horizons == 1) | (subject.exact and column in ("mean", "variance"))
        ours, theirs = found[column].to_numpy(), expected[column].to_numpy()
        assert_allclose(ours[exact], theirs[exact], err_msg=column, **SAME_OPTIMUM)
        # The two sides draw other paths, which may also move a count's quantile by 1.
        noise = 0.25 * (spread**2 if column == "variance" else spread) + subject.discrete
        assert np.all(np.abs(ours - theirs) <= noise), column


@every_estimator
def test_a_backtest_scores_the_one_step_laws(subject):
    options = {"window": len(subject.old), "refit_every": NEW, "quantiles": LEVELS}
    frame = backtest(subject.template, subject.rows(subject.table), **options).frame
    laws = subject.fitted.predict_dist(subject.rows(subject.new))
    for name, y in subject.observed(subject.new).items():
        law, own = (laws[name], frame.loc[name]) if subject.many else (laws, frame)
        assert_allclose(own["logpdf"], law.logpdf(y.to_numpy()), **SAME_OPTIMUM)
        assert_allclose(own["crps"], skqsd.metrics.crps(y.to_numpy(), law), rtol=1e-2)
