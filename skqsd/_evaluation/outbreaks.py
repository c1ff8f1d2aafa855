from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._estimators.wrappers import on_each_series
from .._fitted.base import Fitted
from .._fitted.joint import SideBySide
from .._rows.store import Rows
from .._utils.checks import real
from .._utils.several import stack

_STRIDE = 64  # rows filtered at once, up to the next alarm


def alarms(estimator: Any, X: Any, y: Any = None, *, level: float = 0.99) -> pd.DataFrame:
    """Flag the new rows that exceed their one-step quantile.

    The filter takes an alarm row as missing, so an outbreak does not raise its own threshold. A
    lasting rise therefore keeps up the alarm, until you `update` the model with those rows.

    Parameters
    ----------
    estimator : fitted estimator
        A model, an ensemble or a `Panel`, or a pipeline or a search that ends in one. It is not
        changed.
    X, y
        The new rows, as in its `predict`.
    level : float, default=0.99
        The quantile. If the model is right, a share of at most 1 - `level` are false alarms.

    Returns
    -------
    DataFrame
        `observed`, `threshold`, and `alarm`, which is true where the first is above the second. A
        panel's index starts with `series`.

    Examples
    --------
    >>> import skqsd
    >>> truth = {"omega": 4, "alpha": 0.3, "beta": 0.5}
    >>> usual = skqsd.simulate(skqsd.INGARCH(), truth, 300, random_state=0)
    >>> skqsd.alarms(skqsd.INGARCH().fit(usual), [20, 55, 61, 46, 22])["alarm"].tolist()
    [False, True, True, True, False]
    """
    tables = on_each_series(estimator, X, y, partial(_alarms, real("level", level, 0.5, 1)))
    return tables[None] if None in tables else stack(tables)


def _alarms(level: float, fitted: Fitted, rows: Rows) -> pd.DataFrame:
    if isinstance(fitted, SideBySide):
        raise TypeError("alarms watches each series apart. Pass a DCC's `margins_`.")
    observed, thresholds, at = np.empty(rows.n), np.empty(rows.n), 0
    missing = dict.fromkeys(fitted.inputs.series + fitted.inputs.beside, (True, np.nan))
    while at < rows.n:
        ahead = fitted.filter(rows.between(at, at + _STRIDE))
        own = slice(at, at + len(ahead.observed))
        observed[own], thresholds[own] = ahead.observed, ahead.law.ppf(level)
        quiet = int(np.append(observed[own] > thresholds[own], True).argmax())
        if quiet:
            fitted, at = fitted.after(rows.between(at, at + quiet)), at + quiet
        if at < own.stop:
            fitted, at = fitted.after(rows.overwritten(missing, slice(at, at + 1))), at + 1
    table = {"observed": observed, "threshold": thresholds, "alarm": observed > thresholds}
    return pd.DataFrame(table, rows.index)
