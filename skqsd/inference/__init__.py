"""Tests, intervals and stability conditions for fitted models.

Each function takes a model, or a pipeline or search that ends in one, and works on its training
rows. Every test returns a `TestResult`. No statistic depends on the data's units.
"""

from .._stability.stationarity import Stationarity
from .._utils.statistics import TestResult
from ._bootstrap import bootstrap_params, confidence_intervals
from ._filters import filter_bands, news_impact, smoothed_probabilities
from ._hypotheses import lm_test, lr_test, wald_test
from ._residuals import (
    arch_lm_test,
    diagnostics,
    ljung_box_test,
    nyblom_test,
    pit_test,
    sign_bias_test,
)
from ._stability import invertibility_bound, invertibility_region, invertibility_test, stationarity
from ._table import Comparison, compare_models

__all__ = [
    "Comparison",
    "Stationarity",
    "TestResult",
    "arch_lm_test",
    "bootstrap_params",
    "compare_models",
    "confidence_intervals",
    "diagnostics",
    "filter_bands",
    "invertibility_bound",
    "invertibility_region",
    "invertibility_test",
    "ljung_box_test",
    "lm_test",
    "lr_test",
    "news_impact",
    "nyblom_test",
    "pit_test",
    "sign_bias_test",
    "smoothed_probabilities",
    "stationarity",
    "wald_test",
]
