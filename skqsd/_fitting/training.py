"""Fitting one model: the steps of one fit, and many fits, made together where that pays."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checks import estimate as judging
from .._checks import values as screening
from .._checks.halts import findings_of, own_halts, refuse_filled_weekends
from .._checks.lock_out import left_behind
from .._checks.values import are_ordinary, in_a_column
from .._estimation.batch import FEWEST, Batch, has_lanes
from .._estimation.conditions import estimate_within
from .._estimation.methods.likelihood import MaximumLikelihood
from .._estimation.problem import Problem
from .._estimation.search import Controls, Estimate, estimate_of, search_all
from .._model.process import Process
from .._utils.notices import Action, Collected, Finding, report
from .cohort import Group, Member, Samples, fit_cohort, ordinary_groups, screened_cohort
from .fit import Fit
from .setup import Sample, Setup, Warm

_MOST_ROWS = 1 << 19  # in a chunk of samples, which bounds the memory
_FEWEST_IN_CHUNK = 128  # samples; with fewer, lanes would often be idle
_WORTH_FOLLOWING = 8  # windows between full searches; shorter ones often have new optima


def train(setup: Setup, sample: Sample, warm: Warm = ()) -> Fit:
    problem = screened(setup, sample)
    return concluded(setup, sample, problem, setup.controls_for(problem, warm))


def screened(setup: Setup, sample: Sample) -> Problem:
    """Check a sample, report what is found, and standardise it."""
    design, block = sample.design, sample.block
    y, support = np.asarray(block.y), setup.model.support
    is_given = setup.traits.takes_constants and not setup.specification(design.terms).free
    if not ((ordinary := are_ordinary(y[None], support, setup.is_of_returns)[0]) or is_given):
        report(*screening.in_the_series(design, block, support, setup.is_of_returns))
    for j in range(len(block.columns)):
        report(in_a_column(block.columns[j], design.label(j)))
    if (segment := setup.segment(design, block)).y is not y:
        report(*findings_of(own_halts(y)))
    if setup.is_of_returns and block.times is not None and sample.calendar:
        refuse_filled_weekends(y, block.times, sample.calendar)
    if design.covariates:
        screening.check_covariates(design, segment)
    setup.check_fixed(spec := setup.specification(design.terms))
    problem = setup.problem(spec, segment, None, sample.weights)
    report(*screening.in_the_problem(problem, ordinary and setup.is_of_returns))
    return problem


def concluded(setup: Setup, sample: Sample, problem: Problem, controls: Controls) -> Fit:
    found = estimate_within(setup.method, problem, controls)
    is_own = isinstance(setup.method, MaximumLikelihood)
    total = found.criterion if is_own else problem.total(problem.model.term, found.values)
    failure = judging.failure(problem, found, total, controls.max_iter)
    report(judging.amplification(problem, found), failure)
    found = found._replace(
        criterion=problem.in_user_units(total), n_obs=problem.n_used, converged=failure is None
    )
    fit = Fit(setup.settings, setup.remake, sample, problem.units, found)
    fit.setup, fit.spec = setup, problem.spec  # these are at hand, and need not be made again
    fit.process = Process(problem.spec, problem.units, found.values)
    if setup.may_lock_out:
        report(left_behind(fit.errors, lambda: fit.error_spread))
    return fit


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
    gets the full search, and those after it climb from each of its good optima.
    """
    if len(samples) == 1:
        return iter([attempt(lambda: train(samples.setup, samples[0], warm))])
    if stride > 1 and samples.setup.model.roughness == "smooth":
        return _followed(samples, stride)
    return (own for _, own in _in_chunks(samples, dict.fromkeys(range(len(samples)), warm)))


