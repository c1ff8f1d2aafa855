"""The summaries of a `DCC` and of a `Panel`, whose series each have parameters of their own."""

import math
from typing import Any

import numpy as np
import pandas as pd

from .._dependence.dynamic import Dependence
from .._dependence.estimation import LIMITS, MOST_PERSISTENT
from .._fitted.model import FittedModel
from .._fitting.intervals import normal_intervals
from .._fitting.pooling import unpooled
from .._fitting.restrictions import Ranges, ranges_of
from .._utils.checks import one_line
from .model import criteria_line
from .report import Report, errors_in, estimates_frame, spread


def joint_report(model: Any, dependence: Dependence, n_parameters: int, level: float) -> Report:
    p, estimate, margins = dependence.correlations.p, dependence.estimate, model.margins_
    notes = dict.fromkeys(estimate.bound, "on a bound") | dict.fromkeys(
        dependence.form.held, "held"
    )
    heading = [
        one_line(model),
        f"Estimated by the {model.method_} likelihood on {len(dependence.names):,} series and "
        f"{model.n_obs_:,} rows; {'converged' if model.converged_ else 'NOT CONVERGED'}",
        criteria_line(model.loglik_, n_parameters, model.n_obs_),
    ]
    apart = dependence.long_run[np.triu(~dependence.training.unknown, 1)]
    remarks = [
        f"Standard errors: sandwich, with the first step's. Intervals: {100 * level:g}%.",
        f"Long-run correlations: mean {apart.mean():.3f}, from {apart.min():.3f} to "
        f"{apart.max():.3f}",
    ]
    if estimate.shrinkage > 0:
        remarks.append(f"The target is shrunk by {estimate.shrinkage:.3f}")
    if 0 < (memory := p.alpha + p.beta) < 1:
        life = math.log(0.5) / math.log(memory)
        remarks.append(f"Persistence {memory:.4f}; half-life {life:.1f} rows")
    if p.xi:
        remarks.append(f"Degrees of freedom nu = 1/xi: {1 / p.xi:.4g}")
    if left_out := list(margins.errors_):
        remarks.append(f"Left out, as their margins failed: {left_out}")
    room = MOST_PERSISTENT - sum(dependence.form.held.get(name, 0.0) for name in ("alpha", "beta"))
    ranges = LIMITS | dict.fromkeys(("alpha", "beta"), (0.0, room))
    errors = errors_in(model.covariance())
    frame = estimates_frame(normal_intervals(model.params_, errors, level, ranges), notes)
    return Report(heading, frame, remarks, {"Margins": spread(margins.params_)})


def panel_report(model: Any, panel: Any, level: float) -> Report:
    """Return a `Panel`'s pooled parameters and the others' spread. `panel` is its timeline."""
    table, shared = model.status_, panel.shared
    counts = {
        "converged": int(table["converged"].sum()),
        "on a fallback": len(model.fallbacks_),
        "not fitted": len(model.errors_),
        "with warnings": len(model.warnings_),
    }
    heading = [
        one_line(model),
        f"{len(table):,} series on {table['n_obs'].sum():,} rows: "
        + ", ".join(f"{count:,} {what}" for what, count in counts.items() if count),
    ]
    fits = [own.start for own in panel.timelines.values()]
    if all(isinstance(own, FittedModel) and own.fit.model.has_density for own in fits):
        heading.append(f"Log-likelihood {sum(own.fit.loglik for own in fits):.3f}")
    remarks = []
    ranges: Ranges = {}
    if shared is not None:
        own = next(own for own in panel.series.values() if own.timeline and not own.fallback)
        setup = unpooled(fit := own.timeline.start.fit, shared.params)
        ranges = ranges_of(setup, setup.specification(fit.design.terms))
        remarks.append(f"Standard errors: sandwich, by date. Intervals: {100 * level:g}%.")
        remarks += ["The pooled parameters have NOT CONVERGED."] * (not shared.converged)
    last = table["last_time"].dropna()
    if last.dtype.kind != "O" or isinstance(last.dtype, pd.PeriodDtype):
        if behind := int((last < last.max()).sum()):
            remarks.append(f"{behind:,} series end before {last.max()}: see `status_`.")
    notes = dict.fromkeys(shared.bound if shared else (), "on a bound")
    own = model.params_.drop(index=list(model.fallbacks_), columns=model.pooled_params_.index)
    tables = {"Each series' own parameters": spread(own)} if own.shape[1] else {}
    errors = errors_in(model.covariance())
    frame = estimates_frame(normal_intervals(model.pooled_params_, errors, level, ranges), notes)
    return Report(heading, frame, remarks, tables)
