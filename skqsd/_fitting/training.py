"""The steps of one fit: check the rows, estimate, and judge the estimate."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._checks import estimate as judging
from .._checks import sample as screening
from .._checks.halts import findings_of, own_halts, refuse_filled_weekends
from .._checks.lock_out import left_behind
from .._checks.survey import are_ordinary
from .._checks.values import in_a_column
from .._estimation.conditions import estimate_within
from .._estimation.methods.likelihood import MaximumLikelihood
from .._estimation.problem import Problem
from .._estimation.search import Controls
from .._model.specification import Specification
from .._utils.notices import report
from .fit import Fit
from .setup import Sample, Setup, check_values, standardised

Warm = Sequence[Mapping[str, float]]
"""Estimates to start from, in the user's units."""


def train(setup: Setup, sample: Sample, warm: Warm = ()) -> Fit:
    problem = screened(setup, sample)
    return concluded(setup, sample, problem, controls_for(setup, problem, warm))


def screened(setup: Setup, sample: Sample) -> Problem:
    """Check a sample, report what is found, and standardise it."""
    design, block = sample.design, sample.block
    y, support = np.asarray(block.y), setup.model.support
    if not (ordinary := are_ordinary(y[None], support, setup.is_of_returns)[0]):
        report(*screening.in_the_series(design, block, support, setup.is_of_returns))
    for j in range(len(block.columns)):
        report(in_a_column(block.columns[j], design.label(j)))
    if (segment := setup.segment(design, block)).y is not y:
        report(*findings_of(own_halts(y)))
    if setup.is_of_returns and block.times is not None and sample.calendar:
        refuse_filled_weekends(y, block.times, sample.calendar)
    if design.covariates:
        screening.check_covariates(design, segment)
    check_fixed(setup, spec := setup.specification(design.terms))
    problem = setup.problem(spec, segment, None, sample.weights)
    report(*screening.in_the_problem(problem, ordinary and setup.is_of_returns))
    return problem


def check_fixed(setup: Setup, spec: Specification) -> None:
    """Refuse held values, and those tied to them, that break a bound or a constraint."""
    if setup.held or spec.ties:
        settled = {n: form for n, form in spec.ties.items() if form.weights.keys() <= {*setup.held}}
        check_values(spec, setup.held | {n: f(setup.held) for n, f in settled.items()}, "fixed")


def controls_for(setup: Setup, problem: Problem, warm: Warm) -> Controls:
    """Return the controls of a search that starts from some estimates, if any."""
    if not warm:
        return setup.controls
    starts = [standardised(problem.spec, user, problem.constants) for user in warm]
    return setup.controls._replace(warm=starts, explore=False)


def concluded(setup: Setup, sample: Sample, problem: Problem, controls: Controls) -> Fit:
    found = estimate_within(setup.method, problem, controls)
    is_own = isinstance(setup.method, MaximumLikelihood)
    total = found.criterion if is_own else problem.total(problem.model.term, found.values)
    failure = judging.failure(problem, found, total, controls.max_iter)
    report(judging.amplification(problem, found), failure)
    found = found._replace(
        criterion=problem.in_user_units(total), n_obs=problem.n_used, converged=failure is None
    )
    fit = Fit.of(setup, sample, problem, found)
    if setup.may_lock_out:
        report(left_behind(fit.errors, lambda: fit.error_spread))
    return fit
