"""Tests, intervals and stability conditions for fitted models.

Each function takes a model, or a pipeline or search that ends in one, and works on its training
rows. Every test returns a `TestResult`. No statistic depends on the data's units.
"""

from .._stability.stationarity import Stationarity
from .._utils.statistics.result import TestResult
from ._bands import filter_bands
from ._bootstrap import bootstrap_params
from ._constancy import nyblom_test
from ._intervals import confidence_intervals
from ._news import news_impact
from ._ratio import lr_test
from ._regimes import smoothed_probabilities
from ._residuals import arch_lm_test, diagnostics, ljung_box_test, pit_test, sign_bias_test
from ._score import lm_test
from ._stability import invertibility_bound, invertibility_region, invertibility_test, stationarity
from ._table import Comparison, compare_models
from ._wald import wald_test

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
