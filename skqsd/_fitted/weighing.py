"""From several fits of one series to their `Mixture`: which are kept, and with what weights."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._rows.store import Rows, Span
from .._utils.notices import Code, finding
from .base import Failure, Fitted, trouble
from .joint import SideBySide
from .mixture import Mixture
from .model import FittedModel

WEIGHTS = ("equal", "aic", "bic", "log_score")
_HELD_OUT = 0.2  # the share of the observed rows on which "log_score" judges
_NEGLIGIBLE = 1e-8  # a weight below this is 0, so that its member costs nothing
_EM_STEPS, _EM_GAP = 20_000, 1e-7  # the gap bounds what the mean log score can still gain


class Rule(NamedTuple):
    """How members are chosen and weighted."""

    weights: str = "equal"  # one of `WEIGHTS`
    top: int | None = None  # how many of the best are kept
    left_out: Code = Code.MEMBER_FAILED  # the finding for a member that fails
    weigh: Any = None  # a function in place of `_weigh`


def mixed(
    estimator: Any, outcomes: Mapping[str, Fitted | Failure], rows: Rows, rule: Rule
) -> Mixture | Failure:
    """Return the mixture of the members that converged on some rows, or else of all that fitted."""
    fitted = {name: own for name, own in outcomes.items() if isinstance(own, Fitted)}
    if not fitted:
        return next(own for own in outcomes.values() if isinstance(own, Failure))
    if any(isinstance(own, SideBySide) for own in fitted.values()):
        raise TypeError(
            "An Ensemble mixes the laws of one series. Put it inside the Panel or the DCC, or give "
            "it portfolios."
        )
    troubles = {name: why for name, own in outcomes.items() if (why := trouble(own))}
    kept = {name: own for name, own in fitted.items() if name not in troubles} or fitted
    failures = [(name, why) for name, why in troubles.items() if name not in kept]
    findings = [finding(rule.left_out, member=name, why=why) for name, why in failures]
    if (first := next(iter(kept))) in troubles:
        findings.append(finding(Code.NO_MEMBER_CONVERGED, why=troubles[first]))
    weights, criteria = (rule.weigh or _weigh)(list(kept.values()), rows, rule)
    targets = {model.fit.target.predicts for own in fitted.values() for _, model in own.models}
    return Mixture(
        estimator=estimator,
        own_findings=tuple(findings),
        parts=kept,
        weights=weights,
        predicts="variance" if targets == {"variance"} else "mean",
        criteria=criteria,
        failures=failures,
    )


def _weigh(
    members: Sequence[Fitted], rows: Rows, rule: Rule
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return each member's weight, and the criteria by which they were compared."""
    if len({own.models[0][1].fit.model.density.support.discrete for own in members}) > 1:
        raise ValueError(
            "Some members are discrete and others continuous, and a probability cannot be pooled "
            "with a density. Keep one kind."
        )
    if len({frozenset(own.inputs.series) for own in members}) > 1:
        raise ValueError("The members model different series. Give them all the same series=.")
    if len(members[0].inputs.series) > 1:
        first, *others = (own.filter(rows).observed for own in members)
        if not all(np.allclose(first, own, 1e-9, 0, True) for own in others):
            raise ValueError("The members model different series. Give them all the same weights=.")
    criteria = information_criteria(members, rows)
    merits = -0.5 * criteria["bic" if rule.weights == "bic" else "aic"]
    if rule.weights == "log_score":
        terms, row_weights = _held_out(members, rows)
        merits = criteria["log_score"] = np.average(terms, axis=1, weights=row_weights)
    kept = np.argsort(-merits, kind="stable")[: rule.top]
    weights = np.zeros(len(members))
    if rule.weights == "log_score":
        weights[kept] = _best_weights(terms[kept], row_weights)
    else:
        weights[kept] = 1.0 if rule.weights == "equal" else special.softmax(merits[kept])
    weights[weights < _NEGLIGIBLE] = 0.0
    return weights / weights.sum(), criteria


def _row_weights(rows: Rows) -> np.ndarray:
    return np.ones(rows.n) if rows.weights is None else rows.weights


def _common_rows(members: Sequence[Fitted], rows: Rows) -> np.ndarray:
    return np.flatnonzero(np.logical_and.reduce([own.used(rows) for own in members]))


def information_criteria(members: Sequence[Fitted], rows: Rows) -> dict[str, np.ndarray]:
    """Return the series' criteria on the rows that every member scores."""
    fits = [own.fit for own in members if isinstance(own, FittedModel)]
    alike = len(fits) == len(members) and len({fit.n_obs for fit in fits}) == 1
    if alike and not any(fit.model.measures for fit in fits):
        n, logliks = fits[0].n_obs, np.array([fit.loglik for fit in fits])
    else:
        common = _common_rows(members, rows)
        terms = np.array([own.filter(rows).terms()[common] for own in members])
        n, logliks = len(common), terms @ _row_weights(rows)[common]
    patterns = np.array(
        [sum(w * one.fit.model.screen.first_pattern for w, one in own.models) for own in members]
    )
    sizes = np.array([own.n_parameters for own in members]) + patterns - patterns.min()
    aic, bic = 2 * sizes - 2 * logliks, sizes * math.log(max(n, 1)) - 2 * logliks
    return {"loglik": logliks, "aic": aic, "bic": bic}


def _held_out(members: Sequence[Fitted], rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Refit each member without the last rows. Return its log densities there, and weights."""
    last = _common_rows(members, rows)
    last = last[-max(round(_HELD_OUT * len(last)), 1) :]
    terms, failure = np.full((len(members), len(last)), -np.inf), None
    for own, member in zip(terms, members, strict=True):
        outcome = next(member.estimator.fit_many(rows, [Span(0, int(last[0]))]))
        if isinstance(outcome, Fitted):
            scores = outcome.filter(rows).terms()[last]
            own[:] = np.where(np.isnan(scores), -np.inf, scores)
        failure = failure or trouble(outcome)
    if not np.isfinite(terms).all(axis=1).any():
        raise ValueError(
            f'weights="log_score" holds out the last {len(last)} rows, and without them no member '
            f'can score them. Pass more rows, or weights="aic". {failure or ""}'
        )
    return terms, _row_weights(rows)[last]


def _best_weights(terms: np.ndarray, row_weights: np.ndarray) -> np.ndarray:
    """Return the weights of the mixture with the best log score, by the EM algorithm."""
    densities, row_weights = np.exp(terms - terms.max(axis=0)), row_weights / row_weights.sum()
    weights = np.full(len(terms), 1 / len(terms))
    for _ in range(_EM_STEPS):
        slopes = densities @ (row_weights / (weights @ densities))
        weights *= slopes
        if slopes.max() < 1 + _EM_GAP:
            break
    return weights
