"""Pictures of a filter: its paths, its response to news, and where it is invertible."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from .._estimators.estimator import timeline_of
from .._estimators.structural import QSDStructural
from .._estimators.wrappers import fit_of, one_series, unwrap
from .._fitted.base import Composite
from .._fitted.model import FittedModel
from .._fitting.fit import Fit
from .._trace.parameters import Role, with_role
from .._utils.checks import one_of, real, whole
from ..inference import filter_bands, invertibility_region, news_impact, smoothed_probabilities
from ._axes import Display, as_text, drawable, label_time, title_of, volatility_name

_REACH = 4.0  # ranges of the central 96% of a path, beyond which an axis is cut
_ROW_HEIGHT = 1.4  # inches
_CALM, _MIDDLE, _WILD = "#dbe9f6", "#fdd49e", "#ef6548"


@dataclass(eq=False, repr=False)
class FilterDisplay(Display):
    """A filtered path, with a band for the error in the parameters. That is no prediction interval.

    Parameters
    ----------
    bands : DataFrame
        As `skqsd.inference.filter_bands` returns it.
    name : str
        The path's name.
    level : float
        The bands' coverage.
    observed : array-like, optional
        The series, to draw behind a path that is in its units.
    title : str, optional

    Examples
    --------
    >>> from skqsd import GARCH, datasets, plot
    >>> model = GARCH().fit(datasets.load_sp500())
    >>> display = plot.FilterDisplay.from_estimator(model, n_draws=50)
    """

    bands: pd.DataFrame
    _: KW_ONLY
    name: str = ""
    level: float = 0.95
    observed: Any = None
    title: str | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        level: float = 0.95,
        path: str | None = None,
        annualise: float | None = None,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Draw a fitted model's training rows. The options are those of `filter_bands`.

        `annualise` is the number of rows in a year, such as 252. A variance is then drawn as
        annualised volatility, and with 1 as the standard deviation.
        """
        model, observed = unwrap(estimator)[1], None
        if not isinstance((timeline := one_series(model)).start, FittedModel):  # so it has no bands
            name = one_of("path", path or timeline.outputs[0], ("variance", "mean"))
            seen, is_variance = timeline.history.seen, name == "variance"
            estimate = timeline.start.filter(seen).moment(is_variance)
            bands = pd.DataFrame({"estimate": estimate}, seen.index)
            bands[["lower", "upper"]] = np.nan
        else:
            bands, fit = filter_bands(estimator, level, path=path, **options), fit_of(estimator)
            name = path or next(iter(fit.model.paths))
            is_variance = fit.model.paths[name].power == 2
            if not fit.model.has_density or np.allclose(bands["estimate"], fit.run().law.mean()):
                observed = fit.block.y
        if annualise is not None:
            if not is_variance:
                raise ValueError(
                    f"annualise needs a path that is a variance, which {name!r} is not."
                )
            bands = np.sqrt(real("annualise", annualise, 0) * bands)
            name = volatility_name(annualise)
        title = title_of(model, name)
        return cls(bands, name=name, level=level, observed=observed, title=title).plot(ax)

    def plot(self, ax: Any = None, *, clip: bool = True, **line: Any) -> Self:
        """Draw; further arguments style the path. `clip` cuts off what would flatten it."""
        ax, x, bands = self._open(ax), drawable(self.bands.index), self.bands
        if self.observed is not None:
            ax.plot(x, self.observed, ".", color="0.6", markersize=3, label="observed")
        (self.line_,) = ax.plot(
            x, bands["estimate"], **{"linewidth": 0.9, "label": as_text(self.name)} | line
        )
        shade = {"color": self.line_.get_color(), "alpha": 0.3, "linewidth": 0}
        if bands["lower"].notna().any():
            label = as_text(f"parameter uncertainty ({100 * self.level:g}%)")
            ax.fill_between(x, bands["lower"], bands["upper"], label=label, **shade)
        ax.set(ylabel=as_text(self.name), title=as_text(self.title))
        label_time(ax, bands.index)
        self._legend_on_top()
        if clip:
            main = np.append([] if self.observed is None else self.observed, bands["estimate"])
            _keep_readable(ax, main, bands["lower"], bands["upper"])
        return self


def _keep_readable(ax: Any, main: Any, *others: Any) -> None:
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


