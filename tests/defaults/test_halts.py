"""In a model of returns, a long run of zeros is no trading."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skqsd
from skqsd import DCC, EGARCH, GARCH, CAViaR, Ensemble, Portfolio, QSDLocation, SwitchingGARCH

from ..helpers import recording
from .data import returns

X = returns()
HALTS = np.r_[0:8, 200:230, 400:405, 580:600]
ZEROS, MISSING = (X["A"].mask(np.isin(np.arange(600), HALTS), own) for own in (0.0, np.nan))
MODELS = [
    GARCH(),
    GARCH(dist="t", ar=1),
    EGARCH(),
    CAViaR(0.05),
    Ensemble([GARCH(), GARCH(leverage=True)]),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_halt_gives_the_fit_and_the_forecast_of_missing_rows(model):
    filled, marked = (skqsd.from_json(skqsd.to_json(model.fit(y))) for y in (ZEROS, MISSING))
    assert_allclose(filled.params_, marked.params_)
    assert_allclose(filled.forecast(1), marked.forecast(1))
    traded = MISSING.notna()
    assert_allclose(filled.predict(ZEROS)[traded], marked.predict(MISSING)[traded])
    halts = filled.findings_.query("code == 'halt'")
    assert set(halts["time"]) >= {*X.index[[0, 200]]}


@pytest.mark.parametrize("model", [GARCH(), SwitchingGARCH()], ids=repr)
@pytest.mark.filterwarnings("ignore:.*do not separate")
def test_no_row_knows_that_later_zeros_will_make_a_halt(model):
    new = X["A"][500:].copy()
    new.iloc[[*range(3, 6), *range(10, 22), *range(23, 28), *range(95, 100)]] = 0.0
    new.iloc[12] = np.nan
    model.fit(X["A"][:500])
    at_once, by_row = np.array([model.predict(new), model.score_samples(new)]), []
    for t in range(len(new)):
        assert_allclose(model.predict(new[t : t + 9]), at_once[0, t : t + 9])
        by_row.append([own(new[t : t + 1])[0] for own in (model.predict, model.score_samples)])
        model.update(new[t : t + 1])
    assert_allclose(np.transpose(by_row), at_once)


def test_zeros_that_rounding_makes_are_calm():
    y = X["A"].round()
    y.iloc[300:309] = 0.0
    assert GARCH().fit(y).n_obs_ == 600


def test_zeros_in_a_level_are_values():
    assert QSDLocation(dist="normal").fit(ZEROS).n_obs_ == 600


def test_a_halted_position_earns_nothing_and_keeps_its_risk():
    halted = X.assign(A=X["A"].mask(np.arange(600) >= 585, 0.0))
    filled, marked = (
        Portfolio(DCC(), [1, 1, 1]).fit(X[:500]).update(rows[500:])
        for rows in (halted, halted.replace(0.0, np.nan))
    )
    assert_allclose(filled.returns(), marked.returns())
    assert_allclose(filled.forecast(1), marked.forecast(1), rtol=0.02)


@pytest.mark.parametrize("model", [GARCH(), skqsd.GAS("t", "variance")], ids=repr)
@pytest.mark.parametrize("rate", [0.0, 0.01])
def test_a_halt_is_missing_in_excess_returns_too(model, rate):
    filled, marked = X["A"].copy(), X["A"].copy()
    filled.iloc[579:], marked.iloc[579:] = -rate, np.nan
    marked.iloc[579] = -rate if rate else np.nan  # the first is not yet a repeat
    assert_allclose(*(model.fit(y).forecast(1) for y in (filled, marked)))


def test_weekends_that_begin_to_be_filled_in_are_refused():
    y = X["A"].reindex(pd.date_range(X.index[500], X.index[-1]), fill_value=0.0)
    model = GARCH().fit(X["A"][:500])
    for call in model.update, lambda new: model.fit(pd.concat([X["A"][:500], new])):
        with pytest.raises(ValueError, match="weekend after weekend"), recording():
            call(y[y.index.day_of_week != 6])
