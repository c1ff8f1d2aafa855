"""Detecting a robust filter that has mistaken a lasting level shift for a run of outliers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._model.process import Run
from .._utils.notices import Code, Finding, finding

_RUN = 3  # rows; at 3% of outliers, so many come together once in 37,000 series
_FAR = 4.0  # robust standard deviations of the errors
_CATCHING_UP = 0.6  # a filter is catching up if a run's last error is below this share of its first


@np.errstate(all="ignore")
def errors_of(run: Run) -> np.ndarray:
    """Return the one-step errors of the observed rows: log ratios if multiplicative."""
    means = run.process.units.restore(run.moving["mean"], 1, True)
    additive = run.process.model.target.is_additive
    errors = run.scored - means if additive else np.log(run.scored / means)
    return errors[np.isfinite(errors)] if errors.ndim == 1 else errors


def is_left_behind(errors: np.ndarray, spread: Callable[[], Any]) -> Any:
    """Whether the last errors are all large, of one sign, and not shrinking.

    `spread` gives the robust standard deviation of the usual errors.
    """
    if len(errors) < 4 * _RUN:
        return False
    last = errors[-_RUN:] * np.sign(errors[-1])
    lasting = (last.min(axis=0) > 0) & (last[-1] > _CATCHING_UP * last[0])
    return lasting & (last.min(axis=0) > _FAR * spread()) if lasting.any() else lasting


def left_behind(errors: np.ndarray, spread: Callable[[], float]) -> Finding | None:
    if is_left_behind(errors, spread):
        return finding(Code.LEFT_BEHIND, side="above" if errors[-1] > 0 else "below")
    return None
