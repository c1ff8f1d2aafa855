"""Fitting one model to many samples, together where that pays, and recording the failures."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from .._estimation.batch import FEWEST, Batch, has_lanes
from .._estimation.layout import Layout
from .._estimation.methods.likelihood import MaximumLikelihood
from .._estimation.problem import Problem
from .._estimation.search import Controls, Estimate, estimate_of, search_all
from .._utils.notices import Collected, Finding
from .cohort import Member, fit_cohort, screened_cohort
from .fit import Fit
from .grouping import Group, ordinary_groups
from .samples import Samples
from .setup import Sample
from .training import Warm, concluded, controls_for, screened, train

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
    around = [left + right if left and right else [] for left, right in pairwise(optima)]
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

    def _controls(self, problem: Problem, is_warm: bool) -> Controls:
        """Return the controls of a search in a batch."""
        controls = MaximumLikelihood().adapted(problem, self._setup.controls)
        return controls._replace(explore=not is_warm, following=self._following)

    def fit(self) -> None:
        """Fill in the `outcomes`."""
        if self._is_one_search and len(self._warms) >= FEWEST:
            for group in ordinary_groups(self._samples, list(self._warms)):
                self._fit_cohort(group)
        waiting: dict[Layout, dict[int, Any]] = {}
        for k in (k for k in self._warms if k not in self.outcomes):
            step: Any = attempt(self._screened, k)
            if step.error is None:
                waiting.setdefault(step.fit[1].own_task().layout, {})[k] = (
                    *step.fit,
                    step.findings,
                )
            else:
                self.outcomes[k] = step
        for alike in waiting.values():
            self._fit_alike(alike)

    def _screened(self, k: int) -> tuple[Sample, Problem]:
        return (sample := self._samples[k]), screened(self._setup, sample)

    def _fit_alike(self, alike: dict[int, tuple[Sample, Problem, list[Finding]]]) -> None:
        """Fit checked samples that share a layout."""
        controls = [controls_for(self._setup, own[1], self._warms[k]) for k, own in alike.items()]
        tasks, found = [own[1].own_task() for own in alike.values()], [None] * len(alike)
        if self._is_one_search and len(tasks) >= FEWEST and has_lanes(tasks[0]):
            batch, warm = Batch(tasks), [own.warm for own in controls]
            optima = search_all(batch, self._controls(tasks[0].problem, any(warm)), warm)
            found = [estimate_of(batch, optima, k) for k in range(len(tasks))]  # type: ignore[misc]
        else:
            controls = [own._replace(following=self._following) for own in controls]
        for (k, (*own, findings)), *rest in zip(alike.items(), controls, found, strict=True):
            self.outcomes[k] = attempt(concluded, self._setup, *own, *rest, before=findings)

    def _fit_cohort(self, group: Group) -> None:
        if len(group.places) < FEWEST:
            return
        if (checked := screened_cohort(self._setup, group.y)) is None:
            for half in slice(len(group.y) // 2), slice(len(group.y) // 2, None):
                self._fit_cohort(Group(*(own[half] for own in group)))  # so that few are left out
            return
        (problem, findings), warms = checked, [self._warms[k] for k in group.places]
        if not has_lanes(problem.own_task()):
            return
        samples, controls = (
            self._samples.detached(group.places),
            self._controls(problem, any(warms)),
        )
        cohort, doubtful = fit_cohort(samples, problem, controls, warms)
        for place, (k, halts) in enumerate(zip(group.places, group.findings, strict=True)):
            if doubtful[place]:
                self.outcomes[k] = attempt(self._judged_alone, k, cohort.estimate(place))
            else:
                self.outcomes[k] = Outcome(Member(cohort, place), halts + findings)

    def _judged_alone(self, k: int, searched: Estimate) -> Fit:
        return concluded(self._setup, *self._screened(k), self._setup.controls, searched)
