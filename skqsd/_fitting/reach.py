"""Keeping new covariates within the reach of what the training rows say of their effect."""

import numpy as np

from .._model.sample import Segment
from .._utils.codes import Code
from .._utils.notices import Collected, Finding, finding
from .._utils.typing import Array
from .fit import Fit
from .uncertainty import standard_errors

_CLEAR = 4.0  # standard errors; a coefficient this far from 0 is known well enough to extrapolate


def within_reach(fit: Fit, segment: Segment) -> tuple[Segment, list[Finding]]:
    """Move each covariate to its training range where the effect of its value is not known."""
    terms, found = segment.terms, []
    for k, (name, _, column, _) in enumerate(fit.design.covariates):
        (low, high, _), values = fit.variations[k], terms[k]
        if name not in fit.free or not (far := _far(fit, k, segment)).any():
            continue
        with Collected():
            error = standard_errors(fit, "hessian" if fit.is_likelihood else "sandwich")[name]
        if not abs(fit.params[name]) > _CLEAR * error:
            about = {"column": fit.design.label(column), "name": name, "value": values[far][0]}
            found.append(finding(Code.UNKNOWN_EFFECT, low=low, high=high, **about))
            terms = terms.copy()
            terms[k] = np.where(far, values.clip(low, high), values)
    return segment._replace(terms=terms) if found else segment, found


def _far(fit: Fit, k: int, segment: Segment) -> Array:
    """Mark the rows on which covariate k is beyond reach, and would have an effect."""
    far = fit.variations[k].beyond(segment.terms[k])
    is_idle = fit.design.covariates[k].predictor == "mean_x" and not np.isnan(segment.y).all()
    return far & ~np.isnan(segment.y) if is_idle else far
