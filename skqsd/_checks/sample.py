"""Checks of the training rows before a fit."""

from collections.abc import Iterator

import numpy as np

from .._densities.support import Support
from .._estimation.problem import Problem
from .._model.sample import Segment
from .._rows.design import Block, Design
from .._utils.columns import without_gaps
from .._utils.notices import Code, Finding, finding, refusal
from .halts import are_returns
from .information import of_the_covariates
from .values import Extent, filled_days, in_any_series, in_returns


def in_the_series(
    design: Design, block: Block, support: Support, of_returns: bool
) -> Iterator[Finding]:
    """Refuse a series that no model can be fitted to, and find what is odd in it."""
    y = block.y
    assert y is not None
    gaps = np.isnan(y)
    observed = y[~gaps] if gaps.any() else y
    if len(observed) < 2:
        raise ValueError(
            f"The series has {len(observed)} sample(s) that are not NaN "
            f"(n_samples={len(observed)}). Pass more rows."
        )
    low, high = observed.min(), observed.max()
    if high - low <= 4e-16 * abs(high) or high - low < 1e-150:
        what = f"it is constant, at {high:g}" if design.classes is None else "only one class occurs"
        raise refusal(Code.NO_VARIATION, why=what)
    yield from in_any_series(y, observed, Extent(float(low), float(high)), support)
    if of_returns and are_returns(observed):
        yield from filter(None, [in_returns(y)])
    elif not (support.discrete or design.seasons):
        yield from filter(None, [filled_days(y, False)])


def check_covariates(design: Design, segment: Segment) -> None:
    """Raise if a covariate without a lag equals the series."""
    for covariate, values in zip(design.covariates, segment.terms, strict=True):
        seen = ~np.isnan(segment.y)
        if covariate.lag == 0 and np.array_equal(values[seen], segment.y[seen]):
            raise ValueError(
                f"The covariate {design.label(covariate.column)!r} equals the series, so each row "
                "would explain itself. Leave it out of exog, name it with series=, or lag it with "
                "exog_lag=1."
            )


def in_the_problem(problem: Problem, cleared: bool) -> Iterator[Finding]:
    """Yield findings about the sample's size, values and covariates. Raise if it is empty.

    `cleared` says that the survey has found the values to be ordinary returns.
    """
    spec = problem.spec
    if not problem.n_used:
        after = " that follows an observed one" * bool(spec.model.recursion.conditions_on)
        raise ValueError(
            f"No observed row{after} is left for the criterion. Lower burn, or pass more rows "
            "that have a weight."
        )
    if spec.model.system(True).longest_lag >= max(problem.n - 2, 10):
        yield finding(Code.LAG_TOO_LONG, rows=problem.n)
    if spec.free and problem.n_used < max(30, 5 * len(spec.free)):
        yield finding(Code.TOO_FEW_ROWS, rows=problem.n_used, parameters=len(spec.free))
    y, pilot = problem.segment.y, problem.pilot
    if pilot or not cleared:
        y = pilot.observed if pilot else without_gaps(y, y == y) if problem.gaps else y
        yield from spec.model.screen.suspicions(y)
    yield from pilot.doubts() if pilot else ()
    yield from of_the_covariates(problem)
