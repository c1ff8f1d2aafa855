import string
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from .._utils.checks import whole
from .._utils.statistics.samples import as_generator
from ._loaders import load_sp500

_TAILS = 6  # degrees of freedom of a stock's own noise
_OWN_MEMORY = 0.98  # of that noise's log volatility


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
