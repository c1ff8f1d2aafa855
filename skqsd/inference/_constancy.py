import math
from typing import Any

import numpy as np
import pandas as pd

from .._estimation.covariance import invert
from .._estimators.wrappers import fit_of
from .._fitting.restrictions import check_converged
from .._utils.statistics.result import TestResult

_LAST_FREQUENCY = 3000.0  # the characteristic function is below 1e-11 beyond it
_NEGLIGIBLE = 8.0  # this far above a third of the degrees of freedom, the p-value is below 1e-12


def nyblom_test(model: Any) -> TestResult:
    """Test whether the parameters were constant over the training rows (Nyblom, 1989).

    The statistic is large where the running sum of the scores strays from 0, as it does around a
    break or under a drift. It holds for every method. Parameters on a bound are left out.

    The result is the joint test. Its `individual` is a frame of each parameter's own `statistic`
    and `pvalue` (Hansen, 1992). Scores are correlated, so a break in one parameter shows in others
    too.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, inference
    >>> inference.nyblom_test(GARCH(dist="t").fit(datasets.load_sp500())).individual.shape
    (5, 2)
    """
    fit = fit_of(model)
    check_converged(fit)
    scores = {
        name: column
        for stage in fit.influence.stages
        for name, column in zip(stage.names, stage.rows.T, strict=True)
    }
    names = [name for name in fit.free if name not in (*fit.bound, *fit.influence.invalid)]
    if not names:
        raise ValueError("No parameter is estimated inside its range, so none can be tested.")
    rows = np.column_stack([scores[name] for name in names])
    rows = rows - rows.mean(axis=0)
    sums = rows.cumsum(axis=0)
    strays, information = sums.T @ sums / len(rows), rows.T @ rows
    joint = float(np.trace(invert(information)[0] @ strays))
    own = strays.diagonal() / information.diagonal()
    individual = pd.DataFrame({"statistic": own, "pvalue": [bridge_tail(x, 1) for x in own]}, names)
    pvalue = bridge_tail(joint, len(names))
    return TestResult("Nyblom", joint, pvalue, len(names), {"individual": individual})


def bridge_tail(x: float, df: int) -> float:
    """Return the chance that `df` squared Brownian bridges integrate to more than x.

    It inverts their characteristic function, (z/sin z)^(df/2) with z^2 = 2it, by Davies's sum.
    """
    reach = _NEGLIGIBLE + df / 3
    if x > reach:
        return 0.0
    step = 2 * math.pi / (x + reach)
    halves = np.arange(0.5, _LAST_FREQUENCY / step)
    z = np.sqrt(step * halves) * (1 + 1j)
    log_ratio = np.log(0.5j) - 1j * z + np.log1p(-np.exp(2j * z)) - np.log(z)  # of sin z over z
    terms = np.exp(-0.5 * df * log_ratio - 1j * step * halves * x).imag / halves
    return float(np.clip(0.5 + terms.sum() / math.pi, 0.0, 1.0))
