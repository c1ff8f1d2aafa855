import copy
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone, is_classifier

from ..._fitting.pooling import check_poolable
from ..._rows.dates import date_columns
from ..._rows.layouts import Long, Wide, late_start
from ..._rows.reading import COVARIATES, MEASURES, Reader, keys_in
from ..._rows.store import Rows
from ..._rows.table import Table
from ..._rows.views import with_labels
from ..._utils.checks import among
from ..base import ObservationDriven
from ..estimator import Estimator
from ..piped import as_estimator
from ..wrappers import unwrap

INHERITED = ("series", "time", "freq", "absent", "offset")  # a fallback copies these if unset


class Plan(NamedTuple):
    """The estimators to fit to the series. Finding a layout edits their column arguments."""

    estimator: Any  # or a dict of them by series
    fallback: Any = None
    pooled: Any = ()  # True, or the names of some parameters

    @classmethod
    def checked(cls, estimator: Any, fallback: Any = None, pooled: Any = ()) -> "Plan":
        """Check the arguments before any series is fitted, and return a plan of clones."""
        several = isinstance(estimator, Mapping)
        if several and not estimator:
            raise ValueError("estimator is an empty dict. Give each series an estimator.")
        if isinstance(pooled, bool | np.bool_ | None):
            pooled = bool(pooled) or ()
        elif not np.iterable(pooled):
            raise ValueError(f"pooled must be True or a list of parameters' names; got {pooled!r}.")
        else:
            pooled = (pooled,) if isinstance(pooled, str) else tuple(pooled)
        for own in cls(estimator, fallback).estimators:
            if as_estimator(own).reader().wide:
                raise TypeError(f"A Panel fits one series at a time, so it cannot hold {own!r}.")
        if pooled:
            if not isinstance(estimator, ObservationDriven):
                raise ValueError(
                    "pooled= needs one plain model, not an ensemble, a pipeline, a search or a "
                    "dict. Put a search around the Panel instead."
                )
            check_poolable(estimator.setup())
        copies = {n: _copy(own) for n, own in estimator.items()} if several else _copy(estimator)
        return cls(copies, fallback and _copy(fallback), pooled)

    @property
    def estimators(self) -> list[Any]:
        own = self.estimator.values() if isinstance(self.estimator, Mapping) else [self.estimator]
        return [*own, *[self.fallback] * (self.fallback is not None)]

    @property
    def namers(self) -> list[Any]:
        return [namer for own in self.estimators for namer in as_estimator(own).column_namers()]

    def reader(self) -> Reader:
        """Return how the frame is to be read."""
        readers = [as_estimator(own).reader() for own in self.estimators]
        if self.fallback is not None and readers[-1].absent is None:
            readers[-1] = readers[-1]._replace(absent=readers[0].absent)
        return Reader.of_all(readers)._replace(reads_y=False)

    def template(self, name: Hashable) -> Any:
        """Return the unfitted estimator for a series. It is not a copy."""
        if not isinstance(self.estimator, Mapping):
            return self.estimator
        if name not in self.estimator:
            raise ValueError("The dict of estimators has none for this series.")
        return self.estimator[name]

    def fallback_for(self, name: Hashable) -> Any:
        """Return a clone of the fallback, with unset `INHERITED` options from the series'."""
        fallback, main = clone(self.fallback), as_estimator(self.template(name)).column_namers()[0]
        for namer in as_estimator(fallback).column_namers():
            for key in (key for key in INHERITED if vars(namer).get(key, 0) is None):
                setattr(namer, key, getattr(main, key, None))
        return fallback

    def columns_of(self, name: Hashable) -> tuple[list[Any], bool, bool]:
        """Return the other columns that a series' estimators name.

        Also say whether a step may read further ones, and whether the series may be text.
        """
        keys, reads_more, takes_text = [], False, False
        for own in Plan(self.template(name), self.fallback).estimators:
            steps, model = unwrap(own, fitted=False)
            takes_text |= bool(steps) or is_classifier(model)
            reader = as_estimator(own).reader()
            keys += [*reader.covariates, *reader.measures, *_in_grids(own)]
            for step in steps[:1]:
                chosen = [own[2] for own in getattr(step, "transformers", ()) if own[1] != "drop"]
                keys += [key for own in chosen for key in keys_in(own)]
                is_named = all(isinstance(own, str | list) for own in chosen)
                reads_more |= not (is_named and getattr(step, "remainder", None) == "drop")
        return keys, reads_more, takes_text

    def check_names(self, names: Any) -> None:
        """Raise unless the keys of a dict of estimators are exactly the series' names."""
        if not isinstance(self.estimator, Mapping):
            return
        among("The dict of estimators", self.estimator, names, "the series of X")
        if missing := [name for name in names if name not in self.estimator]:
            raise ValueError(
                f"The dict of estimators has none for {missing[:20]}. Add them, or drop those."
            )

    def wide(self, rows: Rows, further: Any = ()) -> tuple[Wide, list[Hashable]]:
        """Return a wide frame's layout and series. `further` lists other shared columns."""
        table, namers = with_labels(rows.table), self.namers
        if any(getattr(namer, "series", None) is not None for namer in namers):
            raise ValueError(
                "Panel makes each column the series in turn. Leave `series` unset or, if X is a "
                "long frame, name the column of the series' names with by=."
            )
        shared = self._name_covariates(table)
        shared += [table.label(table.position(key, "shared")) for key in further or ()]
        dates, time = [table.label(j) for j in date_columns(table)], self._name_time(table)
        if time is None and len(dates) == 1 and dates[0] not in shared:
            time = dates[0] if all(isinstance(own, Estimator) for own in self.estimators) else None
        shared = list(dict.fromkeys(shared + [time] * (time is not None)))
        idle = {*shared, *dates}
        names = [name for name, j in table.places.items() if name not in idle and table.has(j)]
        if not names:
            raise ValueError("X has covariates or dates only. Add the series as columns.")
        self.check_names(names)
        late = [name for name in names if _counts_from_its_start(self.template(name))]
        skipped = {name: late_start(table, table.places[name]) for name in late}
        return Wide(shared, skipped, time), names

    def long(self, table: Table, by: Any) -> Long:
        """Return the layout of a long frame."""
        keys, table = by if isinstance(by, list) else [by], with_labels(table)
        if not (keys and all(isinstance(key, Hashable) and keys.count(key) == 1 for key in keys)):
            raise ValueError(f"by takes a column, or a list of different columns; got {by!r}.")
        levels = {*(() if table.index is None else table.index.names)} - table.places.keys()
        keys = [key if key in levels else table.label(table.position(key, "by")) for key in keys]
        used = {*keys, self._name_time(table), *self._name_covariates(table)}
        series = self.namers[0].series
        if series is None:
            used.update(table.label(j) for j in date_columns(table))
            if len(rest := [name for name in table.places if name not in used]) != 1:
                raise ValueError(
                    f"The series could be any of the columns {rest[:20]}. Name its column with the "
                    "model's series=, and that of the dates with its time=."
                )
            series = rest[0]
        elif isinstance(self.estimators[0], Estimator) or series in table.places:
            series = table.label(table.position(series, "series"))  # else a pipeline step makes it
        self._name_series(series)
        return Long(keys if isinstance(by, list) else keys[0], series, not levels.isdisjoint(keys))

    def for_layout(self, layout: Wide | Long, table: Table) -> "Plan":
        """Name the models' columns as finding this layout did, in place, and return the plan."""
        self._name_time(table := with_labels(table))
        self._name_covariates(table)
        if isinstance(layout, Long):
            self._name_series(layout.series)
        return self

    def _name_series(self, series: Hashable) -> None:
        named = self.namers[0].series
        for namer in self.namers:
            if namer.series is None or namer.series == named:
                namer.series = series

    def _name_time(self, table: Table) -> Hashable:
        """Set each model's `time` to the date column's label, and return it, or None."""
        time = self.reader().time
        if time is None or (table.index is not None and time in table.index.names):
            return None
        if isinstance(time, int) or time in table.places:
            time = table.label(table.position(time, "time"))
            for namer in self.namers:
                namer.time = time
        return time if time in table.places else None

    def _name_covariates(self, table: Table) -> list[Hashable]:
        """Replace the models' covariate positions by labels, and return all those columns."""
        found = []
        for own in self.estimators:
            for namer in as_estimator(own).column_namers():
                found += _labelled(namer, table, piped=not isinstance(own, Estimator))
            found += _in_grids(own)
        return [name for name in found if name in table.places]


