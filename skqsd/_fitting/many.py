"""Fitting one model to many samples, together where that pays, and recording the failures."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checks.halts import SHORTEST
from .._checks.survey import are_ordinary
from .._estimation.batch import FEWEST, Batch, has_lanes
from .._estimation.methods.likelihood import MaximumLikelihood
from .._estimation.search import Controls, estimate_of, search_all
from .._rows.seasons import SeasonClock
from .._utils.notices import Collected, Finding
from .._utils.typing import Array
from .cohort import Cohort, Member, fit_cohort, screened_cohort
from .fit import Fit
from .samples import Samples, series_on
from .training import Warm, concluded, controls_for, screened, train
from itertools import pairwise

_MOST_SAMPLES, _MOST_ROWS = 2048, 1 << 20  # fitted at once, which bounds the memory


class Outcome(NamedTuple):
    """How one fit ended: with a fit, which may not have converged, or else with an error."""

    fit: Fit | None
    findings: Sequence[Finding] = ()
    error: Exception | None = None


def attempt(fit: Callable[..., Any], *arguments: Any, before: Sequence[Finding] = ()) -> Outcome:
    """Make one fit, or a step of one, and keep its findings and any error."""
    with Collected() as findings:
        findings += before
        try:
            return Outcome(fit(*arguments), findings)
        except (ValueError, ArithmeticError, TypeError) as error:
            return Outcome(None, findings, error.with_traceback(None))


def fit_samples(samples: Samples, warm: Warm = (), stride: int = 1) -> Iterator[Outcome]:
    """Fit each sample: afresh, from the parameters in `warm`, or from its neighbours' optima.

    A `stride` above 1 says that the samples differ by a few rows each. Then only every `stride`-th
    gets the full search. Those in between climb from each good optimum of the two around them.
    """
    if len(samples) == 1:
        return iter([attempt(lambda: train(samples.setup, samples[0], warm))])
    longest = max(span.stop - span.start for span in samples.spans)
    size = max(min(_MOST_SAMPLES, _MOST_ROWS // longest), 4 * FEWEST)
    if stride > 1 and samples.setup.model.roughness == "smooth":
        return _followed(samples, size, stride)
    return _in_chunks(samples, range(len(samples)), [warm] * len(samples), size, False)


def _followed(samples: Samples, size: int, stride: int) -> Iterator[Outcome]:
    anchors = [*range(0, len(samples) - 1, stride), len(samples) - 1]
    full = dict(
        zip(anchors, _in_chunks(samples, anchors, [()] * len(anchors), size, False), strict=True)
    )
    optima = [own.fit.warm_starts if own.fit and own.fit.converged else [] for own in full.values()]
    around = [
        left + right if left and right else []
        for left, right in pairwise(optima)
    ]
    others = [k for k in range(len(samples)) if k not in full]
    followed = _in_chunks(samples, others, [around[k // stride] for k in others], size, True)
    return (full.get(k) or next(followed) for k in range(len(samples)))


def _in_chunks(
    samples: Samples, which: Sequence[int], warms: Sequence[Warm], size: int, following: bool
) -> Iterator[Outcome]:
    for first in range(0, len(which), size):
        warm_of = dict(zip(which[first : first + size], warms[first : first + size], strict=True))
        chunk = _Chunk(samples, warm_of, following)
        chunk.fit()
        yield from map(chunk.outcomes.get, warm_of)  # type: ignore[misc]


class _Chunk:
    """Samples that are fitted at once: in cohorts, else searched together, else one by one."""

    def __init__(self, samples: Samples, warms: dict[int, Warm], following: bool) -> None:
        self._samples, self._setup, self._warms = samples, samples.setup, warms
        self.outcomes: dict[int, Outcome] = {}
        setup, model = samples.setup, samples.setup.model
        is_direct = model.roughness == "smooth" and model.hints.sketch is None
        self._is_one_search = is_direct and type(setup.method) is MaximumLikelihood
        self._following = following and self._is_one_search

    def _controls(self, base: Controls, problem: Any, is_warm: bool) -> Controls:
        """Return the controls of a search in a batch."""
        controls = MaximumLikelihood().adapted(problem, base)._replace(explore=not is_warm)
        return controls._replace(following=True) if self._following else controls

    def fit(self) -> None:
        """Fill in the `outcomes`."""
        if self._takes_cohorts():
            for group in self._samples.groups(list(self._warms)):
                self._fit_ordinary(group)
        waiting: dict[Any, dict[int, Outcome]] = {}
        for k in (k for k in self._warms if k not in self.outcomes):
            step: Any = attempt(lambda k: screened(self._setup, self._samples[k]), k)
            if step.error is None:
                waiting.setdefault(step.fit.problem.own_task().layout, {})[k] = step
            else:
                self.outcomes[k] = step
        for steps in waiting.values():
            self._fit_alike(steps)

    def _fit_alike(self, steps: dict[int, Any]) -> None:
        """Fit checked samples that share a layout."""
        setup, problems = self._setup, [step.fit.problem for step in steps.values()]
        own = [controls_for(setup, p, self._warms[k]) for k, p in zip(steps, problems, strict=True)]
        own = [controls._replace(following=self._following) for controls in own]
        found: list[Any] = [None] * len(steps)
        if self._is_one_search and len(steps) >= FEWEST and has_lanes(problems[0].own_task()):
            batch, warm = (
                Batch([p.own_task() for p in problems]),
                [controls.warm for controls in own],
            )
            optima = search_all(batch, self._controls(setup.controls, problems[0], any(warm)), warm)
            found = [estimate_of(batch, optima, k) for k in range(len(steps))]
        for (k, step), controls, searched in zip(steps.items(), own, found, strict=True):
            arguments = (
                setup,
                step.fit,
                controls._replace(following=controls.following and not searched),
                searched,
            )
            self.outcomes[k] = attempt(concluded, *arguments, before=step.findings)

    def _takes_cohorts(self) -> bool:
        samples, setup, controls = self._samples, self._setup, self._setup.controls
        is_able = self._is_one_search and setup.model.recursion.takes_cohorts
        if not is_able or len(self._warms) < FEWEST or controls.invertible or controls.stationary:
            return False
        for k in list(self._warms)[:FEWEST] if samples.design is None else ():
            if attempt(samples.__getitem__, k).error is None:
                break
        design, rows = samples.design, samples.rows
        if design is None or rows.weights is not None or (rows.y and design.series is not None):
            return False
        spec: Any = attempt(setup.specification, ()).fit
        return spec is not None and spec.limit_is_linear.all() and not spec.reads_heaping

    def _fit_ordinary(self, group: list[int]) -> None:
        """Fit those of some samples of one length that are ordinary, if they are enough."""
        samples, setup, support = self._samples, self._setup, self._setup.model.support
        if len(group) < FEWEST or self._has_closed_periods(group[0]):
            return
        spans = [samples.spans[k] for k in group]
        y = series_on(samples.rows, spans, samples.column(spans[0]))
        ordinary = are_ordinary(y, support, setup.is_of_returns)
        if support.discrete or support.low > -math.inf:
            ordinary &= support.contains(y).all(axis=1)
        if setup.is_of_returns and samples.has_weekends:
            ordinary &= (y == 0).sum(axis=1) < SHORTEST
        self._fit_cohort(np.array(group)[ordinary].tolist(), y if ordinary.all() else y[ordinary])

    def _has_closed_periods(self, k: int) -> bool:
        """Whether seasons would add rows to a sample, or its dates are refused."""
        if not (self._samples.design and self._samples.design.seasons and self._samples.rows.clock):
            return False
        rows = self._samples.rows.cut(self._samples.spans[k])
        step: Any = attempt(SeasonClock.of, rows, self._samples.design.seasons)
        return step.error is not None or bool(step.fit and step.fit.adds_rows)

    def _fit_cohort(self, group: list[int], y: Array) -> None:
        if len(group) < FEWEST:
            return
        if (checked := screened_cohort(self._setup, y)) is None:  # halve, to leave few behind
            for half in slice(len(y) // 2), slice(len(y) // 2, None):
                self._fit_cohort(group[half], y[half])
            return
        (problem, findings), setup = checked, self._setup
        if not has_lanes(problem.own_task()):
            return
        samples, warms = self._samples.detached(group), [self._warms[k] for k in group]
        controls = self._controls(setup.controls, problem, any(warms))
        cohort, doubtful = fit_cohort(samples, problem, controls, warms)
        for place, (k, is_doubtful) in enumerate(zip(group, doubtful.tolist(), strict=True)):
            if is_doubtful:
                self.outcomes[k] = attempt(_judged_alone, cohort, place)
            else:
                self.outcomes[k] = Outcome(Member(cohort, place), findings)


def _judged_alone(cohort: Cohort, place: int) -> Fit:
    setup = cohort.samples.setup
    return concluded(
        setup, screened(setup, cohort.samples[place]), setup.controls, cohort.estimate(place)
    )
