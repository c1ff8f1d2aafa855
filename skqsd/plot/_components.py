from typing import Any, Self

import numpy as np
import pandas as pd

from .._estimators.estimator import timeline_of
from .._estimators.structural import QSDStructural
from .._estimators.wrappers import unwrap
from .._utils.checks import whole
from ._axes import Display, as_text, drawable

_ROW_HEIGHT = 1.4  # inches


class ComponentsDisplay(Display):
    """A series with its predicted mean, and below it each part of that mean and the errors.

    Parameters
    ----------
    components : DataFrame
        The columns `observed` and `mean`, and then one for each further panel.
    logarithmic : bool, default=False
        Whether the parts add up to the logarithm of the mean.

    Examples
    --------
    >>> from skqsd import QSDStructural, datasets, plot
    >>> model = QSDStructural(seasons=12).fit(datasets.load_electrical())
    >>> list(plot.ComponentsDisplay.from_estimator(model).components)
    ['observed', 'mean', 'level', 'slope', 'season12', 'error']
    """

    def __init__(self, components: pd.DataFrame, *, logarithmic: bool = False) -> None:
        self.components, self.logarithmic = components, logarithmic

    @classmethod
    def from_estimator(cls, estimator: Any, *, last: int | None = None, ax: Any = None) -> Self:
        """Draw the rows that a fitted `QSDStructural` has seen, or the `last` of them."""
        model = unwrap(estimator)[1]
        if not isinstance(model, QSDStructural):
            raise TypeError(
                f"Only a QSDStructural has components; got {type(model).__name__}. For an "
                "ensemble, pass one of its `estimators_`."
            )
        timeline = timeline_of(model)
        fit, seen = timeline.start.fit, timeline.history.seen
        segment, places = timeline.start.segment(seen)
        paths = dict(fit.run(segment).paths)
        if fit.settings["trend"] == "level":
            del paths["slope"]
        pairs = zip(fit.design.terms, segment.terms, strict=True)
        if effects := [fit.params[t.name] * x for t, x in pairs if t.predictor == "mean_x"]:
            paths["covariates"] = np.sum(effects, axis=0)
        frame = pd.DataFrame({"observed": segment.y, **paths, "error": segment.y - paths["mean"]})
        frame = frame if places is None else frame.iloc[places]
        frame = frame.set_axis(model.history_.index[-seen.n :])
        frame = frame if last is None else frame.tail(whole("last", last, 1))
        return cls(frame, logarithmic=not fit.model.paths["level"].power).plot(ax)

    def plot(self, ax: Any = None, **line: Any) -> Self:
        """Draw, on axes for each panel if given; further arguments style the lines."""
        frame, x = self.components, drawable(self.components.index)
        names = [name for name in frame if name != "observed"]
        axes = np.ravel(self._open(ax, (8, 1 + _ROW_HEIGHT * len(names)), rows=len(names)))
        axes[0].plot(x, frame["observed"], ".", color="0.6", markersize=3, label="observed")
        for panel, name in zip(axes, names, strict=True):
            panel.plot(x, frame[name], **{"linewidth": 0.9, "label": as_text(name)} | line)
            logged = self.logarithmic and name not in ("mean", "error", "scale")
            panel.set_ylabel(as_text(f"{name} (log)" if logged else name))
        axes[0].margins(y=0.2)
        axes[0].legend(loc="upper left", ncols=2, fontsize="small")
        return self
