"""Telling from their values whether undated rows repeat the training rows or follow them."""

import math

import numpy as np

from .._utils.notices import Code, finding, refusal, report

_NEARLY = 0.8  # matching more than this share of the training rows' changes is not chance
_ROUNDED = 0.1  # a value matches if it is within this fraction of the training row's change
_FIRST_ROWS = 30  # how many leading rows are compared to detect a slice of the training rows


def equal(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Mark the rows that are equal in two arrays of (columns, rows), up to float32's rounding."""
    same, finite = (a == b) | ((a != a) & (b != b)), np.nan_to_num(b)
    if not same.all():
        size = np.minimum(np.abs(finite), 1e2 * np.ptp(finite, axis=-1, keepdims=True))
        same |= np.abs(a - b) <= 2e-7 * size
    return np.asarray(same.all(axis=0))


def begins_with(values: np.ndarray, ours: np.ndarray) -> bool:
    return values.shape[1] >= ours.shape[1] and bool(equal(values[:, : ours.shape[1]], ours).all())


def restarts(values: np.ndarray, training: np.ndarray, seen: np.ndarray, observed: bool) -> bool:
    """Whether `values` begin with the training rows. Raise if they nearly do."""
    if values.shape[1] >= training.shape[1]:
        same = equal(values[:, : training.shape[1]], training)
        if same.all():
            report(None if observed or _varies(training) else finding(Code.PERIODIC_COVARIATES))
            return True
        moves = ~equal(training[:, 1:], training[:, :-1])
        gaps = np.abs(values[:, 1 : training.shape[1]] - training[:, 1:])  # as from rounding
        close = same[1:] | (gaps <= _ROUNDED * np.abs(np.diff(training))).all(axis=0)
        if observed and moves.sum() >= 10 and close[moves].mean() > _NEARLY:
            raise refusal(Code.NEARLY_TRAINING_ROWS, count=np.sum(~same), row=same.argmin())
    if (observed or _varies(seen)) and occurs_in(values[:, :_FIRST_ROWS], seen):
        report(finding(Code.TRAINING_SLICE))
    return False


def _varies(columns: np.ndarray) -> bool:
    """Whether covariates are neither constant nor periodic, so that they tell rows apart."""
    half = columns.shape[1] // 2
    return not len(_starts(columns[:, :half], columns[:, 1:]))


def _starts(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Return the positions in `seen` at which the sequence `values` starts."""
    starts = np.arange(seen.shape[1] - values.shape[1] + 1)
    for t in range(min(values.shape[1], 400)):
        close = np.isclose(seen[:, starts + t], values[:, t, None], 2e-7, 1e-12, equal_nan=True)
        if not len(starts := starts[close.all(axis=0)]):
            break
    return starts


def occurs_in(values: np.ndarray, seen: np.ndarray) -> bool:
    """Whether the sequence `values` occurs in `seen`, and varies too much for that to be luck."""
    numbers = np.nan_to_num(values)
    changes = np.count_nonzero(np.diff(numbers).any(axis=0))
    evidence = changes * math.log(max(len(np.unique(numbers)) / 2, 1.3)) - math.log(seen.shape[1])
    telling = changes >= 2 if (numbers % 1).any() else evidence > 12
    return bool(telling and len(_starts(values, seen)))
