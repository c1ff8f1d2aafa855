"""Real series that ship with the package, as dated data frames.

data/NOTICE.md has each file's source and licence.
"""

import string
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from .._utils.checks import whole
from .._utils.statistics import as_generator

__all__ = [
    "load_bike_rentals",
    "load_electrical",
    "load_large_moves",
    "load_move_durations",
    "load_nile",
    "load_sp500",
    "load_us_macro",
    "make_returns",
]

_TAILS = 6  # degrees of freedom of a stock's own noise
_OWN_MEMORY = 0.98  # of that noise's log volatility


def _read(name: str) -> pd.DataFrame:
    with (resources.files(__package__) / "data" / name).open() as file:
        return pd.read_csv(file, index_col="date", parse_dates=True, dtype=str).astype(float)


def load_sp500(vix: bool = False) -> pd.DataFrame:
    """Load the daily returns of the S&P 500 index, 1999 to 2018.

    The prices are Yahoo Finance's, as the arch package (Kevin Sheppard) ships them. `ret` is the
    log return in percent, on 5,030 days. `vix` is the same day's close in annual percent, so lag it
    before use as a covariate.

    Parameters
    ----------
    vix : bool, default=False
        Whether to add the VIX and keep the days that have it, 2014 to 2018.

    Examples
    --------
    >>> from skqsd import datasets
    >>> datasets.load_sp500().shape
    (5030, 1)
    """
    data = _read("sp500.csv")
    frame = (100 * data["close"].apply(np.log).diff()).to_frame("ret")
    return (frame.assign(vix=data["vix"]) if vix else frame).dropna()


def load_large_moves() -> pd.DataFrame:
    """Load monthly counts of the days on which the S&P 500 moved by more than 1%, 1999 to 2018.

    `moves` is the count, and `days` the month's number of returns, on 240 months.
    """
    months = (load_sp500()["ret"].abs() > 1).resample("MS")
    return pd.DataFrame({"moves": months.sum(), "days": months.count()})


def load_move_durations() -> pd.DataFrame:
    """Load the times that the S&P 500 took to travel 2%, 1999 to 2018.

    A spell ends when the log price, taken as linear between closes, is 2% from where it began.
    `duration` is in trading days, indexed by the day on which the spell ended. Spells that end on
    the same day are merged.
    """
    returns = load_sp500()["ret"]
    ends, travelled = {}, 0.0
    for day, (date, move) in enumerate(returns.items()):
        travelled += move
        while abs(travelled) >= 2:
            travelled -= 2 * np.sign(travelled)
            ends[date] = day + 1 - travelled / move
    durations = np.diff(list(ends.values()), prepend=0.0)
    return pd.DataFrame({"duration": durations}, pd.DatetimeIndex(list(ends), name="date"))


def load_us_macro() -> pd.DataFrame:
    """Load quarterly US inflation, growth and interest rates, 1959Q2 to 2009Q3.

    The series are public-domain US government data, as statsmodels ships them. `inflation`
    (consumer prices) and `growth` (real GDP) are annualised log changes in percent. `contraction`
    is 1 where growth is negative, `tbill` is the 3-month rate, and `unemployment` is in percent.
    """
    data = _read("us_macro.csv").asfreq("QS")
    changes = 400 * data[["cpi", "gdp"]].apply(np.log).diff()
    frame = changes.set_axis(["inflation", "growth"], axis=1)
    frame["contraction"] = (frame["growth"] < 0).astype(int)
    return frame.join(data[["tbill", "unemployment"]]).iloc[1:]


def load_electrical() -> pd.DataFrame:
    """Load the euro area's monthly sales of electrical equipment, January 1995 to May 2016.

    The series is Eurostat's, as statsmodels ships it. `turnover` is an index that is not seasonally
    adjusted, on 257 months.
    """
    return _read("electrical.csv").asfreq("MS")


def load_nile() -> pd.DataFrame:
    """Load the yearly flow of the Nile at Aswan, 1871 to 1970, which fell around 1899.

    `flow` is in hundreds of millions of cubic metres.
    """
    return _read("nile.csv").asfreq("YS")


def load_bike_rentals() -> pd.DataFrame:
    """Load twelve weeks of hourly bicycle rentals in Washington, from 2 May 2011.

    They are part of Hadi Fanaee-T's Bike Sharing data set, under the licence CC BY 4.0. `rentals`
    is a count, and `rain` is 1 in the hours with rain.
    """
    return _read("bikes.csv").asfreq("h")


def make_returns(n_series: int = 5, n_rows: int = 2500, random_state: Any = None) -> pd.DataFrame:
    """Return made-up daily stock returns, in percent: the real S&P 500's, plus noise of their own.

    So their correlations rise when the market is turbulent, as real ones do.

    Parameters
    ----------
    n_series : int, default=5
        Up to 26, named by letter. Later ones move more with the market.
    n_rows : int, default=2500
        The number of last rows of `load_sp500` to build on.
    random_state : int or Generator, optional

    Examples
    --------
    >>> from skqsd import datasets
    >>> datasets.make_returns(3, 1000, random_state=0).shape
    (1000, 3)
    """
    market, generator = load_sp500()["ret"], as_generator(random_state)
    market = market.iloc[-whole("n_rows", n_rows, 1, len(market)) :]
    names = list(string.ascii_uppercase[: whole("n_series", n_series, 1, 26)])
    shape = len(market), n_series
    log_scale = signal.lfilter([1.0], [1.0, -_OWN_MEMORY], generator.normal(0, 0.06, shape), 0)
    noise = 0.7 * np.exp(log_scale) * generator.standard_t(_TAILS, shape)
    common = np.outer(market, np.linspace(0.6, 1.4, n_series))
    return pd.DataFrame(common + noise, market.index, names)
