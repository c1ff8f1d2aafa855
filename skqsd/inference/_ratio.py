from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._estimation.covariance import invert
from .._estimators.wrappers import fit_of, unwrap
from .._fitting.nesting import Embedding, check_same_rows, criterion_ratio, ratio_statistic
from .._fitting.restrictions import check_converged, chi_bar, is_robust
from .._model.linear import Linear
from .._trace.parameters import Role
from .._utils.checks import whole
from .._utils.notices import warn
from .._utils.statistics.result import TestResult
from ._bootstrap import N_BOOTSTRAP, Bootstrap, bootstrap_pvalue, residuals_to_resample


def lr_test(
    restricted: Any,
    full: Any,
    *,
    robust: bool | None = None,
    n_bootstrap: int | None = None,
    random_state: Any = None,
    n_jobs: int | None = None,
) -> TestResult:
    """Test a restricted fit against a fuller one by the ratio of their criteria.

    The result is read as that of `wald_test`.

    Parameters
    ----------
    restricted, full : fitted estimators
        On the same rows, by the same method. They may be of different classes, as `GARCH` is
        nested in `QSDGARCH`. Any linear restriction can be fitted with `fixed`.
    robust : bool, optional
        Whether to divide the statistic by its mean inflation under the sandwich covariance, which
        is exact for one restriction (Satorra and Bentler). The default is to do so unless the
        method is "mle".
    n_bootstrap : int, optional
        If above 0, the p-value comes from so many series simulated from the restricted fit: from
        its residuals if the test is robust and not about the density, else from its density. The
        default is 199 where the null leaves a parameter unidentified, as a static model does
        `beta`, and else 0.
    random_state, n_jobs : optional
        For the bootstrap.

    Examples
    --------
    >>> from skqsd import GARCH, QSDGARCH, datasets, inference
    >>> returns = datasets.load_sp500()
    >>> test = inference.lr_test(GARCH(dist="t").fit(returns), QSDGARCH().fit(returns))
    >>> test.df, test.boundary
    (1, True)
    """
    small, large = fit_of(restricted), fit_of(full)
    kind = "sandwich" if is_robust(robust, large) else None
    check_same_rows(small, large)
    check_converged(small, large)
    nested = Embedding(small, large.setup, large.problem)
    statistic, covariance = criterion_ratio(small, large, nested, kind)
    if statistic < -1e-2:
        warn(
            f"The full model fits worse than the one that it nests (statistic {statistic:.3g}): it "
            "is at a local optimum, or starts its filter elsewhere. The statistic is set to 0."
        )
    with np.errstate(all="ignore"):
        result = chi_bar("Likelihood ratio", statistic, nested.restrictions.sides, covariance)
    if not n_bootstrap and _unidentified(nested):
        n_bootstrap = N_BOOTSTRAP if n_bootstrap is None and small.model.has_density else 0
        how = f"simulated, with n_bootstrap={n_bootstrap}" if n_bootstrap else "only a guide"
        warn(f"Under this null some parameters are not identified, so the p-value is {how}.")
    if n_bootstrap is None or not whole("n_bootstrap", n_bootstrap, 0, 1_000_000):
        return result
    models = unwrap(restricted)[1], unwrap(full)[1]
    about_density = nested.restrictions.names & {*large.model.static}
    pool = residuals_to_resample(small) if kind and not about_density else None
    bootstrap = Bootstrap(partial(ratio_statistic, kind=kind), models, pool, warm=False)
    draws = bootstrap.draw(n_bootstrap, random_state, n_jobs)
    pvalue = bootstrap_pvalue(np.maximum(draws, 0.0) >= result.statistic - 1e-6)
    return replace(result, pvalue=pvalue, details=result.details | {"n_bootstrap": len(draws)})


def _unidentified(nested: Embedding) -> bool:
    """Whether the scores are collinear at the null, once the filter's start is forgotten."""
    problem, spec = nested.problem, nested.spec
    signal = Linear(dict(spec.model.hints.signal)).replacing(nested.restrictions.solved)
    if spec.model.hints.signal and not signal.weights and not signal.constant:
        return any(spec.roles[name] is Role.MEMORY for name in spec.free)
    task = problem.own_task(nested.values)
    scores = np.nan_to_num(task.objective.scores(task.vector()))[problem.n // 3 : problem.n]
    information = scores.T @ scores
    covariates = np.array([spec.roles[name] is Role.COVARIATE for name in spec.free])
    early = covariates & (information.diagonal() < 1e-10)
    return not (invert(information)[1] | early).all()
