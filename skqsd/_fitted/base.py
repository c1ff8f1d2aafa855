"""`Fitted`: the interface through which estimators, backtests, scorers and plots use a fit."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self, dataclass_transform

import numpy as np

from .._laws.paths import Sampling
from .._rows.store import Inputs, Rows, Span
from .._utils.lazy import cached_property
from .._utils.notices import Finding, first_failure

Outcomes = Mapping[Hashable, np.ndarray]  # each series' values on some rows


class Failure(NamedTuple):
    """What `fit_many` gives for a span that could not be fitted at all."""

    error: Exception
    findings: tuple[Finding, ...] = ()

    def __str__(self) -> str:
        return f"{type(self.error).__name__}: {self.error}".strip()


def attempt(fit: "Callable[..., Fitted | Failure]", *arguments: Any) -> "Fitted | Failure":
    """Call `fit`, and return a `Failure` if it raises ValueError."""
    try:
        return fit(*arguments)
    except ValueError as error:
        return Failure(error.with_traceback(None))


def trouble(outcome: "Fitted | Failure") -> str | None:
    """Return why a fit failed or cannot be trusted, or None if it is sound."""
    if isinstance(outcome, Failure):
        return str(outcome)
    failure = first_failure(outcome.findings)
    return None if failure is None else failure.text


@dataclass_transform(eq_default=False, kw_only_default=True, frozen_default=True)
@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted:
    """Estimated parameters with the current state of their filter. It is immutable.

    `fit_many` returns it at the state before the first training row. It keeps no history: the
    caller passes the rows that come next. Every subclass becomes a frozen dataclass.
    """

    estimator: Any  # an unfitted copy of the estimator that made this fit
    # The findings of this fit, without those of a composite's parts.
    own_findings: tuple[Finding, ...] = ()

    causal: ClassVar[bool] = True  # whether a row's law is known to depend on earlier rows only

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False, kw_only=True)(cls)

    # Filtering and forecasting.

    def filter(self, rows: Rows) -> Any:
        """Return a `Filtered` with each next row's distribution, given the rows before it."""
        raise NotImplementedError

    def after(self, rows: Rows) -> Self:
        """Return a copy with the filter advanced over the next rows."""
        raise NotImplementedError

    def ahead(self, future: Rows, sampling: Sampling) -> Any:
        """Return the forecast of the next rows as a `PathLaw`, from covariates and dates."""
        raise NotImplementedError

    # Description of the fit.

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What the checks found at the fit."""
        return self.own_findings

    def having(self, found: Finding) -> Self:
        return replace(self, own_findings=(*self.own_findings, found))

    @property
    def inputs(self) -> Inputs:
        """The columns that the fit reads."""
        raise NotImplementedError

    @property
    def models(self) -> list[tuple[float, Any]]:
        """A (weight, `FittedModel`) pair for each single model in the fit."""
        raise NotImplementedError

    @property
    def outputs(self) -> list[str]:
        """The names of the columns of `transform`."""
        raise NotImplementedError

    @property
    def params(self) -> Mapping[str, float]:
        """The parameters, in the user's units."""
        raise NotImplementedError

    @property
    def record(self) -> Mapping[str, float]:
        """The values that a backtest records at each refit; by default the parameters."""
        return self.params

    @property
    def n_parameters(self) -> float:
        return sum(weight * len(model.fit.free) for weight, model in self.models)

    @property
    def converged(self) -> bool:
        """Whether every estimate within it reached a proper optimum."""
        own = first_failure(self.own_findings) is None
        return own and all(model.fit.converged for _, model in self.models)

    def used(self, training: Rows) -> np.ndarray:
        """Mark the training rows that are in the criterion."""
        raise NotImplementedError

    def n_obs(self, training: Rows) -> int:
        """Count the training rows that are in the criterion."""
        return int(np.count_nonzero(self.used(training)))

    def loglik(self, training: Rows) -> float:
        """Return the log-likelihood of the training rows that are in the criterion."""
        terms = self.filter(training).terms() * (
            1 if training.weights is None else training.weights
        )
        return float(terms[self.used(training)].sum())

    # Optional methods, most with a default.

    def doubts_about(self, rows: Rows) -> Iterator[Finding]:
        """Yield findings about suspicious new rows, such as a change of units."""
        return iter(())

    def doubts(self) -> Iterator[Finding]:
        """Yield findings about the filter's current state, such as missing a level shift."""
        return iter(())

    def unknown(self, future: Rows) -> np.ndarray | None:
        """Mark the rows ahead of which the training rows say nothing, if there are any."""
        return None

    @property
    def silence(self) -> int:
        """How many rows at the end were missing, in a fit of one series."""
        return int(self.models[0][1].state.silence)

    def with_drawn_parameters(self, n: int, generator: np.random.Generator) -> "Fitted":
        """Return a mixture over n parameter draws. The filter must be at its initial state."""
        raise NotImplementedError

    @property
    def kin(self) -> Hashable:
        """What this fit shares with those that it can forecast `together` with, or None."""
        return None

    def together(self, fits: Sequence[Any]) -> Any:
        """Return some fits of this one's `kin` as one, whose `ahead` has a column for each.

        It stands after the training rows. Its forecasts are NaN where one must be made alone.
        """
        raise NotImplementedError

    def on_a_lattice(
        self, rows: Rows, origins: np.ndarray, horizon: int, sampling: Sampling, summed: bool
    ) -> Iterator[Any] | None:
        """Forecast from many origins at once, if the fit has a quick way; see `lattice`."""
        return None

    def realised(self, rows: Rows, observed: Outcomes, summed: bool) -> Outcomes:
        """Return the outcomes to compare a forecast with; by default the `observed` series."""
        return {name: y.cumsum() if summed else y for name, y in observed.items()}

    def refitted(self, estimator: Any, rows: Rows, window: int | None) -> tuple[Any, int]:
        """Refit on the last `window` rows. Return the outcome and the first row used."""
        first = 0 if window is None else max(rows.n - window, 0)
        return next(estimator.fit_many(rows, [Span(first, rows.n)], previous=self)), first

    def is_outdated_by(self, rows: Rows) -> bool:
        """Whether revised rows need a new fit, and not just a new run of the filter."""
        return False

    def trained_on(self, training: Rows) -> Self:
        """Complete a loaded fit by rebuilding what it derives from its training rows."""
        return self


