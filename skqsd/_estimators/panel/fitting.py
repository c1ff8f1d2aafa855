"""Fitting a panel's series, separately or pooled, with a fallback for those that fail."""

import contextlib
import copy
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from joblib import effective_n_jobs

from ..._fitted.base import Failure, Fitted, trouble
from ..._fitted.joint import SideBySide
from ..._fitted.model import FittedModel
from ..._fitting import pooling
from ..._fitting.pooling import SharedEstimate
from ..._fitting.training import attempt, screened
from ..._rows.layouts import Stack
from ..._rows.store import Rows, Span
from ..._utils.notices import Code, Collected, code_of, finding
from ..._utils.parallel import run_in_batches
from ..base import ObservationDriven
from ..ingarch import INGARCH
from ..piped import as_estimator
from .plan import INHERITED, Plan

Outcomes = dict[Hashable, Fitted | Failure]
_ROWS_EACH = 5  # with this many rows for each unpooled parameter, do not warn of too few rows


def fit_series(
    plan: Plan,
    name: Hashable,
    rows: Rows,
    spans: Sequence[Span],
    stride: int = 1,
    known: Collection[Any] = (),
) -> Iterator[Fitted | Failure]:
    """Fit the estimator of series `name` to each span, with the fallback for failed fits."""
    outcomes = as_estimator(plan.template(name), known).fit_many(rows, spans, None, stride)
    for span, outcome in zip(spans, outcomes, strict=True):
        yield _or_else(plan, name, rows, span, outcome, known)


def fit_stack(
    plan: Plan,
    stack: Stack,
    n_jobs: int | None = None,
    progress: bool | None = False,
    known: Collection[Any] = (),
) -> tuple[Outcomes, SharedEstimate | None]:
    """Fit every series, separately or pooled. Raise if none of them can be fitted."""

    def arguments(names: Sequence[Hashable]) -> tuple[Any, ...]:
        own = stack.rows, {name: stack.spans[name] for name in names}
        return plan, *(own if effective_n_jobs(n_jobs) == 1 else _narrowed(*own)), known

    names, shared = [name for name in stack.spans if name not in stack.errors], None
    if plan.pooled:
        outcomes, shared = fit_pooled(plan, {name: stack.of(name) for name in names})
    else:
        size = as_estimator(plan.estimators[0]).batch_size
        outcomes = dict(
            run_in_batches(_fit_batch, names, size, n_jobs, progress, "Panel", arguments)
        )
    outcomes |= {name: Failure(error) for name, error in stack.errors.items()}
    errors = [(name, own.error) for name, own in outcomes.items() if isinstance(own, Failure)]
    if len(errors) == len(outcomes):
        raise ValueError("No series could be fitted. For {!r}: {}".format(*errors[0]))
    return outcomes, shared


def side_by_side(
    estimator: Any, plan: Plan, stack: Stack, n_jobs: int | None = None, known: Any = ()
) -> SideBySide:
    """Fit every series with `fit_stack`, and return the fits as one `Fitted`."""
    outcomes, shared = fit_stack(plan, stack, n_jobs, False, known)
    errors = {name: str(own.error) for name, own in outcomes.items() if isinstance(own, Failure)}
    counts = {"count": len(errors), "total": len(outcomes)}
    failed = [finding(Code.SERIES_FAILED, why=why, **counts).about(n) for n, why in errors.items()]
    return SideBySide(
        estimator=estimator,
        own_findings=(*failed, *shared.findings) if shared else tuple(failed),
        parts={name: own for name, own in outcomes.items() if isinstance(own, Fitted)},
        columns={name: span.columns for name, span in stack.spans.items()},
        errors=errors,
        shared=shared,
    )


def _narrowed(rows: Rows, spans: dict[Hashable, Span]) -> tuple[Rows, dict[Hashable, Span]]:
    """Cut the rows and columns down to those that the spans use, to send less to a worker."""
    first, stop = min(own.start for own in spans.values()), max(own.stop for own in spans.values())
    columns = tuple(dict.fromkeys(j for own in spans.values() for j in own.columns or ()))
    at = {j: k for k, j in enumerate(columns)}
    moved = {
        name: Span(start - first, end - first, own and tuple(at[j] for j in own))
        for name, (start, end, own) in spans.items()
    }
    return rows.cut(Span(first, stop, columns or None)), moved