def _followed(samples: Samples, stride: int) -> Iterator[Outcome]:
    """Follow optima forward only, so that no window's fit depends on later rows."""
    every = range(len(samples))
    outcomes = dict(_in_chunks(samples, dict.fromkeys(every[::stride], ())))
    sound = {k: own.fit for k, own in outcomes.items() if own.fit and _is_sound(own)}
    leads = _pays_to_follow(sound[min(sound)], stride) if sound else False
    optima = {k: fit.warm_starts for k, fit in sound.items() if leads and _hears_news(fit)}
    rest = {k: optima.get(k - k % stride, ()) for k in every if k % stride}
    outcomes |= _in_chunks(samples, {k: warm for k, warm in rest.items() if not warm})
    outcomes |= _in_chunks(samples, {k: warm for k, warm in rest.items() if warm}, following=True)
    return map(outcomes.__getitem__, every)


def _is_sound(outcome: Outcome) -> bool:
    return all(found.code.action is Action.MEND for found in outcome.findings)


def _hears_news(fit: Fit) -> bool:
    """Whether the state answers to news. Beside an optimum where it does not, others appear."""
    signal = fit.model.hints.signal
    return not signal or any(fit.params.get(name) for name in signal)


def _pays_to_follow(fit: Fit, stride: int) -> bool:
    """Whether following a fit's optima is safe, and saves enough over a full search on lanes."""
    if fit.model.hints.sure(fit.problem.exposed, fit.n_obs) > 1:
        return False  # a model that always needs several starts has optima that come and go daily
    return stride >= _WORTH_FOLLOWING or not has_lanes(fit.problem.own_task())


def _in_chunks(
    samples: Samples, warms: Mapping[int, Warm], following: bool = False
) -> Iterator[tuple[int, Outcome]]:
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

    def _controls(self, warms: Sequence[Warm]) -> Controls:
        return self._setup.controls._replace(explore=not any(warms), following=self._following)

    def fitted(self) -> list[tuple[int, Outcome]]:
        if self._is_one_search and len(self._warms) >= FEWEST:
            for group in ordinary_groups(self._samples, list(self._warms)):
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
        return [(k, self._outcomes[k]) for k in self._warms]

    def _screened(self, k: int) -> tuple[Sample, Problem]:
        return (sample := self._samples[k]), screened(self._setup, sample)

    def _fit_alike(self, alike: dict[int, tuple[Sample, Problem, list[Finding]]]) -> None:
        controls = [self._setup.controls_for(own[1], self._warms[k]) for k, own in alike.items()]
        tasks = [problem.own_task() for _, problem, _ in alike.values()]
        if self._is_one_search and len(tasks) >= FEWEST and has_lanes(tasks[0]):
            batch, warm = Batch(tasks), [own.warm for own in controls]
            optima = search_all(batch, self._controls(warm), warm)
            for j, own in enumerate(controls):
                controls[j] = own._replace(searched=estimate_of(batch, optima, j))
        else:
            controls = [own._replace(following=self._following) for own in controls]
        for (k, (*checked, findings)), own in zip(alike.items(), controls, strict=True):
            self._outcomes[k] = attempt(concluded, self._setup, *checked, own, before=findings)

    def _fit_cohort(self, group: Group) -> None:
        if len(group.places) < FEWEST:
            return
        if (checked := screened_cohort(self._setup, group.y)) is None:
            # Some series needs a look of its own. Halving the group keeps most others in cohorts.
            for half in slice(len(group.y) // 2), slice(len(group.y) // 2, None):
                self._fit_cohort(Group._make(own[half] for own in group))
            return
        (problem, findings), warms = checked, [self._warms[k] for k in group.places]
        if not has_lanes(problem.own_task()):
            return
        samples, controls = self._samples.detached(group.places), self._controls(warms)
        cohort, doubtful = fit_cohort(samples, problem, controls, warms, group.clustered)
        for place, (k, halts) in enumerate(zip(group.places, group.findings, strict=True)):
            if doubtful[place]:
                self._outcomes[k] = attempt(self._judged_alone, k, cohort.estimate(place))
            else:
                self._outcomes[k] = Outcome(Member(cohort, place), halts + findings)

    def _judged_alone(self, k: int, searched: Estimate) -> Fit:
        controls = self._setup.controls._replace(searched=searched)
        return concluded(self._setup, *self._screened(k), controls)
