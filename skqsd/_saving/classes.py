"""The classes that saved files may name. A name that has been released stays for good."""

from typing import Any

from .. import plot
from .._densities.base import Density
from .._estimators.estimator import Estimator
from .._estimators.user import Model
from .._evaluation.result import BacktestResult
from .._evaluation.splits import DateSplit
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


def _built_in(base: Any) -> dict[str, Any]:
    own = [cls for cls in base.__subclasses__() if cls.__module__.startswith("skqsd.")]
    return {n: sub for cls in own for n, sub in ({cls.__name__: cls} | _built_in(cls)).items()}


MODELS = {name: cls for name, cls in _built_in(Estimator).items() if cls is not Model}
"""The estimators that can be saved as JSON, by name."""

_LAWS = EmpiricalDistribution, MixtureDistribution, PredictiveDistribution, SeriesLaws
_RESULTS = BacktestResult, Comparison, Report, Stationarity, Summary, TestResult, Arrangement
_OTHERS = DateSplit, Model, Param, Role, Scorer, TraceError
CLASSES = (
    MODELS
    | {cls.__name__: cls for cls in (*_LAWS, *_RESULTS, *_OTHERS)}
    | {name: getattr(plot, name) for name in plot.__all__}
    | {f"density:{name}": cls for name, cls in _built_in(Density).items()}
)
"""The classes that a pickle refers to by these keys, and not by their modules."""