class Composite(Fitted):
    """A fit made of other fits. A subclass overrides only what it does differently."""

    # The inner fits, by name. Most methods delegate to the first, `main`.
    parts: Mapping[Any, Fitted]

    @property
    def main(self) -> Fitted:
        return next(iter(self.parts.values()))

    def rows_of(self, name: Hashable, rows: Rows) -> Rows:
        """Return the rows to pass to the part `name`; by default all, unchanged."""
        return rows

    def mapped(self, change: Callable[[Hashable, Fitted], Fitted]) -> Self:
        return replace(self, parts={name: change(name, part) for name, part in self.parts.items()})

    def filter(self, rows: Rows) -> Any:
        return self.main.filter(rows)

    def ahead(self, future: Rows, sampling: Sampling) -> Any:
        return self.main.ahead(future, sampling)

    def after(self, rows: Rows) -> Self:
        return self.mapped(lambda name, part: part.after(self.rows_of(name, rows)))

    def trained_on(self, training: Rows) -> Self:
        return self.mapped(lambda name, part: part.trained_on(self.rows_of(name, training)))

    def with_drawn_parameters(self, n: int, generator: np.random.Generator) -> Fitted:
        return self.mapped(lambda _, part: part.with_drawn_parameters(n, generator))

    @property
    def findings(self) -> tuple[Finding, ...]:
        return (*(f for part in self.parts.values() for f in part.findings), *self.own_findings)

    @cached_property
    def inputs(self) -> Inputs:
        return Inputs.of_all(part.inputs for part in self.parts.values())

    @property
    def models(self) -> list[tuple[float, Any]]:
        return [pair for part in self.parts.values() for pair in part.models]

    @property
    def outputs(self) -> list[str]:
        return self.main.outputs

    @property
    def params(self) -> Mapping[str, float]:
        return self.main.params

    def used(self, training: Rows) -> np.ndarray:
        return self.main.used(training)

    def realised(self, rows: Rows, observed: Outcomes, summed: bool) -> Outcomes:
        return self.main.realised(rows, observed, summed)

    def unknown(self, future: Rows) -> np.ndarray | None:
        return self.main.unknown(future) if len(self.inputs.series) == 1 else None

    def doubts_about(self, rows: Rows) -> Iterator[Finding]:
        for name, part in self.parts.items():
            yield from part.doubts_about(self.rows_of(name, rows))

    def doubts(self) -> Iterator[Finding]:
        for part in self.parts.values():
            yield from part.doubts()
