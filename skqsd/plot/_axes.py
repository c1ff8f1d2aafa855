"""Getting something to draw on."""

from typing import Any

import numpy as np
import pandas as pd

from .._estimators.wrappers import one_series
from ..inference._table import as_latex


class Display:
    """A picture's numbers. After `plot` it has `ax_` and `figure_`."""

    title: str | None = None  # for those pickled before they had one

    def _open(
        self, ax: Any, size: tuple[float, float] = (8, 3.6), columns: int = 1, rows: int = 1
    ) -> Any:
        try:
            import matplotlib.pyplot as plt
        except ImportError as error:
            raise ImportError('Plots need matplotlib: pip install "skqsd[plot]".') from error
        if ax is None:
            ax = plt.subplots(rows, columns, sharex=rows > 1, figsize=size, layout="constrained")[1]
        if np.size(ax) != rows * columns:
            raise ValueError(f"ax must hold {rows * columns} axes; got {np.size(ax)}.")
        self.ax_, self.figure_ = ax, np.ravel(ax)[0].figure
        return ax

    def _legend_on_top(self) -> None:
        self.ax_.margins(y=0.14)
        tight = {"columnspacing": 0.8, "handlelength": 1.0, "handletextpad": 0.4}
        self.ax_.legend(loc="upper left", ncols=5, fontsize="small", **tight)


def drawable(index: pd.Index) -> Any:
    """Return an index as values for an x axis. Labels that are text become positions."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return index if index.dtype.kind in "iufM" else np.arange(len(index))


def as_text(label: Any) -> str:
    """Escape a label so that matplotlib shows it as typed, under the user's own settings.

    Pass every name through this once, when it is drawn. None gives no label.
    """
    from matplotlib import rcParams

    text = "" if label is None else str(label)
    if rcParams["text.usetex"]:
        return as_latex(text)
    if rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text  # a legend would leave it out


def label_time(ax: Any, index: pd.Index) -> None:
    if drawable(index).dtype.kind == "M":
        from matplotlib import dates

        locator = dates.AutoDateLocator(minticks=3, maxticks=9)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    else:
        ax.set_xlabel(as_text(index.name or "row"))


def title_of(model: Any, what: str) -> str:
    series = name_of(model)
    return f"{type(model).__name__}: {what}" + ("" if series is None else f" of {series}")


def volatility_name(rows_a_year: float) -> str:
    return "volatility" if rows_a_year == 1 else "annualised volatility"


def name_of(model: Any) -> str | None:
    name = one_series(model).name
    return name if isinstance(name, str) else None
