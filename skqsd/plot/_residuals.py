import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy import special, stats

from .._estimators.estimator import origin_of, seed_of
from .._estimators.wrappers import one_series, through, unwrap
from .._utils.checks import whole
from .._utils.statistics import as_generator, autocorrelations
from ._axes import Display, as_text, title_of

_BINS = 20
_SEASONS = {1: 24, 24: 7, 7 * 24: 52, 30 * 24: 12, 91 * 24: 4}  # rows, by the hours between two


class ResidualDisplay(Display):
    """A QQ plot, a histogram of the PITs, and autocorrelations, with 95% limits under the model.

    The QQ plot is of the normal quantiles of the PITs, so it is straight for any true density.

    Parameters
    ----------
    residuals, pits : ndarray of shape (n,)
        Standardised residuals and probability integral transforms, without gaps.
    lags : int, default=20
    title : str, optional

    Examples
    --------
    >>> from skqsd import GARCH, datasets, plot
    >>> model = GARCH().fit(datasets.load_sp500())
    >>> display = plot.ResidualDisplay.from_estimator(model)
    """

    def __init__(
        self, residuals: np.ndarray, pits: np.ndarray, *, lags: int = 20, title: str | None = None
    ) -> None:
        self.residuals, self.pits, self.lags, self.title = residuals, pits, lags, title

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        *,
        lags: int | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw a fitted model's residuals on some rows, by default the training rows.

        `ax` holds three axes. `lags` is by default 20, or twice the longest season that the model
        or the dates suggest.
        """
        steps, model = unwrap(estimator)
        timeline = one_series(model)
        if X is None and y is None:
            rows = timeline.start.filter(timeline.training)
            keep = timeline.start.used(timeline.training)
        else:
            rows = timeline.filter(through(steps, X), y, origin_of(model))
            keep = ~np.isnan(rows.scored)
        if keep.sum() < 3:
            raise ValueError("There are no residuals to draw. Pass the series, with observed rows.")
        generator = as_generator(seed_of(model, None, 0))
        residuals, pits = (
            rows.residuals(kind, generator)[keep] for kind in ("standardised", "pit")
        )
        if lags is None:
            season = max(_longest_season(own.fit) for _, own in timeline.start.models)
            lags = max(20, min(2 * season + 1, max(season + 1, int(keep.sum()) // 3)))
        title = title_of(model, "residuals") if ax is None else None
        return cls(residuals, pits, lags=lags, title=title).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on three axes."""
        (qq, histogram, correlogram), n = self._open(ax, (11, 3.4), 3), len(self.pits)
        expected = special.ndtri((np.arange(n) + 0.5) / n)
        qq.plot(
            expected, special.ndtri(np.sort(self.pits).clip(1e-16, 1 - 1e-16)), ".", markersize=3
        )
        qq.axline((0, 0), slope=1, color="0.4", linewidth=0.8)
        qq.set(title="QQ plot", xlabel="normal quantile", ylabel="normal quantile of the PIT")
        histogram.hist(self.pits, bins=_BINS, range=(0, 1), density=True, rwidth=0.9)
        for limit in stats.binom(n, 1 / _BINS).interval(0.95):
            histogram.axhline(limit * _BINS / n, color="0.2", linestyle="--", linewidth=0.8)
        histogram.set(title="PIT", xlabel="probability integral transform")
        lags = np.arange(1, min(whole("lags", self.lags, 1), n - 2) + 1)
        for shift, power, label in ((-0.2, 1, "residuals"), (0.2, 2, "squares")):
            correlogram.bar(
                lags + shift, autocorrelations(self.residuals**power, len(lags)), 0.4, label=label
            )
        for limit in (-1.96, 1.96):
            correlogram.axhline(limit / np.sqrt(n), color="0.2", linestyle="--", linewidth=0.8)
        correlogram.set(title="Autocorrelation", xlabel="lag")
        correlogram.xaxis.get_major_locator().set_params(integer=True)
        correlogram.legend()
        if self.title:
            self.figure_.suptitle(as_text(self.title))
        return self


def _longest_season(fit: Any) -> int:
    """Return the longest of a model's periods and lags, and the usual season of its dates."""
    periods = fit.settings.get("seasons")
    periods = list(periods) if isinstance(periods, Mapping) else [p for p in np.ravel(periods) if p]
    periods.append(fit.model.system(False).longest_lag + 1)
    if fit.calendar and fit.calendar.kind in ("dates", "periods") and fit.block.times is not None:
        hours = np.nanmedian(np.diff(fit.block.times) / np.timedelta64(1, "h"))
        periods += [rows for step, rows in _SEASONS.items() if abs(hours / step - 1) < 0.1]
    return math.ceil(max(periods))
