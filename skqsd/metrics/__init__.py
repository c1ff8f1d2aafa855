"""Tests, losses and scorers for forecasts.

A `level` is the probability of the quantile: 0.01 for the lower 1% tail, 0.99 for the upper one.
A value at risk is that quantile, with the series' own sign.
"""

from ._comparison import diebold_mariano_test, model_confidence_set
from ._coverage import christoffersen_test, dq_test, es_test, kupiec_test, traffic_light
from ._losses import crps, fz_loss, log_score, pinball_loss, qlike_loss
from ._scorers import get_scorer
from ._tables import compare_backtests

__all__ = [
    "christoffersen_test",
    "compare_backtests",
    "crps",
    "diebold_mariano_test",
    "dq_test",
    "es_test",
    "fz_loss",
    "get_scorer",
    "kupiec_test",
    "log_score",
    "model_confidence_set",
    "pinball_loss",
    "qlike_loss",
    "traffic_light",
]
