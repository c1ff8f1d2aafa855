"""Pictures of several series together: their correlations, and each one's share of the risk."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from .._estimators.estimator import timeline_of
from .._estimators.wrappers import through, unwrap
from .._fitted.joint import Joint
from .._utils.checks import one_of, whole
from ._axes import Display, as_text, drawable


class CorrelationDisplay(Display):
    """Conditional correlations over time.

    Parameters
    ----------
    correlations : DataFrame
        The `mean` over all pairs, the `lower` and `upper` deciles across them, and a further
        column for each pair to draw.

    Examples
    --------
    >>> from skqsd import DCC, datasets, plot
    >>> model = DCC().fit(datasets.make_returns(random_state=0))
    >>> display = plot.CorrelationDisplay.from_estimator(model, pairs=[("A", "B")])
    """

    def __init__(self, correlations: pd.DataFrame) -> None:
        self.correlations = correlations

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        *,
        pairs: Sequence[tuple[Hashable, Hashable]] = (),
        ax: Any = None,
    ) -> Self:
        """Draw a fitted `DCC` or `Portfolio` on some rows, by default all that it has seen."""
        steps, model = unwrap(estimator)
        timeline = timeline_of(getattr(model, "model_", model))
        if not isinstance(getattr(timeline, "start", None), Joint):
            raise TypeError(f"Expected a DCC or a Portfolio; got {type(model).__name__}.")
        joint, rows = timeline.start, timeline.history.seen
        if X is not None:
            joint, rows, _ = timeline.placed(through(steps, X), None, "auto")
        index = pd.RangeIndex(rows.n) if rows.times is None else rows.index
        return cls(_correlation_paths(joint.filter(rows).laws, pairs).set_axis(index)).plot(ax)

    def plot(self, ax: Any = None, **line: Any) -> Self:
        """Draw; further arguments style the mean."""
        table = self.correlations
        ax, x, several = self._open(ax), drawable(table.index), (table.upper > table.lower).any()
        style = {"linewidth": 1.1, "label": "mean of all pairs" if several else "correlation"}
        (self.line_,) = ax.plot(x, table["mean"], zorder=3, **style | line)
        if several:
            shade = {"color": self.line_.get_color(), "alpha": 0.2, "linewidth": 0}
            label = as_text("80% of pairs")
            ax.fill_between(x, table["lower"], table["upper"], label=label, **shade)
        for name in table.columns[3:]:
            ax.plot(x, table[name], linewidth=0.7, label=as_text(name))
        ax.set_ylabel("correlation")
        self._legend_on_top()
        return self


class RiskContributionDisplay(Display):
    """Each position's part of a portfolio's expected shortfall, the largest first.

    Parameters
    ----------
    contributions : Series
        As `Portfolio.risk_contributions` returns it.
    top : int, default=20
        The most positions to name. The others share one bar.

    Examples
    --------
    >>> from skqsd import DCC, Portfolio, datasets, plot
    >>> returns = datasets.make_returns(3, random_state=0)
    >>> book = Portfolio(DCC(), {"A": 0.7, "B": 0.6, "C": -0.3}).fit(returns)
    >>> display = plot.RiskContributionDisplay.from_estimator(book)
    """

    def __init__(self, contributions: pd.Series, *, top: int = 20) -> None:
        self.contributions, self.top = contributions, top

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        level: float = 0.025,
        horizon: int = 1,
        *,
        top: int = 20,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Draw a fitted `Portfolio`. The options are those of its `risk_contributions`."""
        if not hasattr(book := unwrap(estimator)[1], "risk_contributions"):
            raise TypeError(f"Expected a Portfolio; got {type(book).__name__}.")
        return cls(book.risk_contributions(level, horizon, **options), top=top).plot(ax)

    def plot(self, ax: Any = None, **bars: Any) -> Self:
        """Draw; further arguments style the bars."""
        parts, top = self.contributions, whole("top", self.top, 1)
        total, parts = parts.sum(), parts.iloc[np.argsort(-parts.abs().to_numpy(), kind="stable")]
        names, sizes = [as_text(name) for name in parts.index[:top]], parts.iloc[:top].tolist()
        colours = ["C3" if size * total > 0 else "C0" for size in sizes]  # a hedge is blue
        if len(parts) > top:
            names.append(f"{len(parts) - top} others")
            sizes.append(parts.iloc[top:].sum())
            colours.append("0.6")
        ax = self._open(ax, (6, 1.4 + 0.24 * len(names)))
        self.bars_ = ax.barh(
            range(len(names)), sizes, tick_label=names, **{"color": colours} | bars
        )
        shares = [as_text(f"{size / total:.0%}") for size in sizes]
        ax.bar_label(self.bars_, shares, padding=3, fontsize=8)
        ax.axvline(0, color="0.2", linewidth=0.8)
        ax.use_sticky_edges = False
        ax.margins(x=0.12, y=0.02)
        ax.invert_yaxis()
        ax.set_xlabel(f"contribution to the expected shortfall of {total:.3g}")
        return self


def _correlation_paths(laws: Any, pairs: Sequence[Any]) -> pd.DataFrame:
    """Return the mean correlation, its deciles and some pairs', among the series listed by then."""
    names = list(laws.dependence.names)
    at = np.array([[names.index(one_of("pairs", name, names)) for name in own] for own in pairs])
    if len(pairs) and at.shape[1] != 2:
        raise ValueError(f'pairs must be a list such as [("A", "B")]; got {pairs!r}.')
    (i, j), parts = np.triu_indices(len(names), 1), []
    listed = np.where(np.isfinite(laws.moments.y).cumsum(axis=1) > 0, 1.0, np.nan).T
    for rows, matrices in laws.correlation_blocks():
        matrices = matrices * listed[rows, :, None] * listed[rows, None, :]
        every, chosen = matrices[:, i, j], matrices[:, *at.reshape(-1, 2).T.astype(int)]
        some, spread = ~np.isnan(every).all(axis=1), np.full((3, len(every)), np.nan)
        if some.any():
            spread[0, some] = np.nanmean(every[some], axis=1)
            spread[1:, some] = np.nanquantile(every[some], [0.1, 0.9], axis=1)
        parts.append(np.column_stack([*spread, chosen]))
    columns = ["mean", "lower", "upper", *(f"{a}:{b}" for a, b in pairs)]
    return pd.DataFrame(np.concatenate(parts), columns=columns)
