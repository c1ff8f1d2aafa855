"""The pictures that a backtest's report has besides its exceptions."""

from typing import Any

import numpy as np
import pandas as pd

from .._laws.tables import tail_columns
from ..metrics._coverage import BASEL_ROWS, has_zones, rolling_traffic_light, zones_of
from ._axes import as_text, drawable, label_time

_COLOURS = {"green": "#cde8cd", "yellow": "#fbeea6", "red": "#f4bcbc"}


def has_a_year(frame: pd.DataFrame, level: float) -> bool:
    """Whether a backtest's frame has the level, and enough rows, for a rolling Basel zone."""
    judged = frame.dropna(subset=["observed", tail_columns([level])[0]])
    return has_zones(level, len(judged) - 1, frame)


def draw_zones(ax: Any, frame: pd.DataFrame, level: float) -> None:
    """Draw the number of hits in the last 250 rows, over the Basel zones."""
    hits = rolling_traffic_light(frame["observed"], frame[tail_columns([level])[0]], level)["hits"]
    counts = np.arange(BASEL_ROWS + 1)
    zones = zones_of(counts, BASEL_ROWS)
    for zone in dict.fromkeys(zones):
        own = counts[zones == zone]
        ax.axhspan(own[0] - 0.5, own[-1] + 0.5, color=_COLOURS[zone], linewidth=0)
    ax.step(drawable(hits.index), hits, "k", where="post", linewidth=0.9)
    top = max(hits.max(), np.argmax(zones == "red")) + 1.5
    ax.set(title=f"Basel zone: hits in the last {BASEL_ROWS} rows", ylabel="hits", ylim=(-0.5, top))
    ax.yaxis.get_major_locator().set_params(integer=True)
    label_time(ax, hits.index)


def draw_parameter(ax: Any, values: pd.Series, flagged: pd.Series) -> None:
    """Draw a parameter after each refit, and mark the refits that made the forecast jump."""
    x, marked = drawable(values.index), flagged.to_numpy()
    ax.step(x, values, where="post", linewidth=0.9)
    ax.plot(x[marked], values[marked], ".", color="C3")
    ax.set_ylabel(as_text(values.name))
    label_time(ax, values.index)
