"""Pictures, in the manner of scikit-learn's displays. They need matplotlib: `skqsd[plot]`.

Each class computes in `from_estimator` and draws in `plot`, and keeps its numbers, `ax_` and
`figure_`.
"""

from ._filters import (
    ComponentsDisplay,
    FilterDisplay,
    InvertibilityDisplay,
    NewsImpactDisplay,
    RegimeDisplay,
)
from ._forecasts import ExceptionsDisplay, ForecastDisplay
from ._portfolios import CorrelationDisplay, RiskContributionDisplay
from ._residuals import ResidualDisplay

__all__ = [
    "ComponentsDisplay",
    "CorrelationDisplay",
    "ExceptionsDisplay",
    "FilterDisplay",
    "ForecastDisplay",
    "InvertibilityDisplay",
    "NewsImpactDisplay",
    "RegimeDisplay",
    "ResidualDisplay",
    "RiskContributionDisplay",
]
