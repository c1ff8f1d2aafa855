"""Each row's losses in a backtest's frame, and the table of their means."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._laws.tables import tail_columns
from .._utils.typing import Array
from ._losses import weighted_interval_score

LOSSES = ("log_score", "crps", "mae", "rmse", "mase", "wis")


def central_intervals(levels: Sequence[float]) -> list[tuple[float, float]]:
    """Return the pairs of levels that leave out equal tails, the narrowest first."""
    ordered = sorted(levels, reverse=True)
    return [(a, b) for a in ordered for b in ordered if a < b and math.isclose(a + b, 1)]


def _quantile(frame: pd.DataFrame, level: float) -> Array:
    return np.asarray(frame[tail_columns([level])[0]], float)


def row_losses(frame: pd.DataFrame, name: str, levels: Sequence[float]) -> Array:
    """Return the loss on each row that lies behind one of `LOSSES`; NaN if it cannot be had."""
    observed = frame["observed"].to_numpy()
    if name in ("log_score", "crps"):
        return np.asarray(-frame["logpdf"] if name == "log_score" else frame["crps"], float)
    if name != "wis":
        return np.asarray(np.abs(observed - frame["mean"]) ** (2 if name == "rmse" else 1), float)
    ends = [level for pair in central_intervals(levels) for level in pair] + [0.5] * (0.5 in levels)
    quantiles = {level: _quantile(frame, level) for level in ends}
    if not quantiles or not np.isfinite(np.nan_to_num([*quantiles.values()], posinf=np.inf)).all():
        return np.full(len(frame), np.inf if quantiles else np.nan)
    return weighted_interval_score(observed, quantiles)


def mean_scores(frame: pd.DataFrame, levels: Sequence[float], scale: float) -> dict[str, float]:
    """Return one horizon's row of `BacktestResult.scores`. `scale` is the divisor of `mase`."""
    frame = frame[frame["observed"].notna() & frame.iloc[:, 1:].notna().any(axis=1)]
    means = {name: pd.Series(row_losses(frame, name, levels)).mean() for name in LOSSES}
    means |= {"log_score": -means["log_score"], "rmse": math.sqrt(means["rmse"])}
    means["mase"] = means["mae"] / scale if scale > 0 else math.nan
    observed = frame["observed"].to_numpy()
    for pair in central_intervals(levels):
        low, high = (_quantile(frame, level) for level in pair)
        inside = pd.Series((low <= observed) & (observed <= high))[~np.isnan(low) & ~np.isnan(high)]
        means[f"coverage{pair[1] - pair[0]:.12g}"] = inside.mean()
    return {"rows": len(frame), **means}
