import numpy as np

from .._checks.information import CLEAR, fixed_blends, shows_in
from .._model.sample import Segment
from .._utils.notices import Code, Collected, Finding, finding
from .fit import Fit
from .uncertainty import standard_errors


def within_reach(fit: Fit, segment: Segment) -> tuple[Segment, list[Finding]]:
    """Replace covariates whose effect is not known by the nearest whose effect is.

    Those in the variance of returns stay, as a crisis takes them far out and is no time for less
    risk.
    """
    terms, found = segment.terms, list[Finding]()
    if not len(terms):
        return segment, found
    counts = np.ones(len(segment.y), bool) if np.isnan(segment.y).all() else ~np.isnan(segment.y)
    for k, (name, predictor, column, _) in enumerate(fit.design.covariates):
        if name not in fit.free or (fit.setup.is_of_returns and predictor != "mean_x"):
            continue
        near = terms[k].clip(*fit.reaches[k])
        far = (near != terms[k]) & (counts | (predictor != "mean_x"))
        if far.any() and not _is_clear(fit, k):
            about = {"column": fit.design.label(column), "value": terms[k][far][0], "name": name}
            found.append(finding(Code.UNKNOWN_EFFECT, taken=near[far][0], **about))
            terms = np.vstack([terms[:k], near, terms[k + 1 :]])
    lost = fit.unidentified if len(terms) > 1 else ()
    if len(at := [k for k, own in enumerate(fit.design.covariates) if own.name in lost]) > 1:
        training = fit.segment.terms[at]
        blends, units = fixed_blends(training)
        off = blends @ ((terms[at] - training.mean(axis=1, keepdims=True)) / units[:, None])
        if np.abs(off[:, counts]).max(initial=0.0) > 1e-4:
            found.append(finding(Code.COVARIATES_PART, names=sorted(fit.unidentified)))
            terms = terms.copy()
            terms[at] -= (blends.T @ off) * np.where(np.isinf(units), 0.0, units)[:, None]
    return segment._replace(terms=terms) if found else segment, found


def _is_clear(fit: Fit, k: int) -> bool:
    """Whether covariate k has an effect beyond doubt.

    A weakly identified model can understate its errors, so a narrow verdict needs the rows too.
    """
    name, (y, terms, *_) = fit.design.covariates[k].name, fit.segment
    with Collected():
        error = standard_errors(fit, "hessian" if fit.is_likelihood else "sandwich")[name]
    z = CLEAR if name in fit.unidentified else abs(fit.params[name]) / (error or np.nan)
    return bool(z > 3 * CLEAR or (z >= CLEAR and shows_in(y[y == y], terms[k][y == y])))