def _copy(estimator: Any) -> Any:
    """Return an unfitted copy, which for a plain model is quicker to make than a clone."""
    is_plain = isinstance(estimator, ObservationDriven)
    return copy.copy(estimator.unfitted()) if is_plain else clone(estimator)


def _in_grids(search: Any) -> list[Hashable]:
    """Return the columns that a search's candidates name."""
    found, grids = [], getattr(search, "param_grid", getattr(search, "param_distributions", []))
    for grid in [grids] if isinstance(grids, dict) else grids:
        keys = [key for key in grid if key.rpartition("__")[2] in COVARIATES + MEASURES]
        found += [name for key in keys for option in grid[key] for name in keys_in(option)]
    return found


def _counts_from_its_start(estimator: Any) -> bool:
    """Whether to drop the rows before a series starts, which would shift folds or `burn`."""
    return not isinstance(estimator, ObservationDriven) or bool(estimator.burn)


def _labelled(model: Any, table: Table, piped: bool) -> list[Hashable]:
    """Replace a model's covariate positions by labels, in place, and return the labels.

    If `piped`, a name that the table lacks is kept, since an earlier step may create that column.
    """

    def label(key: Any, argument: str) -> Any:
        made_by_a_step = piped and isinstance(key, str) and key not in table.places
        return key if made_by_a_step else table.label(table.position(key, argument))

    if isinstance(lags := getattr(model, "exog_lag", None), dict):
        model.exog_lag = {label(key, "exog_lag"): lag for key, lag in lags.items()}
    found = []
    for argument in COVARIATES + MEASURES:
        value: Any = getattr(model, argument, None)
        listed = isinstance(value, list | tuple | range) or hasattr(value, "tolist")
        if listed and not (isinstance(value, tuple) and value in table.places):
            value = [label(key, argument) for key in value]
        elif value is not None and not isinstance(value, Mapping) and argument != "period":
            value = label(value, argument)  # a period may be a frequency
            value = [value] if argument in ("exog", "mean_exog") else value
        if value is not None:
            setattr(model, argument, value)
        found += keys_in(value)
    return found
