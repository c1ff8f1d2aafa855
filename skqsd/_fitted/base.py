"""`Fitted`, the one thing that estimators, backtests, scorers and plots see of a fit."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self, dataclass_transform

import numpy as np

from .._laws.paths import Sampling
from .._rows.store import Inputs, Rows, Span
from .._utils.lazy import cached_property
from .._utils.notices import Finding, first_failure
from .._utils.typing import Array


class Failure(NamedTuple):
    """What `fit_many` gives for a span that could not be fitted at all."""

    error: Exception
    findings: tuple[Finding, ...] = ()

    def __str__(self) -> str:
        return f"{type(self.error).__name__}: {self.error}".strip()


def attempt(fit: Callable[..., Fitted | Failure], *arguments: Any) -> Fitted | Failure:
    """Make a fit, and return a refusal of its rows as a `Failure`."""
    try:
        return fit(*arguments)
    except ValueError as error:
        return Failure(error.with_traceback(None))


def trouble(outcome: Fitted | Failure) -> str | None:
    """Say why an outcome of `fit_many` cannot be trusted, if it cannot."""
    if isinstance(outcome, Failure):
        return str(outcome)
    failure = first_failure(outcome.findings)
    return None if failure is None else failure.text


@dataclass_transform(eq_default=False, kw_only_default=True, frozen_default=True)
@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted:
    """Estimated parameters, and where their filter stands. It never changes.

    `fit_many` returns it standing before its first training row. It keeps no history: whoever holds
    it hands it the rows that come next. Every subclass becomes a frozen dataclass.
    """

    estimator: Any  # an unfitted copy of the one that made it
    # What the checks found at the fit, apart from what they found in any parts.
    own_findings: tuple[Finding, ...] = ()

    causal: ClassVar[bool] = True  # whether `filter` is known to use only the rows before each

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False, kw_only=True)(cls)

    # The three verbs.

    def filter(self, rows: Rows) -> Any:
        """Return the `Filtered` of the next rows: each one's law, given those before it."""
        raise NotImplementedError

    def after(self, rows: Rows) -> Self:
        """Return the same parameters, with the filter standing after the next rows."""
        raise NotImplementedError

    def ahead(self, future: Rows, sampling: Sampling) -> Any:
        """Return the `PathLaw` of the next rows, of which only covariates and dates are known."""
        raise NotImplementedError

    # What it is.

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What the checks found at the fit."""
        return self.own_findings

    def having(self, found: Finding) -> Self:
        """Return the same fit with one more finding."""
        return replace(self, own_findings=(*self.own_findings, found))

    @property
    def inputs(self) -> Inputs:
        """The columns that it reads."""
        raise NotImplementedError

    @property
    def models(self) -> list[tuple[float, Any]]:
        """The single models within it, as `FittedModel`, each with its weight."""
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
        """What a backtest notes of it after each refit."""
        return self.params

    @property
    def n_parameters(self) -> float:
        """How many parameters were estimated."""
        return sum(weight * len(model.fit.free) for weight, model in self.models)

    @property
    def converged(self) -> bool:
        """Whether every estimate within it reached a proper optimum."""
        own = first_failure(self.own_findings) is None
        return own and all(model.fit.converged for _, model in self.models)

    def used(self, training: Rows) -> Array:
        """Mark the training rows that are in the criterion."""
        raise NotImplementedError

    def n_obs(self, training: Rows) -> int:
        """Count the training rows that are in the criterion."""
        return int(np.count_nonzero(self.used(training)))

    def loglik(self, training: Rows) -> float:
        """Return the log-likelihood of those rows."""
        terms = self.filter(training).terms() * (
            1 if training.weights is None else training.weights
        )
        return float(terms[self.used(training)].sum())

    # What has a default that suits most.

    def doubts_about(self, rows: Rows) -> Iterator[Finding]:
        """Find what is odd in some new rows, such as other units."""
        return iter(())

    def doubts(self) -> Iterator[Finding]:
        """Find what is odd in where the filter stands."""
        return iter(())

    def with_drawn_parameters(self, n: int, generator: np.random.Generator) -> Fitted:
        """Return a mixture over n draws of the parameters. It must stand at its start."""
        raise NotImplementedError

    def realised(self, rows: Rows, observed: Array) -> Array:
        """Return what came of the forecast of some rows. `observed` is the series on them."""
        return observed

    def refitted(self, estimator: Any, rows: Rows, window: int | None) -> tuple[Any, int]:
        """Estimate again on the last of all the rows seen. Also return the first that is used."""
        first = 0 if window is None else max(rows.n - window, 0)
        return next(estimator.fit_many(rows, [Span(first, rows.n)], previous=self)), first

    def is_outdated_by(self, rows: Rows) -> bool:
        """Whether a revision of the rows seen calls for a new fit, and not just a new filter."""
        return False

    def trained_on(self, training: Rows) -> Self:
        """Return a fit that has just been loaded, with what it takes from its training rows."""
        return self


class Composite(Fitted):
    """Something fitted that is made of others. A subclass writes only what it does differently."""

    # The others, by name. What this class cannot know it takes from the first, `main`.
    parts: Mapping[Any, Fitted]

    @property
    def main(self) -> Fitted:
        """The first part."""
        return next(iter(self.parts.values()))

    def rows_of(self, name: Hashable, rows: Rows) -> Rows:
        """Return some rows as one part sees them."""
        return rows

    def mapped(self, change: Callable[[Hashable, Fitted], Fitted]) -> Self:
        """Return the same composite of changed parts."""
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

    def used(self, training: Rows) -> Array:
        return self.main.used(training)

    def realised(self, rows: Rows, observed: Array) -> Array:
        return self.main.realised(rows, observed)

    def doubts_about(self, rows: Rows) -> Iterator[Finding]:
        for name, part in self.parts.items():
            yield from part.doubts_about(self.rows_of(name, rows))

    def doubts(self) -> Iterator[Finding]:
        for part in self.parts.values():
            yield from part.doubts()