class NewsImpactDisplay(Display):
    """News impact curves.

    Parameters
    ----------
    curves : dict
        For each label, a frame as `skqsd.inference.news_impact` returns it.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, plot
    >>> model = GARCH().fit(datasets.load_sp500())
    >>> display = plot.NewsImpactDisplay.from_estimator(model)
    """

    def __init__(self, curves: Mapping[str, pd.DataFrame]) -> None:
        self.curves = curves

    @classmethod
    def from_estimator(
        cls, estimator: Any, shocks: Any = None, *, state: float | None = None, ax: Any = None
    ) -> Self:
        """Draw the curve of a fitted model, or of each in a dict by label.

        Models that filter the same quantity start from the first one's state. The other arguments
        are those of `news_impact`.
        """
        several = isinstance(estimator, Mapping)
        models = estimator if several else {fit_of(estimator).setup.owner: estimator}
        states: dict[str, float] = {}
        curves = {}
        for label, model in models.items():
            name, path = next(iter(fit_of(model).run().paths.items()))
            start = states.setdefault(name, float(path.mean()) if state is None else state)
            curves[label] = news_impact(model, shocks, state=start)
            shocks = curves[label].index.to_numpy()
        return cls(curves).plot(ax)

    def plot(self, ax: Any = None, **line: Any) -> Self:
        """Draw; further arguments style the curves."""
        ax = self._open(ax, (6, 4))
        for label, curve in self.curves.items():
            ax.plot(curve.index, curve.iloc[:, 0], **{"label": as_text(label)} | line)
            ax.set(xlabel=as_text(curve.index.name), ylabel=as_text(f"next {curve.columns[0]}"))
        ax.set_title("News impact")
        ax.legend()
        return self


class InvertibilityDisplay(Display):
    """The empirical invertibility region in two parameters, with its confidence bounds.

    Parameters
    ----------
    region : DataFrame
        As `skqsd.inference.invertibility_region` returns it for two parameters.
    level : float
    estimate : pair of float, optional
        A point to mark.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, plot
    >>> model = GARCH().fit(datasets.load_sp500())
    >>> grid = {"alpha": [0, 1], "beta": [0, 1]}
    >>> display = plot.InvertibilityDisplay.from_estimator(model, grid)
    """

    def __init__(
        self, region: pd.DataFrame, *, level: float = 0.95, estimate: Sequence[float] | None = None
    ) -> None:
        self.region, self.level, self.estimate = region, level, estimate

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        grid: Mapping[str, Sequence[float]] | None = None,
        *,
        level: float = 0.95,
        ax: Any = None,
    ) -> Self:
        """Draw a fitted model's region on a grid of two parameters, by default alpha and beta."""
        fit = fit_of(estimator)
        params = fit.params
        if grid is None and (names := _news_and_memory(fit)):
            alpha, beta = (params[name] for name in names)
            lowest = max(min(2 * beta - 1.2, 0.6), -0.999 * (beta < 0))
            axes = np.sort(np.linspace(0, 3 * alpha or 0.3, 20)), np.linspace(lowest, 0.999, 20)
            grid = {name: values.tolist() for name, values in zip(names, axes, strict=True)}
        if grid is None or len(grid) != 2:
            raise ValueError(f"Pass grid= with values for two of the parameters {list(params)}.")
        region = invertibility_region(estimator, grid, level=level)
        return cls(region, level=level, estimate=[params[name] for name in grid]).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw."""
        ax, critical = self._open(ax, (6, 4.5)), special.ndtri(self.level)
        z, exponent = (self.region[name].unstack(0) for name in ("statistic", "exponent"))
        with np.errstate(all="ignore"):  # contours of the exponent are smoother than those of z
            margin = critical * np.nan_to_num(exponent / z)
        coverage = f"{100 * self.level:g}%"
        for label, shift, colour in (
            (f"outer bound ({coverage})", -margin, "#deebf7"),
            ("estimate", 0.0, "#9ecae1"),
            (f"inner bound ({coverage})", margin, "#4292c6"),
        ):
            heights = (exponent + shift).clip(-50, 50)
            ax.contourf(z.columns, z.index, heights, levels=[-51, 0], colors=[colour])
            ax.fill([], [], color=colour, label=as_text(label))
        if self.estimate is not None:
            ax.plot(*self.estimate, "kx", label="fitted parameters")
        ax.set(xlabel=as_text(z.columns.name), ylabel=as_text(z.index.name))
        ax.set_title("Invertibility region")
        ax.legend(loc="lower right")
        return self


def _news_and_memory(fit: Fit) -> list[str]:
    """Return the first parameter in each role, or the last two of a recursion that has no roles."""
    own = fit.model.recursion.parameters()
    news, memory = with_role(own, Role.NEWS), with_role(own, Role.MEMORY)
    if news and memory:
        return [news[0], memory[0]]
    return list(own)[-2:] if len(with_role(own, None)) == len(own) > 1 else []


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
        start, rows = timeline.start, seen
        if isinstance(start, Composite):  # a member of `AutoStructural`, on its own scale
            rows, start = start.rows_of(None, seen), start.main
        segment, places = start.segment(rows)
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
