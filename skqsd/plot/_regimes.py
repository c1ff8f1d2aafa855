from typing import Any, Self

import pandas as pd

from .._estimators.wrappers import fit_of
from .._utils.checks import one_of
from ..inference import smoothed_probabilities
from ._axes import Display, as_text, drawable

_CALM, _MIDDLE, _WILD = "#dbe9f6", "#fdd49e", "#ef6548"


class RegimeDisplay(Display):
    """The regimes' probabilities as stacked areas, with the series drawn over them.

    Parameters
    ----------
    probabilities : DataFrame
        A column for each regime, as `skqsd.inference.smoothed_probabilities` returns it.
    kind : str
        What to call the probabilities.
    observed : array-like, optional
        The series.

    Examples
    --------
    >>> from skqsd import SwitchingGARCH, datasets, plot
    >>> model = SwitchingGARCH().fit(datasets.load_sp500())
    >>> display = plot.RegimeDisplay.from_estimator(model)
    """

    def __init__(
        self, probabilities: pd.DataFrame, *, kind: str = "smoothed", observed: Any = None
    ) -> None:
        self.probabilities, self.kind, self.observed = probabilities, kind, observed

    @classmethod
    def from_estimator(cls, estimator: Any, *, kind: str = "smoothed", ax: Any = None) -> Self:
        """Draw a fitted model's training rows, with "smoothed" or "predicted" probabilities."""
        table, fit = smoothed_probabilities(estimator), fit_of(estimator)
        if one_of("kind", kind, ("smoothed", "predicted")) == "predicted":
            table = pd.DataFrame(fit.run().paths, table.index)[table.columns]
        return cls(table, kind=kind, observed=fit.block.y).plot(ax)

    def plot(self, ax: Any = None, **area: Any) -> Self:
        """Draw; further arguments style the areas. The wildest regime is at the bottom."""
        ax, table = self._open(ax), self.probabilities
        x, size = drawable(table.index), table.shape[1]
        style = {
            "labels": [f"regime {k}" for k in range(size, 0, -1)],
            "colors": [_WILD, *[_MIDDLE] * (size - 2), _CALM],
            "linewidth": 0,
        }
        self.areas_ = ax.stackplot(x, table.to_numpy().T[::-1], **style | area)
        ax.set(ylabel=as_text(f"{self.kind} probability"), ylim=(0, 1))
        ax.margins(x=0)
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=size, frameon=False, reverse=True)
        if self.observed is not None:
            series = ax.twinx()
            series.plot(x, self.observed, color="0.15", linewidth=0.3)
            series.set_ylabel("observed")
            series.margins(x=0)
        return self
