from typing import Any

import numpy as np
import pandas as pd

from .._densities.mixture import Mixture
from .._estimators.wrappers import fit_of
from .._recursions.switching import Switching
from .._trace.parameters import Names


def smoothed_probabilities(model: Any) -> pd.DataFrame:
    """Return each regime's probability on each training row, given all of those rows.

    This is Kim's (1994) smoother. It looks ahead, so use it to describe the past, and the predicted
    probabilities of `transform` as features.

    Parameters
    ----------
    model : fitted SwitchingGARCH

    Returns
    -------
    DataFrame
        The columns `probability_1`, `probability_2` and so on, indexed like the training rows.

    Examples
    --------
    >>> from skqsd import SwitchingGARCH, datasets, inference
    >>> model = SwitchingGARCH().fit(datasets.load_sp500())
    >>> list(inference.smoothed_probabilities(model).columns)
    ['probability_1', 'probability_2']
    """
    fit = fit_of(model)
    regimes, law = fit.model.recursion, fit.model.observation.law
    if not isinstance(regimes, Switching) or not isinstance(law, Mixture):
        raise ValueError(f"This {fit.setup.owner} has no regimes. Pass a fitted SwitchingGARCH.")
    run, names = fit.run(), [f"probability_{k}" for k in law.labels]
    predicted = np.column_stack([run.moving[name] for name in names])
    p = Names({**fit.process.static, **run.moving})
    posterior = np.column_stack(law.posterior(run.rows["y"], p))
    smoothed = np.where(np.isnan(run.y)[:, None], predicted, posterior)
    moves: np.ndarray = np.array(regimes.transitions(fit.values))
    for t in reversed(range(len(smoothed) - 1)):
        smoothed[t] *= moves @ (smoothed[t + 1] / predicted[t + 1])
    return pd.DataFrame(smoothed / smoothed.sum(axis=1, keepdims=True), fit.index, names)
