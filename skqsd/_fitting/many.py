"""Fitting one model to many samples, together where that pays, and recording the failures."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np

from .._estimation.batch import FEWEST, Batch, has_lanes
from .._estimation.methods.likelihood import MaximumLikelihood
from .._estimation.problem import Problem
from .._estimation.search import Controls, Estimate, estimate_of, search_all
from .._utils.codes import Action
from .._utils.notices import Collected, Finding
from .cohort import Member, fit_cohort, screened_cohort
from .fit import Fit
from .grouping import Group, ordinary_groups
from .samples import Samples
from .setup import Sample
from .training import Warm, concluded, controls_for, screened, train

_MOST_ROWS = 1 << 19  # in a chunk of samples, which bounds the memory
_FEWEST_IN_CHUNK = 128  # samples; with fewer, lanes would often be idle
_SAME = 0.05  # optima of nearby windows that are closer in each standardised parameter are one
_WORTH_FOLLOWING = 5  # windows from one full search to the next
_HIGHER = 1e-4  # in log-likelihood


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
    if stride > 1 and samples.setup.model.roughness == "smooth":
        return _followed(samples, stride)
    return _in_chunks(samples, dict.fromkeys(range(len(samples)), warm))


def _followed(samples: Samples, stride: int) -> Iterator[Outcome]:
    """Follow optima forward. A later window matters only where it leads to a higher optimum."""
    every = range(len(samples))
    anchors = dict.fromkeys([*every[::stride], every[-1]], ())
    full = dict(zip(anchors, _in_chunks(samples, anchors), strict=True))
    fits = {k: _if_sound(outcome) for k, outcome in full.items()}
    # Where every start is always tried, optima come and go within days. On lanes a full search is
    # cheap enough for that, and for windows so far apart that following would save little.
    first = next(filter(None, fits.values()), None)
    is_fickle = first and first.model.hints.sure(first.problem.exposed, first.n_obs) > 1
    is_cheap = (
        first and (is_fickle or stride < _WORTH_FOLLOWING) and has_lanes(first.problem.own_task())
    )
    forward: dict[int, Warm] = {}
    backward: dict[int, Warm] = {}
    for (start, left), (stop, right) in pairwise(fits.items()):
        between = range(start + 1, stop + bool(stop % stride))
        if left is None or is_cheap or (is_fickle and left.estimate.rivals):
            forward |= dict.fromkeys(between, ())
            continue
        forward |= dict.fromkeys(between, left.warm_starts)
        if right is None or (new := _new_optima(right, left)):
            backward |= dict.fromkeys(between, () if right is None or is_fickle else new)
    outcomes = full | _from_each(samples, forward)
    for k, own in _from_each(samples, backward).items():
        # Windows that follow are not checked, so a full fit may also know more of its rows.
        says_more = len(own.findings) > len(outcomes[k].findings) and _height(own) > -np.inf
        if own.error or says_more or _height(own) > _height(outcomes[k]) + _HIGHER:
            outcomes[k] = own
    return map(outcomes.__getitem__, every)


def _if_sound(outcome: Outcome) -> Fit | None:
    return outcome.fit if all(f.code.action is Action.MEND for f in outcome.findings) else None


def _height(outcome: Outcome) -> float:
    return outcome.fit.criterion if outcome.fit and outcome.fit.converged else -np.inf


def _new_optima(fit: Fit, known: Fit) -> Warm:
    """Return those of a fit's good optima that are not near any of another's."""
    ours, theirs = ((own.estimate.values, *own.estimate.rivals) for own in (fit, known))
    is_new = [all(any(abs(a[n] - b[n]) > _SAME for n in fit.free) for b in theirs) for a in ours]
    is_new[0] |= fit.bound != known.bound
    return list(compress(fit.warm_starts, is_new))


def _from_each(samples: Samples, warms: Mapping[int, Warm]) -> dict[int, Outcome]:
    """Fit some samples: from their optima to follow if they have any, and else in full."""
    outcomes: dict[int, Outcome] = {}
    for following in False, True:
        own = {k: warm for k, warm in warms.items() if bool(warm) == following}
        outcomes |= zip(own, _in_chunks(samples, own, following), strict=True)
    return outcomes


def _in_chunks(
    samples: Samples, warms: Mapping[int, Warm], following: bool = False
) -> Iterator[Outcome]:
    """Fit the samples that `warms` lists, in chunks of about equal size."""
    # Once glibc has freed a block this large, it reuses smaller ones. Otherwise it maps each
    # chunk's arrays anew, and the page faults take a fifth of a backtest's time.
    np.empty(30 << 20, np.uint8)
    spans, pairs = samples.spans, list(warms.items())
    n_rows = sum(spans[k].stop - spans[k].start for k in warms)
    size = max(len(pairs) // (1 + n_rows // _MOST_ROWS) + 1, _FEWEST_IN_CHUNK)
    for first in range(0, len(pairs), size):
        yield from _Chunk(samples, dict(pairs[first : first + size]), following).fitted()


class _Chunk:
    """Samples that are fitted at once: in cohorts, else searched together, else one by one."""

    def __init__(self, samples: Samples, warms: dict[int, Warm], following: bool) -> None:
        self._samples, self._setup, self._warms = samples, samples.setup, warms
        self._outcomes: dict[int, Outcome] = {}
        setup, model = samples.setup, samples.setup.model
        is_direct = model.roughness == "smooth" and model.hints.sketch is None
        self._is_one_search = is_direct and type(setup.method) is MaximumLikelihood
        self._following = following and self._is_one_search

    def _controls(self, problem: Problem, warms: Sequence[Warm]) -> Controls:
        controls = MaximumLikelihood().adapted(problem, self._setup.controls)
        return controls._replace(explore=not any(warms), following=self._following)

    def fitted(self) -> list[Outcome]:
        """Return each sample's outcome."""
        if self._is_one_search and len(self._warms) >= FEWEST:
            for group in ordinary_groups(self._samples, list(self._warms), self._following):
                self._fit_cohort(group)
        waiting: dict[Any, dict[int, Any]] = {}  # by layout
        for k in (k for k in self._warms if k not in self._outcomes):
            step: Any = attempt(self._screened, k)
            if step.error is None:
                layout = step.fit[1].own_task().layout
                waiting.setdefault(layout, {})[k] = *step.fit, step.findings
            else:
                self._outcomes[k] = step
        for alike in waiting.values():
            self._fit_alike(alike)
        return [self._outcomes[k] for k in self._warms]

    def _screened(self, k: int) -> tuple[Sample, Problem]:
        return (sample := self._samples[k]), screened(self._setup, sample)

    def _fit_alike(self, alike: dict[int, tuple[Sample, Problem, list[Finding]]]) -> None:
        """Fit checked samples that share a layout."""
        controls = [controls_for(self._setup, own[1], self._warms[k]) for k, own in alike.items()]
        tasks, found = [own[1].own_task() for own in alike.values()], [None] * len(alike)
        if self._is_one_search and len(tasks) >= FEWEST and has_lanes(tasks[0]):
            batch, warm = Batch(tasks), [own.warm for own in controls]
            optima = search_all(batch, self._controls(tasks[0].problem, warm), warm)
            found = [estimate_of(batch, optima, k) for k in range(len(tasks))]  # type: ignore[misc]
        else:
            controls = [own._replace(following=self._following) for own in controls]
        for (k, (*own, findings)), *rest in zip(alike.items(), controls, found, strict=True):
            self._outcomes[k] = attempt(concluded, self._setup, *own, *rest, before=findings)

    def _fit_cohort(self, group: Group) -> None:
        if len(group.places) < FEWEST:
            return
        if (checked := screened_cohort(self._setup, group.y)) is None:
            for half in slice(len(group.y) // 2), slice(len(group.y) // 2, None):
                self._fit_cohort(Group._make(own[half] for own in group))  # to leave few out
            return
        (problem, findings), warms = checked, [self._warms[k] for k in group.places]
        if not has_lanes(problem.own_task()):
            return
        samples, controls = self._samples.detached(group.places), self._controls(problem, warms)
        cohort, doubtful = fit_cohort(samples, problem, controls, warms, group.clustered)
        for place, (k, halts) in enumerate(zip(group.places, group.findings, strict=True)):
            if doubtful[place]:
                self._outcomes[k] = attempt(self._judged_alone, k, cohort.estimate(place))
            else:
                self._outcomes[k] = Outcome(Member(cohort, place), halts + findings)

    def _judged_alone(self, k: int, searched: Estimate) -> Fit:
        return concluded(self._setup, *self._screened(k), self._setup.controls, searched)
