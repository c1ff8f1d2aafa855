"""Observation-driven time series models as scikit-learn estimators."""

from . import custom, datasets, exceptions, inference, interop, metrics, plot
from ._estimators.accelerated_garch import AcceleratedGARCH
from ._estimators.acd import ACD
from ._estimators.aparch import APARCH
from ._estimators.auto import AutoStructural
from ._estimators.auto_volatility import AutoVolatility
from ._estimators.binary import BinaryAR
from ._estimators.component import ComponentGARCH
from ._estimators.dcc import DCC
from ._estimators.ensemble import Ensemble
from ._estimators.exponential import EGARCH, BetaTEGARCH
from ._estimators.figarch import FIGARCH
from ._estimators.garch import GARCH, QSDGARCH, BetaTGARCH
from ._estimators.gas import GAS
from ._estimators.inar import INAR
from ._estimators.ingarch import INGARCH
from ._estimators.location import AcceleratedLocation, DynamicAR, QSDLocation
from ._estimators.midas import GARCHMIDAS
from ._estimators.panel.estimator import Panel
from ._estimators.portfolio import Portfolio
from ._estimators.quantile import CAViaR, ShortfallGAS
from ._estimators.realised import RealizedGARCH
from ._estimators.sampling import simulate
from ._estimators.steps import forecast, predict_dist, refit, update
from ._estimators.structural import QSDStructural
from ._estimators.switching import SwitchingGARCH
from ._estimators.walk_forward import WalkForward
from ._evaluation.backtest import backtest
from ._evaluation.outbreaks import alarms
from ._evaluation.result import BacktestResult
from ._evaluation.splits import DateSplit
from ._rows.markets import returns_from_prices
from ._saving import migrations as _migrations
from ._saving import pickles as _pickles
from ._saving.json_files import from_json, load, save, to_json
from ._saving.pickles import _restore as _restore
from ._version import __version__

__all__ = [
    "ACD",
    "APARCH",
    "DCC",
    "EGARCH",
    "FIGARCH",
    "GARCH",
    "GARCHMIDAS",
    "GAS",
    "INAR",
    "INGARCH",
    "QSDGARCH",
    "AcceleratedGARCH",
    "AcceleratedLocation",
    "AutoStructural",
    "AutoVolatility",
    "BacktestResult",
    "BetaTEGARCH",
    "BetaTGARCH",
    "BinaryAR",
    "CAViaR",
    "ComponentGARCH",
    "DateSplit",
    "DynamicAR",
    "Ensemble",
    "Panel",
    "Portfolio",
    "QSDLocation",
    "QSDStructural",
    "RealizedGARCH",
    "ShortfallGAS",
    "SwitchingGARCH",
    "WalkForward",
    "__version__",
    "alarms",
    "backtest",
    "custom",
    "datasets",
    "exceptions",
    "forecast",
    "from_json",
    "inference",
    "interop",
    "load",
    "metrics",
    "plot",
    "predict_dist",
    "refit",
    "returns_from_prices",
    "save",
    "simulate",
    "to_json",
    "update",
]


_pickles.install()
_migrations.install()
