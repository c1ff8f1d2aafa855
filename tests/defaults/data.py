"""Made-up returns and sales whose truth is known."""

import numpy as np
import pandas as pd

WEEK = np.array([200.0, 100, 100, 100, 50, 150, 30])  # Monday first


def returns(n=600, names="ABC", freq="B", start="2020-01-01"):
    """GARCH returns with a long-run variance of 1, and correlations of 0.5."""
    rng, k = np.random.default_rng(0), len(names)
    rows = np.sqrt(0.5) * (rng.standard_normal((n, 1)) + rng.standard_normal((n, k)))
    variance = np.ones(k)
    for row in rows:
        row *= np.sqrt(variance)
        variance = 0.05 + 0.1 * row**2 + 0.85 * variance
    return pd.DataFrame(rows, pd.date_range(start, periods=n, freq=freq), list(names))


def days(n):
    """Calendar days from a Monday."""
    return pd.date_range("2023-01-02", periods=n)


def shop(dates, seed=0):
    noise = np.random.default_rng(seed).normal(1, 0.05, len(dates))
    return pd.Series(np.round(WEEK[dates.day_of_week] * noise), dates)


def long(**series):
    return pd.concat(series, names=["id", "ds"]).rename("y").reset_index()
