"""Tests, losses and scorers for forecasts.

A `level` is the probability of the quantile: 0.01 for the lower 1% tail, 0.99 for the upper one.
A value at risk is that quantile, with the series' own sign. Every test returns an
`inference.TestResult`.
"""

from ._coverage import (
    christoffersen_test,
    dq_test,
    duration_test,
    kupiec_test,
    rolling_traffic_light,
    traffic_light,
)
from ._scorers import crps, fz_loss, get_scorer, log_score, pinball_loss, qlike_loss
from ._shortfall import acerbi_szekely_test, berkowitz_test, es_test
from ._tables import compare_backtests, diebold_mariano_test, model_confidence_set

__all__ = [
    "acerbi_szekely_test",
    "berkowitz_test",
    "christoffersen_test",
    "compare_backtests",
    "crps",
    "diebold_mariano_test",
    "dq_test",
    "duration_test",
    "es_test",
    "fz_loss",
    "get_scorer",
    "kupiec_test",
    "log_score",
    "model_confidence_set",
    "pinball_loss",
    "qlike_loss",
    "rolling_traffic_light",
    "traffic_light",
]
