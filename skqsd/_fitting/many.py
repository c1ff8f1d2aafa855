"""Fitting one model to many samples, with warm starts, and recording the failures."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from .._rows.design import Design
from .._rows.store import Rows, Span
from .._utils.notices import Collected, Finding
from .chain import Chain
from .fit import Fit, train
from .setup import Sample, Setup

_AGREEMENT = 1e-3  # the largest gap in log-likelihood between chained and full fits of a window


class Outcome(NamedTuple):
    """How one fit ended: with a fit, which may not have converged, or else with an error."""

    fit: Fit | None
    findings: Sequence[Finding] = ()
    error: Exception | None = None


class Samples(Sequence[Sample]):
    """A model's sample on each span of a store.

    One is made only when it is asked for, so that an error counts as the failure of that fit.
    """

    def __init__(self, setup: Setup, rows: Rows, spans: Sequence[Span]) -> None:
        self._setup, self._rows, self._spans = setup, rows, spans
        self._design: Design | None = None  # shared if there are no covariates or classes

    def __len__(self) -> int:
        return len(self._spans)

    def __getitem__(self, k: Any) -> Any:
        rows, design = self._rows.cut(self._spans[k]), self._design
        if design is None:
            sample = self._setup.sample(rows)
            if not sample.design.columns and sample.design.classes is None:
                self._design = sample.design
            return sample
        if rows.picked:
            design = replace(design, labels=tuple(rows.table.labels or ()), name=rows.name_of(0))
        return Sample.of(design, design.block(rows, self._setup.model.support), rows)


def attempt(fit: Callable[..., Fit], *arguments: Any) -> Outcome:
    """Make one fit, and keep its findings and any error."""
    with Collected() as findings:
        try:
            return Outcome(fit(*arguments), findings)
        except (ValueError, ArithmeticError, TypeError) as error:
            return Outcome(None, findings, error.with_traceback(None))


def fit_samples(
    setup: Setup,
    samples: Sequence[Sample],
    warm: Sequence[Mapping[str, float]] = (),
    stride: int = 1,
) -> Iterator[Outcome]:
    """Fit each sample: afresh, from the parameters in `warm`, or from its neighbour.

    A `stride` above 1 says that the samples differ by a few rows each. Then only every `stride`-th
    gets the full search. Each sample in between starts from the previous estimate, provided that
    no full search had a close rival optimum, and the chain arrives at the next full search's.
    """
    if stride > 1:
        return _Walk(setup, samples).outcomes(stride)
    return (attempt(lambda k: train(setup, samples[k], warm), k) for k in range(len(samples)))


class _Walk:
    """Fits overlapping windows by warm starts. Where a chain fails, it bisects with full fits."""

    def __init__(self, setup: Setup, samples: Sequence[Sample]) -> None:
        self._setup, self._samples = setup, samples

    def _full(self, k: int, warm: Sequence[Mapping[str, float]] = ()) -> Outcome:
        return attempt(lambda: train(self._setup, self._samples[k], warm, chained=True))

    def outcomes(self, stride: int) -> Iterator[Outcome]:
        last, left = len(self._samples) - 1, self._full(0)
        yield left
        for start in range(0, last, stride):
            stop = min(start + stride, last)
            right = self._full(stop)
            yield from self._between(start, stop, left, right)
            yield right
            left = right

    def _between(self, start: int, stop: int, left: Outcome, right: Outcome) -> list[Outcome]:
        if stop - start < 2:
            return []
        if chain := self._chain(start, stop, left, right):
            return chain
        k = (start + stop) // 2
        middle = self._full(k)
        return [
            *self._between(start, k, left, middle),
            middle,
            *self._between(k, stop, middle, right),
        ]

    def _chain(self, start: int, stop: int, left: Outcome, right: Outcome) -> list[Outcome]:
        previous, end = _clear(left), _clear(right)
        if previous is None or end is None:
            return []
        chain, climber = [], Chain(previous)
        for k in range(start + 1, stop + 1):
            if fit := climber.climb(self._samples, k, previous):
                chain.append(Outcome(fit))
            else:
                chain.append(self._full(k, [previous.params]))
            if (previous := _clear(chain[-1])) is None:
                return []
        return chain[:-1] if abs(previous.criterion - end.criterion) < _AGREEMENT else []


def _clear(outcome: Outcome) -> Fit | None:
    """Return the fit if it converged with no sign of a rival optimum, or else None."""
    fit = outcome.fit
    return fit if fit is not None and fit.converged and fit.estimate.firm else None