def _fit_batch(plan: Plan, rows: Rows, spans: dict[Hashable, Span], known: Any) -> Iterator[Any]:
    """Fit a batch of series, and yield each one's name with its `Fitted` or `Failure`."""
    for _, group in groupby(spans, lambda name: id(plan.template(name))):
        names = list(group)
        own = fit_series(plan, names[0], rows, [spans[name] for name in names], 1, known)
        yield from zip(names, own, strict=True)


def _or_else(
    plan: Plan, name: Hashable, rows: Rows, span: Span, outcome: Fitted | Failure, known: Any = ()
) -> Fitted | Failure:
    """Replace a fit that has failed: by the fallback, or for constant counts by a constant rate."""
    if (why := trouble(outcome)) is None:
        return outcome
    error, second = outcome.error if isinstance(outcome, Failure) else None, None
    if plan.fallback is not None:
        second = next(as_estimator(plan.fallback_for(name), known).fit_many(rows, [span]))
        second = second if error or trouble(second) is None else None
    if not isinstance(second, Fitted) and code_of(error) is Code.NO_VARIATION:
        second = _constant_rate(
            as_estimator(plan.template(name)).column_namers()[0], rows.cut(span)
        )
    stands_in = finding(Code.FALLBACK, why=str(error or why))
    return second.having(stands_in) if isinstance(second, Fitted) else outcome


def _constant_rate(model: Any, rows: Rows) -> Fitted | Failure | None:
    """Fit a constant rate to a constant series. Return None unless it is modelled as counts."""
    with contextlib.suppress(ValueError):
        if isinstance(model, ObservationDriven) and pooling.is_of_counts(model.setup()):
            columns: Any = {key: getattr(model, key, None) for key in INHERITED}
            rate = INGARCH(0, 0, **columns).unfitted()
            outcome = attempt(
                lambda: pooling.train_any_counts(rate.setup(), rate.setup().sample(rows))
            )
            return FittedModel.of(rate, outcome._replace(findings=()))
    return None


def fit_pooled(
    plan: Plan, series: Mapping[Hashable, Rows]
) -> tuple[Outcomes, SharedEstimate | None]:
    """Estimate the pooled parameters jointly, then fit each series with those held fixed."""
    setup, samples, problems, shared = plan.estimator.setup(), {}, [], None
    outcomes: Outcomes = {}
    for name, rows in series.items():
        if rows.weights is not None:
            raise ValueError("pooled= takes no sample_weight. Leave one of them out.")
        with Collected() as findings:
            try:
                sample = setup.sample(rows)
                with Collected():  # the final fit reports what these checks find
                    problems.append(screened(setup, pooling.nudged(setup, sample)))
                samples[name] = sample, findings
            except (ValueError, TypeError) as error:
                outcomes[name] = Failure(error.with_traceback(None))
    if problems:
        names = pooling.pooled_names(problems[0].spec, plan.pooled)
        shared, starts = pooling.estimate_jointly(setup, problems, names)
        model = copy.copy(plan.estimator)
        model.fixed = {**({} if model.fixed is None else dict(model.fixed)), **shared.params}
        model = model.unfitted()
        for (name, (sample, findings)), start in zip(samples.items(), starts, strict=True):
            outcome = attempt(pooling.train_any_counts, model.setup(), sample, [start])
            fit, findings = outcome.fit, [*findings, *outcome.findings]
            if fit is not None and fit.n_obs >= _ROWS_EACH * len(fit.free):
                findings = [found for found in findings if found.code is not Code.TOO_FEW_ROWS]
            outcomes[name] = FittedModel.of(model, outcome._replace(findings=findings))
    mended = {n: _or_else(plan, n, rows, rows.whole, outcomes[n]) for n, rows in series.items()}
    return mended, shared
