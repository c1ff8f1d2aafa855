"""A panel's totals. Each has a model of its own, and all the forecasts are then made to add up."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._demand.reconciling import reconciled
from ..._demand.series import Demand
from ..._fitted.timeline import Request
from ..._laws.paths import PathLaw
from ..._laws.restored import RestoredPaths, Scale
from ..._laws.several import SeriesPaths
from ..._utils.checks import among
from ..._utils.notices import Collected
from .timeline import PanelTimeline

_ROWS = 400  # the last so many give the errors' covariance
_REACH = 4.0  # the largest factor on a forecast of sales, so that none turns negative or revives


def members_of(totals: Any, keys: Sequence[Hashable], series: Any) -> dict[Hashable, list[Any]]:
    """Check `totals`, and return each total's series, by its name."""
    if not (isinstance(totals, list | tuple) and all(isinstance(t, list | tuple) for t in totals)):
        raise ValueError(f'totals must be lists of keys, as in [[], ["store"]]; got {totals!r}.')
    members: dict[Hashable, list[Any]] = {}
    for kept in {frozenset(own): None for own in totals}:
        among("totals", kept, keys, "the keys in `by`")
        for name in series:
            own = zip(keys, name, strict=True) if len(keys) > 1 else None
            total = tuple(x if key in kept else "all" for key, x in own) if own else "all"
            if total in series or len(kept) == len(keys) > 0:
                raise ValueError(
                    f"The total by {list(kept)} has the name of a series. Leave out a total that "
                    'keeps every key, and rename a key that reads "all".'
                )
            members.setdefault(total, []).append(name)
    return members


class Totals:
    """The totals of a fitted panel. `fit` fits a panel to a wide frame of them."""

    def __init__(
        self, panel: PanelTimeline, members: Mapping[Hashable, list[Any]], fit: Callable[..., Any]
    ) -> None:
        _refuse_missing([name for name in panel.series if panel.lacks_a_fit(name)])
        places = {name: j for j, name in enumerate(panel.timelines)}
        groups = {total: [places[n] for n in own if n in places] for total, own in members.items()}
        groups = {total: own for total, own in groups.items() if own}
        cells = np.array([(i, j) for i, own in enumerate(groups.values()) for j in own]).T
        self._sums = sparse.csr_array((np.ones(cells.shape[1]), tuple(cells)))
        self._items, self._totals = list(places), list(groups)
        with Collected():  # the series' own fits have said what is odd in these rows
            y, errors = _past(panel)
            sums = pd.DataFrame(self._sums @ y.fillna(0).T.to_numpy()).T.set_axis(y.index)
            sums = sums.where((self._sums @ y.notna().T.to_numpy(float)).T > 0)
            self._models: PanelTimeline = fit(sums)
            errors = pd.concat([errors, _past(self._models)[1].set_axis(y.index)], axis=1)
        self._errors = errors[-_ROWS:].fillna(0.0).to_numpy().T
        self._has_covariates = any(own.history.inputs.lags for own in panel.timelines.values())
        columns = (*y.to_numpy().T, *sums.to_numpy().T)
        self._are_sales = np.array([Demand.of(own[own == own]).floor == 0 for own in columns])

    def added_to(self, laws: SeriesPaths, request: Request) -> SeriesPaths:
        """Return the series' laws and their totals', each moved to its reconciled mean."""
        steps, n = laws.index, len(self._items)
        _refuse_missing([name for name in self._items if not steps.equals(laws.labels.get(name))])
        with Collected():
            horizon = len(steps) if steps.name == "step" else steps
            theirs = self._models.ahead(request._replace(horizon=horizon), None)
            ours, others = (own.forecast(np.empty(0)) for own in (laws, theirs))
        _refuse_missing(sorted({*self._items} - {*ours.index.droplevel(-1)}, key=str))
        names = [*self._items, *self._totals]
        means = np.nan_to_num(
            np.append(ours["mean"], others["mean"]).reshape(len(names), len(steps))
        )
        items, base = reconciled(self._sums, means, self._errors), means[:n]
        scales = self._are_sales & (means >= 0).all(axis=1)
        items = np.where(scales[:n, None], items.clip(base / _REACH, base * _REACH), items)
        makers = [*laws.makers.values(), *theirs.makers.values()]
        means, spreads = np.vstack([items, self._sums @ items]), np.full(means.shape, np.inf)
        if self._has_covariates:  # they explain much of what a total's own model takes for noise
            variances = self._sums @ np.nan_to_num(ours["variance"].to_numpy()).reshape(n, -1)
            together = (self._sums @ self._errors[:n]).var(axis=1)
            apart = self._sums @ self._errors[:n].var(axis=1)
            spreads[n:] = np.sqrt(variances * ((together + 1e-30) / (apart + 1e-30))[:, None])
        each = zip(makers, means, spreads, scales, strict=True)
        moves = zip(names, each, strict=True)
        return laws.with_makers({name: partial(_moved, *own) for name, own in moves})


def _refuse_missing(names: Sequence[Hashable]) -> None:
    if names:
        raise ValueError(
            f"The totals need a forecast of every series for the same dates, and {names[:20]} have "
            "none. See `errors_` and the plan; pass fallback=, or drop those series."
        )


def _past(panel: PanelTimeline) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the series, with their means where they were not seen, and their one-step errors."""
    observed, means = [], []
    for name, fitted in panel.side_by_side().parts.items():
        own = fitted.filter(rows := panel.timelines[name].history.seen)
        index = rows.index if rows.clock else pd.RangeIndex(-rows.n, 0)
        observed.append(pd.Series(own.observed, index))
        means.append(pd.Series(own.law.mean(), index))
    y, mean = (pd.concat(own, axis=1, sort=True) for own in (observed, means))
    return y.fillna(mean.ffill().where(y.notna().cummax())), y - mean


def _moved(
    make: Callable[[], PathLaw], means: np.ndarray, spreads: np.ndarray, scales: bool
) -> PathLaw:
    """Return a law with other means: by a factor or else a shift, and no wider than `spreads`."""
    law = make()
    own = law.mean()
    factor = np.divide(means, own, np.ones(len(own)), where=scales & (own > 0))
    if np.isfinite(spreads).any():
        factor = np.fmin(factor, spreads / law.std()).clip(1e-12)
    scale = Scale(1, -np.inf, float(law.discrete), factor, means - factor * own)
    moved = RestoredPaths(law, scale)
    if law.known is not None and len(steps := law.known[0]):
        moved.known = steps, RestoredPaths(law.known[1], scale.taken(steps))
    return moved
