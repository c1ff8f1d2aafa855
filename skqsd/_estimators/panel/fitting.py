"""Fitting a panel's series: apart, pooled, and by another estimator where that fails."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

from ..._fitted.base import Failure, Fitted, trouble
from ..._fitted.model import FittedModel
from ..._fitting import pooling
from ..._fitting.many import attempt
from ..._fitting.pooling import SharedEstimate
from ..._rows.store import Rows, Span
from ..._utils.codes import Code
from ..._utils.notices import Collected, code_of, finding
from ..._utils.parallel import in_batches, run_tasks
from ..ingarch import INGARCH
from ..piped import as_estimator
from .plan import INHERITED, Plan

Outcomes = dict[Hashable, Fitted | Failure]
_ROWS_EACH = 5  # short series are what pooling is for, so one needs only so many for each parameter


def fit_series(
    plan: Plan,
    name: Hashable,
    rows: Rows,
    spans: Sequence[Span],
    stride: int = 1,
    known: Collection[Any] = (),
) -> Iterator[Fitted | Failure]:
    """Do as `fit_many` of a series' estimator, but let another stand in where that fails."""
    outcomes = as_estimator(plan.template(name), known).fit_many(rows, spans, None, stride)
    for span, outcome in zip(spans, outcomes, strict=True):
        yield _or_else(plan, name, rows, span, outcome, known)


def fit_apart(
    plan: Plan,
    rows: Rows,
    spans: Mapping[Hashable, Span],
    n_jobs: int | None = None,
    progress: bool | None = False,
    known: Collection[Any] = (),
) -> Outcomes:
    """Fit each series on its own."""
    batches = in_batches(list(spans), n_jobs)
    tasks = ((plan, *_narrowed(rows, {n: spans[n] for n in own}), known) for own in batches)
    done = run_tasks(_fit_batch, tasks, n_jobs, progress, "Panel", [len(own) for own in batches])
    return {name: outcome for batch in done for name, outcome in batch.items()}


def _narrowed(rows: Rows, spans: dict[Hashable, Span]) -> tuple[Rows, dict[Hashable, Span]]:
    """Return no more of a store than some neighbouring series need, so that little is sent."""
    first, stop = min(own.start for own in spans.values()), max(own.stop for own in spans.values())
    columns = tuple(dict.fromkeys(j for own in spans.values() for j in own.columns or ()))
    at = {j: k for k, j in enumerate(columns)}
    moved = {
        name: Span(start - first, end - first, own and tuple(at[j] for j in own))
        for name, (start, end, own) in spans.items()
    }
    return rows.cut(Span(first, stop, columns or None)), moved


def _fit_batch(plan: Plan, rows: Rows, spans: dict[Hashable, Span], known: Any) -> Outcomes:
    outcomes: Outcomes = {}
    for _, group in groupby(spans, lambda name: id(plan.template(name))):
        names = list(group)
        own = fit_series(plan, names[0], rows, [spans[name] for name in names], 1, known)
        outcomes |= dict(zip(names, own, strict=True))
    return outcomes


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
    if not isinstance(second, Fitted):
        return outcome
    stands_in = finding(Code.FALLBACK, why=str(error or why))
    return replace(second, own_findings=(*second.own_findings, stands_in))


def _constant_rate(model: Any, rows: Rows) -> Fitted | Failure | None:
    """Give counts that never vary a constant rate, if the model takes them for counts."""
    with contextlib.suppress(ValueError):
        if model.takes_counts(rows):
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
    """Fit some series jointly, and then each one's own parameters with the pooled ones held."""
    setup, samples, problems, shared = plan.estimator.setup(), {}, [], None
    outcomes: Outcomes = {}
    for name, rows in series.items():
        if rows.weights is not None:
            raise ValueError("pooled= takes no sample_weight. Leave one of them out.")
        with Collected() as findings:
            try:
                sample = setup.sample(rows)
                problems.append(pooling.screened(setup, sample))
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
            outcome = attempt(partial(pooling.train_any_counts, model.setup(), sample, [start]))
            fit, findings = outcome.fit, [*findings, *outcome.findings]
            if fit is not None and fit.n_obs >= _ROWS_EACH * len(fit.free):
                findings = [found for found in findings if found.code is not Code.TOO_FEW_ROWS]
            outcomes[name] = FittedModel.of(model, outcome._replace(findings=findings))
    mended = {n: _or_else(plan, n, rows, rows.whole, outcomes[n]) for n, rows in series.items()}
    return mended, shared
