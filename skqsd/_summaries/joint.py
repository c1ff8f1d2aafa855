"""What a fitted `DCC` says of itself."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._dependence.dynamic import Dependence
from .model import criteria_line
from .report import Report, errors_in, estimates_frame, spread


def joint_report(model: Any, dependence: Dependence, n_parameters: int, level: float) -> Report:
    """Return the correlations' estimates, and the spread of the margins'."""
    p, estimate, margins = dependence.correlations.p, dependence.estimate, model.margins_
    notes = dict.fromkeys(estimate.bound, "on a bound") | dict.fromkeys(
        dependence.form.held, "held"
    )
    heading = [
        " ".join(repr(model).split()),
        f"Estimated by the {model.method_} likelihood on {len(dependence.names):,} series and "
        f"{model.n_obs_:,} rows; {'converged' if model.converged_ else 'NOT CONVERGED'}",
        criteria_line(model.loglik_, n_parameters, model.n_obs_),
    ]
    apart = dependence.long_run[np.triu_indices(len(dependence.names), 1)]
    remarks = [
        f"Standard errors: sandwich, with the first step's. Intervals: {100 * level:g}%.",
        f"Long-run correlations: mean {apart.mean():.3f}, from {apart.min():.3f} to "
        f"{apart.max():.3f}",
    ]
    if estimate.shrinkage > 0:
        remarks.append(f"The target is shrunk by {estimate.shrinkage:.3f}")
    if memory := p.alpha + p.beta:
        life = math.log(0.5) / math.log(memory)
        remarks.append(f"Persistence {memory:.4f}; half-life {life:.1f} rows")
    if p.xi:
        remarks.append(f"Degrees of freedom nu = 1/xi: {1 / p.xi:.4g}")
    if left_out := list(margins.errors_):
        remarks.append(f"Left out, as their margins failed: {left_out}")
    frame = estimates_frame(model.params_, errors_in(model.covariance()), level, notes)
    return Report(heading, frame, remarks, {"Margins": spread(margins.params_)})
