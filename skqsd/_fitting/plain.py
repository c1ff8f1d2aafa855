"""One model's estimate as plain data, which is what both pickles and JSON files hold.

Only what was estimated is kept. States and compiled code are worked out again on first use, so the
engine can change without the format changing.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from .._densities.support import Support
from .._estimation.methods.base import Estimate
from .._model.sample import Units
from .._rows.design import Covariate, Design
from .._rows.periods import Periods
from .._rows.store import Rows
from .fit import Fit, essential
from .setup import Sample, Setup

_ESTIMATE = ("values", "converged", "n_iter", "bound", "steps", "criterion", "n_obs")


def to_plain(fit: Fit) -> dict[str, Any]:
    """Return a fit under keys that are part of the format."""
    design, estimate, names = fit.design, fit.estimate, fit.parameter_names
    steps = {step: essential(values, names) for step, values in estimate.steps.items()}
    estimate = estimate._replace(values=essential(estimate.values, names), steps=steps)
    columns = {field.name: getattr(design, field.name) for field in dataclasses.fields(design)}
    columns["covariates"] = [covariate._asdict() for covariate in design.covariates]
    columns["periods"] = design.periods and design.periods._asdict()
    places = fit.sample.places
    return {
        "rows": fit.block.n if places is None else len(places),
        "parameters": list(names),
        "design": columns,
        "units": fit.units._asdict(),
        "estimate": {key: getattr(estimate, key) for key in _ESTIMATE},
    }


def from_plain(
    data: Mapping[str, Any],
    training: Rows,
    settings: Mapping[str, Any],
    make_setup: Callable[[Mapping[str, Any]], Setup],
) -> Fit:
    """Return the fit that `to_plain` described, which was to the last of the `training` rows."""
    columns, rows = dict(data["design"]), training.between(-data["rows"])
    columns["covariates"] = tuple(Covariate(**own) for own in columns["covariates"])
    columns["periods"] = columns["periods"] and Periods(**columns["periods"])
    design = Design(**columns)
    sample = Sample.of(design, design.block(rows, Support("")), rows)
    fit = Fit(settings, make_setup, sample, Units(**data["units"]), Estimate(**data["estimate"]))
    fit.parameter_names = list(data["parameters"])
    return fit
