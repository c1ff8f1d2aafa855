"""Choosing the series and the covariates from the arguments of `fit`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._densities.base import Support
from .._utils.checks import MAX_LAG, MAX_PARAMETERS, whole
from .._utils.notices import Code, finding, report
from .design import Block, Covariate, Design
from .periods import Periods, as_frequency
from .store import Rows, Y
from .table import Table, is_series_itself

_CYCLES = re.compile(r"month|quarter|hour|weekday|dow|day[_ ]?of[_ ]?week|season", re.IGNORECASE)
_ARGUMENTS = {"mean_exog": "mean_x", "exog": "x"}
_SLOW = ("covariate", "period")


def learn(
    settings: Mapping[str, Any],
    rows: Rows,
    support: Support,
    categorical: bool,
    measures: Sequence[str] = (),
    inputs: Sequence[str] = (),
    weighting: Sequence[str] = (),
) -> tuple[Design, Block]:
    """Work out the design from the training rows, and return it with their numbers.

    `measures` are the settings that name further observed columns. `inputs` are the columns of
    `exog` that a step reads by name, and `weighting` those of X that `variance_function` does.
    """
    table, target, chosen, series = rows.X, rows.y, settings["series"], None
    if table is None or rows.picked:
        series = 0 if rows.picked else None
    elif chosen is not None:
        series = table.position(chosen, "series")
    elif target is None:
        taken = [table.position(settings[n], n) for n in (*measures, *_slow(settings, table))]
        taken += _time_column(settings, table)
        taken += [table.position(name, "variance_function") for name in weighting]
        if len(others := [j for j in range(table.shape[1]) if j not in taken]) != 1:
            raise ValueError(
                f"X has {table.shape[1]} columns and the target y is None, so the series is "
                "unknown. Name its column with series=, pass it as y, or fit every column with "
                "skqsd.Panel."
            )
        series = others[0]
    elif is_series_itself(table, target):
        series = 0
    elif table.is_vector:
        raise ValueError(
            "X is one series and y another. If X is the series to model, pass series=0 and X as "
            "one column. If it is a covariate, pass X.reshape(-1, 1) or X.to_frame()."
        )
    key = Y if series is None else series
    classes = Table.classes(*rows.holder(key)) if categorical else None
    own: Any = {"name": rows.name_of(key), "classes": classes}
    design = covariate_design(settings, table, series, measures, inputs, weighting, **own)
    block = design.block(rows, support)
    if table is not None and design.covariates:
        _check_categories(table, design, block)
    if design.periods is not None and rows.calendar is not None:
        design = replace(design, periods=design.periods.on(rows.calendar))
    return design.measured(block), block


def covariate_design(
    settings: Mapping[str, Any],
    table: Table | None,
    series: int | None,
    measures: Sequence[str] = (),
    inputs: Sequence[str] = (),
    weighting: Sequence[str] = (),
    **own: Any,
) -> Design:
    """Choose the covariates: those that are named, or else all of X if the series is not in it.

    `own` holds further fields of the design.
    """
    slow = _slow(settings, table)
    keys = {name: settings.get(name) for name in (*_ARGUMENTS, "offset", *measures, *slow)}
    unnamed = all(value is None for value in keys.values())
    width, names = (table.shape[1], table.labels) if table else (0, None)
    labels = None if names is None else tuple(names)
    if unnamed and series is not None and settings["exog_lag"] == 0 and not weighting:
        return Design(labels, series, (), (), None, **own)
    predictors = dict(_ARGUMENTS)
    if isinstance(by_state := keys["exog"], Mapping):
        predictors |= {f"exog_{state}": f"x:{state}" for state in by_state}
        keys |= {"exog": None} | {f"exog_{state}": value for state, value in by_state.items()}
    positions: dict[str, list[int]] = {}
    for argument, value in keys.items():
        many = isinstance(value, list | tuple | range | np.ndarray | pd.Index)
        if isinstance(value, pd.Series | pd.DataFrame) or (many and argument not in predictors):
            raise ValueError(
                f"{argument} takes names of columns of X, not the data. Put the data in X."
            )
        listed = [] if value is None else list(value) if many else [value]
        if listed and table is None:
            raise ValueError(f"{argument} names columns, but there is no X to find them in.")
        positions[argument] = [table.position(key, argument) for key in listed] if table else []
        if len(set(positions[argument])) < len(listed):
            raise ValueError(f"{argument} lists a column twice. List each once.")
    for name in (*measures, *slow):
        if positions[name] == [series]:
            raise ValueError(f"{name} names the series itself. Name the column of the {name}.")
    if unnamed and series is None:
        positions["exog"] = [j for j in range(width) if j not in _time_column(settings, table)]
    if weighting and table is None:
        raise ValueError("variance_function names columns, but there is no X to find them in.")
    weights = [table.position(name, "variance_function") for name in weighting] if table else []
    columns = sorted({j for listed in (*positions.values(), weights) for j in listed})
    whole("The number of covariates", len(columns), 0, MAX_PARAMETERS)
    lagged = {*weights, *(j for name in predictors for j in positions[name])}
    lags = _lags(settings["exog_lag"], table, lagged)
    if series in weights and not lags[series]:
        raise ValueError(
            "variance_function names the series, and a weight that knows its own row biases the "
            "estimate. Lag it with exog_lag."
        )
    read = [table.position(name, "exog") for name in inputs] if table else []
    positions["exog"] = [j for j in positions["exog"] if j not in read]
    periods = None
    if slow:
        covariate, column = (columns.index(positions[n][0]) if n in slow else None for n in _SLOW)
        assert covariate is not None
        periods = Periods(covariate, column, as_frequency(settings["period"], table))
    covariates = tuple(
        Covariate(
            f"{argument}_{labels[j] if labels else f'x{j}'}", predictor, columns.index(j), lags[j]
        )
        for argument, predictor in predictors.items()
        for j in positions[argument]
    )
    if len({c.name for c in covariates}) < len(covariates):
        raise ValueError("Two covariates' names read the same as text. Rename one.")
    offset = columns.index(positions["offset"][0]) if positions["offset"] else None
    return Design(
        labels,
        series,
        tuple(columns),
        covariates,
        offset,
        measures=tuple(columns.index(positions[name][0]) for name in measures),
        inputs=tuple((columns.index(j), lags[j]) for j in read),
        periods=periods,
        weighting=tuple((columns.index(j), lags[j]) for j in weights),
        **own,
    )


def _time_column(settings: Mapping[str, Any], table: Table | None) -> list[int]:
    """Return the position of the column that `time` names, unless that is an index level."""
    time = settings["time"]
    if table is None or not (time in table.places or isinstance(time, int)):
        return []
    return [table.position(time, "time")]


def _check_categories(table: Table, design: Design, block: Block) -> None:
    """Warn of a categorical covariate, such as a month, that is used as a plain number."""
    for column in sorted({c.column for c in design.covariates}):
        values, label = block.columns[column], design.label(column)
        named = _CYCLES.fullmatch(str(label))
        cycles = named and not (values % 1 > 0).any() and (np.diff(values) < 0).any()
        categorical = cycles or table.is_categorical(design.columns[column])
        if categorical and len(np.unique(values[values == values])) > 2:
            report(finding(Code.CATEGORICAL_COVARIATE, column=label))


def _slow(settings: Mapping[str, Any], table: Table | None) -> tuple[str, ...]:
    """Return the names of the MIDAS settings that refer to columns: `covariate`, `period`."""
    if "period" not in settings:
        return ()
    return _SLOW[:1] if as_frequency(settings["period"], table) else _SLOW


def in_the_mean(design: Design) -> Design:
    moved = [
        c._replace(name=f"mean_{c.name}", predictor="mean_x") if c.predictor == "x" else c
        for c in design.covariates
    ]
    return replace(design, covariates=tuple(moved))


def _lags(value: Any, table: Table | None, columns: set[int]) -> dict[int, int]:
    if not isinstance(value, Mapping):
        return dict.fromkeys(columns, whole("exog_lag", value, 0, MAX_LAG))
    lags = dict.fromkeys(columns, 0)
    for key, lag in value.items():
        if table is None or (j := table.position(key, "exog_lag")) not in columns:
            raise ValueError(
                f"exog_lag names {key!r}, which is not in exog or mean_exog. Add it there."
            )
        lags[j] = whole(f"exog_lag[{key!r}]", lag, 0, MAX_LAG)
    return lags
