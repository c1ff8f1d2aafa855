"""Getting something to draw on."""

from typing import Any

import numpy as np
import pandas as pd

from ..inference._table import as_latex

_REACH = 4.0  # ranges of the central 96% of a path, beyond which an axis is cut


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
    """Give the x axis concise dates, or else the index's name."""
    if drawable(index).dtype.kind == "M":
        from matplotlib import dates

        locator = dates.AutoDateLocator(minticks=3, maxticks=9)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    else:
        ax.set_xlabel(as_text(index.name or "row"))


def legend_on_top(ax: Any) -> None:
    ax.margins(y=0.14)
    tight = {"columnspacing": 0.8, "handlelength": 1.0, "handletextpad": 0.4, "fontsize": "small"}
    ax.legend(loc="upper left", ncols=5, **tight)


def keep_readable(ax: Any, main: Any, *others: Any) -> None:
    """Cut the y axis where a few values of `main`, or any of the `others`, would flatten it."""
    main = np.asarray(main, float)
    if not np.isfinite(main).any():
        return
    low, high = np.quantile(main[np.isfinite(main)], [0.02, 0.98])
    reach = _REACH * (high - low)
    every = np.concatenate([main, *(np.asarray(values, float) for values in others)])
    least, most = np.nanmin(every), np.nanmax(every)
    cut = [f"down to {least:.3g}"] * bool(least < low - reach)
    cut += [f"up to {most:.3g}"] * bool(most > high + reach)
    if reach > 0 and cut:
        bottom = least if least >= low - reach else low - 0.25 * reach
        top = most if most <= high + reach else high + 0.25 * reach
        ax.set_ylim(bottom - 0.05 * (top - bottom), top + 0.16 * (top - bottom))
        note = f"axis cut: values go {' and '.join(cut)}"
        ax.annotate(
            note,
            (0.99, 0.88),
            xycoords="axes fraction",
            ha="right",
            va="top",
            fontsize="small",
            color="0.3",
            backgroundcolor="w",
        )


def title_of(owner: str, series: Any, what: str) -> str:
    return f"{owner}: {what}" + ("" if series is None else f" of {series}")


def volatility_name(rows_a_year: float) -> str:
    return "volatility" if rows_a_year == 1 else "annualised volatility"


def name_of(timeline: Any) -> str | None:
    return timeline.name if isinstance(timeline.name, str) else None
