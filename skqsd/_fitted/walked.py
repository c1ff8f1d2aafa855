from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._laws.base import Law
from .._laws.paths import NoGuard, Sampling
from .._rows.history import identical
from .._rows.store import Rows, Span
from .._utils.lazy import cached_property
from .._utils.notices import Code, Finding, refusal
from .base import Composite, Failure, Fitted
from .filtered import Filtered


class Walked(Composite):
    """The stored features of the training rows, and the last fit, which serves later rows."""

    stored: Rows  # the rows that have features
    features: np.ndarray  # of shape (rows, outputs)
    window: tuple[int, int]  # the start and the stop of the last fit's training rows in `stored`
    at: int = 0  # how many of the stored rows the filter has passed
    later: Fitted | None = None  # the last fit, once advanced beyond the stored rows

    @cached_property
    def current(self) -> Fitted:
        """The last fit, with its filter advanced over the stored rows and any later ones."""
        return self.later or self.main.after(self.stored.between(self.window[0]))

    def _n_stored(self, rows: Rows) -> int:
        """Count the leading rows that have stored features. Raise if their values differ."""
        if n := min(self.stored.n - self.at, rows.n):
            pairs = self.stored.between(self.at, self.at + n), rows.between(0, n)
            for j in (j for j in self.inputs.columns if j not in self.inputs.spare):
                ours, theirs = (table.fingerprints(k) for table, k in (p.holder(j) for p in pairs))
                if not np.allclose(ours, theirs, rtol=1e-6, atol=0, equal_nan=True):
                    raise ValueError(
                        "These rows fall within the training period, but are not the training "
                        "rows. Pass those, or later ones, or fit again."
                    )
        return n

    def filter(self, rows: Rows) -> Any:
        if not (n := self._n_stored(rows)):
            return self.current.filter(rows)
        later = self.current.filter(rows.between(n)) if n < rows.n else None
        stored = self.features[self.at : self.at + n]
        table = np.concatenate([stored, np.asarray(later.table())] if later else [stored])
        states = dict(zip(self.outputs, table.T, strict=True))
        y = rows.numbers(self.inputs.series[0])
        return _Features(_NoLaw(), y, y, "state", states, NoGuard(), n_stored=n, later=later)

    def after(self, rows: Rows) -> Self:
        n = self._n_stored(rows)
        later = self.current.after(rows.between(n)) if n < rows.n else vars(self).get("current")
        return replace(self, at=self.at + n, later=later)

    def ahead(self, future: Rows, sampling: Sampling) -> Any:
        return self.current.ahead(future, sampling)

    def unknown(self, future: Rows) -> np.ndarray | None:
        return self.current.unknown(future)

    @property
    def silence(self) -> int:
        return self.current.silence

    def with_drawn_parameters(self, n: int, generator: np.random.Generator) -> Fitted:
        drawn: Any = super().with_drawn_parameters(n, generator)
        return replace(drawn, later=None)

    def doubts_about(self, rows: Rows) -> Iterator[Finding]:
        return self.current.doubts_about(rows)

    def doubts(self) -> Iterator[Finding]:
        return self.current.doubts()

    def used(self, training: Rows) -> np.ndarray:
        start, stop = self.window
        return np.pad(self.main.used(training.between(start, stop)), (start, training.n - stop))

    def loglik(self, training: Rows) -> float:
        return self.main.loglik(training.between(*self.window))

    def is_outdated_by(self, rows: Rows) -> bool:
        n = self.stored.n
        return rows.n < n or not identical(rows.between(0, n).kept(self.stored.stored), self.stored)

    def refitted(self, estimator: Any, rows: Rows, window: int | None) -> tuple[Any, int]:
        """Keep every feature so far, and estimate only the last fit again."""
        window = window or (rows.n if estimator.expanding else estimator.window)
        span = Span(max(rows.n - window, 0), rows.n)
        last = next(estimator.estimator.fit_many(rows, [span], previous=self.main))
        if isinstance(last, Failure):
            return last, 0
        features = self.filter(rows).table()
        changes = {"stored": rows, "features": features, "window": span[:2]}
        return replace(self, own_findings=(), parts={"model": last}, later=None, **changes), 0

    def trained_on(self, training: Rows) -> Self:
        return replace(super().trained_on(training.between(*self.window)), stored=training)


class _NoLaw(Law):
    has_density = False

    def _refuse(self, *arguments: Any, **options: Any) -> Any:
        raise ValueError(
            "WalkForward keeps only the features of its training rows. Call `transform` on those, "
            "pass later rows, or use `backtest`."
        )

    mean = var = logpdf = cdf = ppf = expected_shortfall = _refuse

    def taken(self, rows: slice | np.ndarray | int) -> Law:
        return self


@dataclass(frozen=True, eq=False)
class _Features(Filtered):
    """A `Filtered` of stored features, NaN before the first fit, and of any later rows."""

    n_stored: int = 0
    later: Any = None

    def by_series(self) -> Mapping[Hashable, Filtered]:
        if not isinstance(self.later, Filtered | None):
            cause = "A WalkForward of several series has no backtest. Pass its `estimator`."
            raise refusal(Code.UNSOUND_BACKTEST, cause=cause)
        return super().by_series()

    def taken(self, rows: slice | np.ndarray) -> Filtered:
        beyond = np.arange(len(self.observed))[rows] - self.n_stored
        if beyond[0] >= 0:
            return self.later.taken(beyond)
        taken: Any = super().taken(rows)
        return replace(taken, n_stored=len(beyond), later=None)
