"""The classes that saved files may name. A name that has been released stays for good."""

from __future__ import annotations

from typing import Any

from .._estimators.accelerated_garch import AcceleratedGARCH
from .._estimators.acd import ACD
from .._estimators.aparch import APARCH
from .._estimators.auto import AutoStructural
from .._estimators.binary import BinaryAR
from .._estimators.component import ComponentGARCH
from .._estimators.dcc import DCC
from .._estimators.ensemble import Ensemble
from .._estimators.exponential import EGARCH, BetaTEGARCH
from .._estimators.figarch import FIGARCH
from .._estimators.garch import GARCH, QSDGARCH, BetaTGARCH
from .._estimators.gas import GAS
from .._estimators.inar import INAR
from .._estimators.ingarch import INGARCH
from .._estimators.location import AcceleratedLocation, DynamicAR, QSDLocation
from .._estimators.midas import GARCHMIDAS
from .._estimators.panel.estimator import Panel
from .._estimators.portfolio import Portfolio
from .._estimators.quantile import CAViaR, ShortfallGAS
from .._estimators.realised import RealizedGARCH
from .._estimators.structural import QSDStructural
from .._estimators.switching import SwitchingGARCH
from .._estimators.user import Model
from .._estimators.walk_forward import WalkForward
from .._evaluation.result import BacktestResult
from .._evaluation.splits import DateSplit
from .._laws.base import Shifted
from .._laws.density import EmpiricalDistribution, PredictiveDistribution
from .._laws.mixture import MixtureDistribution
from .._laws.several import SeriesLaws
from .._stability.stationarity import Stationarity
from .._summaries.model import Summary
from .._summaries.report import Report
from .._trace.graph import TraceError
from .._trace.parameters import Param, Role
from .._utils.several import Arrangement
from .._utils.statistics.result import TestResult
from ..inference._table import Comparison
from ..metrics._scorers import Scorer
from ..plot._components import ComponentsDisplay
from ..plot._filters import FilterDisplay, InvertibilityDisplay, NewsImpactDisplay
from ..plot._forecasts import ExceptionsDisplay, ForecastDisplay
from ..plot._portfolios import CorrelationDisplay, RiskContributionDisplay
from ..plot._regimes import RegimeDisplay
from ..plot._residuals import ResidualDisplay

MODELS: dict[str, Any] = {
    "ACD": ACD,
    "APARCH": APARCH,
    "AcceleratedGARCH": AcceleratedGARCH,
    "AcceleratedLocation": AcceleratedLocation,
    "AutoStructural": AutoStructural,
    "BetaTEGARCH": BetaTEGARCH,
    "BetaTGARCH": BetaTGARCH,
    "BinaryAR": BinaryAR,
    "CAViaR": CAViaR,
    "ComponentGARCH": ComponentGARCH,
    "DCC": DCC,
    "DynamicAR": DynamicAR,
    "EGARCH": EGARCH,
    "Ensemble": Ensemble,
    "FIGARCH": FIGARCH,
    "GARCH": GARCH,
    "GARCHMIDAS": GARCHMIDAS,
    "GAS": GAS,
    "INAR": INAR,
    "INGARCH": INGARCH,
    "Panel": Panel,
    "Portfolio": Portfolio,
    "QSDGARCH": QSDGARCH,
    "QSDLocation": QSDLocation,
    "QSDStructural": QSDStructural,
    "RealizedGARCH": RealizedGARCH,
    "ShortfallGAS": ShortfallGAS,
    "SwitchingGARCH": SwitchingGARCH,
    "WalkForward": WalkForward,
}
"""What JSON can hold."""

OTHERS: dict[str, Any] = {
    "Arrangement": Arrangement,
    "Comparison": Comparison,
    "CorrelationDisplay": CorrelationDisplay,
    "DateSplit": DateSplit,
    "Report": Report,
    "RiskContributionDisplay": RiskContributionDisplay,
    "BacktestResult": BacktestResult,
    "ComponentsDisplay": ComponentsDisplay,
    "EmpiricalDistribution": EmpiricalDistribution,
    "ExceptionsDisplay": ExceptionsDisplay,
    "FilterDisplay": FilterDisplay,
    "ForecastDisplay": ForecastDisplay,
    "InvertibilityDisplay": InvertibilityDisplay,
    "MixtureDistribution": MixtureDistribution,
    "Model": Model,
    "NewsImpactDisplay": NewsImpactDisplay,
    "Param": Param,
    "PredictiveDistribution": PredictiveDistribution,
    "RegimeDisplay": RegimeDisplay,
    "ResidualDisplay": ResidualDisplay,
    "Role": Role,
    "Scorer": Scorer,
    "SeriesLaws": SeriesLaws,
    "Shifted": Shifted,
    "Stationarity": Stationarity,
    "Summary": Summary,
    "TestResult": TestResult,
    "TraceError": TraceError,
}
"""What only a pickle can hold, besides the densities."""
