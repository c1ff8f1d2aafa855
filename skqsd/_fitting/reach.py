"""Keeping new covariates within the reach of what the training rows say of their effect."""

import numpy as np

from .._checks.information import beyond_reach
from .._model.sample import Segment
from .._utils.codes import Code
from .._utils.notices import Collected, Finding, finding
from .fit import Fit
from .uncertainty import standard_errors

_CLEAR = 4.0  # standard errors; a coefficient this far from 0 is known well enough to extrapolate


def within_reach(fit: Fit, segment: Segment) -> tuple[Segment, list[Finding]]:
    """Move each covariate to its training range where the effect of its value is not known."""
    terms, found = segment.terms, []
    for k, (name, _, column, _) in enumerate(fit.design.covariates):
        (low, high), values = fit.column_extents[column], terms[k]
        if (low <= values.min() and values.max() <= high) or name not in fit.free:
            continue
        variation = fit.covariates.variation[name] * fit.units.spreads[k]
        if not (far := beyond_reach(values, low, high, variation)).any():
            continue
        with Collected():
            error = standard_errors(fit, "hessian" if fit.is_likelihood else "sandwich")[name]
        if not abs(fit.params[name]) > _CLEAR * error:
            about = {"column": fit.design.label(column), "name": name, "value": values[far][0]}
            found.append(finding(Code.UNKNOWN_EFFECT, low=low, high=high, **about))
            terms = terms.copy()
            terms[k] = np.where(far, values.clip(low, high), values)
    return segment._replace(terms=terms) if found else segment, found
