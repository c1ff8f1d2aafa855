import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

from skqsd import EGARCH, GARCH, GAS, INGARCH, AcceleratedLocation, QSDLocation

from .. import shared
from ..helpers import recording

MONTHS = pd.date_range("1990-01-01", periods=300, freq="MS")
QUARTERS = pd.period_range("1940Q1", periods=300, freq="Q")


@pytest.mark.parametrize(
    ("name", "dates"),
    [
        *(
            ("date", MONTHS.strftime(form))
            for form in ("%YM%m", "%Y%m", "%Y%m%d 00:00", "%Y年%m月%d日")
        ),
        *(("when", QUARTERS.strftime(form)) for form in ("%Y Q%q", "Q%q %Y")),
        ("month", MONTHS.strftime("%Y%m").astype(int)),
        ("year", [str(year) for year in range(1700, 2000)]),
    ],
)
def test_dates_as_people_write_them(returns, name, dates):
    frame = pd.DataFrame({name: dates, "ret": returns.to_numpy()[:300], "saved": "2023-01-05"})
    assert GARCH(series="ret").fit(frame).converged_
    with pytest.raises(ValueError, match="newest first"):
        GARCH(series="ret").fit(frame[::-1])


@pytest.mark.parametrize("as_text", [False, True])
def test_overlaps_and_repeats_outside_a_time_index(returns, as_text):
    frame = returns.reset_index().astype({"date": str} if as_text else {})
    for rows, words in (
        (np.r_[0:500, 490:900], "follows"),
        (np.r_[0:500, 499:900], "repeats"),
    ):
        with pytest.raises(ValueError, match=words):
            GARCH(series="ret").fit(frame.iloc[rows])
        with pytest.warns(UserWarning, match="out of order|repeats"):  # it may be no clock
            GARCH(series="ret").fit(frame.iloc[rows].rename(columns={"date": "expiry_date"}))


def test_fits_that_mean_nothing_are_not_converged(returns):
    x, halted = np.random.default_rng(1).normal(size=(300, 1)), returns.to_numpy()[-1000:].copy()
    halted[400:500] = 0
    for model, data in (
        (GAS("bernoulli"), (x, 1 * (x[:, 0] > 0))),
        (AcceleratedLocation(), (halted,)),
        (QSDLocation(), (x / 100, x[:, 0])),
    ):
        with pytest.warns(ConvergenceWarning, match="degenerate"):
            assert not model.fit(*data).converged_


def test_likely_mistakes_get_a_warning(returns):
    model, weekly = GARCH().fit(returns[:-2]), pd.date_range("2020-01-05", periods=150, freq="W")
    counts = pd.DataFrame(
        {"y": returns.abs().round().to_numpy()[:150], "x": np.sin(range(150))}, weekly
    )
    for call, words in (
        (lambda: model.predict(returns[-2:].rename("close")), "named 'close'"),
        (lambda: INGARCH(p=[1, 365]).fit(counts["y"]), "longest lag"),
        (lambda: GAS("t", "variance").fit(returns**2), "squared"),
    ):
        with recording() as said:
            call()
        assert any(words in text for text in said)


def test_a_pickle_with_a_flipped_bit_is_refused(returns):
    model = GARCH().fit(returns)
    saved = bytearray(pickle.dumps(model))
    saved[saved.index(np.array(model.params_["beta"], ">f8").tobytes()) + 2] ^= 1
    with pytest.raises(ValueError, match="checksum"):
        pickle.loads(saved)


def test_a_filter_that_amplifies_errors_gets_a_warning():
    with pytest.warns(UserWarning, match="amplifies errors"):
        EGARCH().fit(shared.panel()["GRMN"][3688:3838])
