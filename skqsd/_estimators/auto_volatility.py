from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import Tags

from .._fitted.base import Failure, Fitted, attempt
from .._fitted.weighing import Rule, mixed
from .._rows.reading import Reader
from .._rows.store import Rows, Span
from .._utils.notices import Code
from .base import ObservationDriven
from .ensemble import Mixed
from .garch import GARCH, QSDGARCH
from .realised import RealizedGARCH

_CRASHES = 8.0  # the residuals' kurtosis; a fund's is mostly 4 to 6
_RULE = Rule(left_out=Code.MEMBER_LEFT_OUT)


@dataclass(eq=False, repr=False, kw_only=True)
class AutoVolatility(Mixed):
    """The volatility model that we recommend, with nothing to set.

    It is GJR-GARCH with Hansen's skewed t. Where a few crashes stand out, as in many single stocks,
    it is mixed with `QSDGARCH`, which takes them for outliers. Given a `measure` it is mixed with
    `RealizedGARCH`. It has the methods and the attributes of `Ensemble`.

    Parameters
    ----------
    measure : str or int, optional
        The column of X with each row's realised variance, or the `range` of `returns_from_prices`.
        It is positive or NaN, and informs later rows only. Forecasts need no future values of it.
    series, time, freq, absent, random_state
        As in `ObservationDriven`.

    Examples
    --------
    >>> from skqsd import AutoVolatility, datasets
    >>> model = AutoVolatility().fit(datasets.load_sp500())
    >>> list(model.forecast(10, quantiles=[0.01], cumulative=True))
    ['mean', 'variance', 'q0.01', 'es0.01']
    """

    measure: Hashable | None = None
    series: Any = None
    time: Any = None
    freq: Any = None
    absent: str | None = None
    random_state: Any = None

    def _members(self, series: Any) -> dict[str, ObservationDriven]:
        shared = {name: getattr(self, name) for name in ("time", "freq", "absent", "random_state")}
        shared |= {"series": series, "dist": "hansen"}
        if self.measure is None:
            return {"gjr": GARCH(leverage=True, **shared), "qsd": QSDGARCH(leverage=True, **shared)}
        return {
            "realized": RealizedGARCH(self.measure, exog=[], **shared),
            "gjr": GARCH(leverage=True, exog=[], **shared),
        }

    def __sklearn_tags__(self) -> Tags:
        return self._tags_of(next(iter(self._members(self.series).values())))

    def reader(self) -> Reader:
        return next(iter(self._members(self.series).values())).reader()

    def fit_many(
        self, rows: Rows, spans: Sequence[Span], previous: Any = None, stride: int = 1
    ) -> Iterator[Fitted | Failure]:
        template, series, reader = self.unfitted(), self.series, self.reader()
        if series is None and self.measure is not None and rows.y is None and not spans[0].columns:
            others = reader.series_in(rows)
            series = rows.table.label(others[0]) if len(others) == 1 else None
        members = self._members(series)
        (main, first), (other, second) = members.items()
        fits = list(first.fit_many(rows, spans, None, stride))
        needs = [k for k, own in enumerate(fits) if self.measure is not None or _has_crashes(own)]
        more = second.fit_many(rows, [spans[k] for k in needs]) if needs else ()
        seconds = dict(zip(needs, more, strict=True))
        for k, (span, fit) in enumerate(zip(spans, fits, strict=True)):
            outcomes = {main: fit} | ({other: seconds[k]} if k in seconds else {})
            is_refused = isinstance(fit, Failure)  # the rows are at fault, such as the measure
            yield fit if is_refused else attempt(mixed, template, outcomes, rows.cut(span), _RULE)


def _has_crashes(outcome: Fitted | Failure) -> bool:
    """Whether a fit's residuals have a high kurtosis, or it has failed to converge."""
    if isinstance(outcome, Failure):
        return False
    residuals = outcome.models[0][1].fit.residuals
    kurtosis = np.mean(residuals**4) / np.mean(residuals**2) ** 2
    return bool(kurtosis > _CRASHES) or not outcome.converged
