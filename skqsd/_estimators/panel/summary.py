"""What a fitted panel says of itself."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..._fitted.model import FittedModel
from ..._fitting.pooling import pooled_covariance
from ..._rows.layouts import Wide
from ..._summaries.report import Report, errors_in, estimates_frame, spread
from ..._utils.codes import Action, Code
from ..._utils.notices import Collected, warn
from ..._utils.several import stack
from .timeline import PanelTimeline


def params(panel: PanelTimeline) -> pd.DataFrame:
    """Return the parameters, a row for each series."""
    rows: list[Any] = [
        own.timeline.start.params if own.timeline else {} for own in panel.series.values()
    ]
    return pd.DataFrame(rows, list(panel.series))


def converged(panel: PanelTimeline) -> pd.Series:
    """Return whether the fit that each series uses converged."""
    pooled = panel.shared is None or panel.shared.converged
    flags = [
        bool(own.timeline and own.timeline.start.converged and (pooled or own.fallback))
        for own in panel.series.values()
    ]
    return pd.Series(flags, panel.index)


def warnings(panel: PanelTimeline) -> dict[Hashable, list[str]]:
    """Return the warnings of each series that had any."""

    def texts(name: Hashable) -> list[str]:
        found = (one for one in panel.findings_of(name) if one.code is not Code.SERIES_FAILED)
        return [one.text for one in found if one.code.action is not Action.MEND]

    return {name: own for name in panel.series if (own := texts(name))}


def status(panel: PanelTimeline) -> pd.DataFrame:
    """Return a row for each series."""
    series, said = panel.series.values(), warnings(panel)
    last = pd.Series({name: own.history.last_time for name, own in panel.timelines.items()})
    troubles = [str(own.error) if own.error else own.fallback for own in series]
    columns = {
        "last_time": last.reindex(panel.index),
        "n_obs": [t.start.n_obs(t.training) if (t := own.timeline) else 0 for own in series],
        "converged": converged(panel),
        "error": pd.Series(troubles, panel.index, object),
        "warnings": [said.get(name, []) for name in panel.series],
    }
    return pd.DataFrame(columns, panel.index)


def history(panel: PanelTimeline) -> pd.DataFrame:
    """Return the rows that the fitted series have seen."""
    frames = {name: own.history.as_frame() for name, own in panel.timelines.items()}
    if not isinstance(panel.layout, Wide):
        long = stack(frames)
        return long.rename_axis([panel.layout.by, *long.index.names[1:]]).reset_index(level=0)
    longest, columns = max(frames.values(), key=len), {}
    for name, frame in frames.items():
        if isinstance(frame.index, pd.RangeIndex):  # rows without dates end together
            frame = frame.set_axis(longest.index[len(longest) - len(frame) :])
        columns[name] = frame.iloc[:, 0]
        columns |= {key: values for key, values in frame.iloc[:, 1:].items() if key not in columns}
    names = [*frames, *(key for key in columns if key not in frames)]
    return pd.DataFrame({name: columns[name] for name in names})


def covariance(panel: PanelTimeline) -> pd.DataFrame:
    """Return the covariance of the pooled parameters."""
    names, matrix = [], np.empty((0, 0))
    if panel.shared is not None:
        pooled = (own for own in panel.series.values() if own.timeline and not own.fallback)
        fits = [own.timeline.start.fit for own in pooled]
        names = [name for name in fits[0].parameter_names if name in panel.shared.params]
        with Collected():  # the fit has given these warnings
            matrix = pooled_covariance(fits, names, panel.shared.bound)
    if lost := [name for name, v in zip(names, matrix.diagonal(), strict=True) if np.isnan(v)]:
        warn(
            f"{lost} have no valid standard error, as they are not identified or lie on a bound. "
            "Hold them with `fixed`, or simplify the model."
        )
    return pd.DataFrame(matrix, names, names)


def report(panel: PanelTimeline, title: str, level: float) -> Report:
    """Return the pooled parameters, and the spread of the others."""
    table, shared = status(panel), panel.shared
    fallbacks = [name for name, own in panel.series.items() if own.fallback]
    counts = {
        "converged": int(table["converged"].sum()),
        "on a fallback": len(fallbacks),
        "not fitted": len(panel.series) - len(panel.timelines),
        "with warnings": len(warnings(panel)),
    }
    heading = [
        title,
        f"{len(table):,} series on {table['n_obs'].sum():,} rows: "
        + ", ".join(f"{count:,} {what}" for what, count in counts.items() if count),
    ]
    fits = [own.start for own in panel.timelines.values()]
    if all(isinstance(own, FittedModel) and own.fit.model.has_density for own in fits):
        heading.append(f"Log-likelihood {sum(own.fit.loglik for own in fits):.3f}")
    remarks = []
    if shared is not None:
        remarks.append(f"Standard errors: sandwich, by date. Intervals: {100 * level:g}%.")
        remarks += ["The pooled parameters have NOT CONVERGED."] * (not shared.converged)
    last = table["last_time"].dropna()
    if last.dtype.kind != "O" or isinstance(last.dtype, pd.PeriodDtype):
        if behind := int((last < last.max()).sum()):
            remarks.append(f"{behind:,} series end before {last.max()}: see `status_`.")
    pooled = pd.Series(shared.params if shared else {}, dtype=float)
    notes = dict.fromkeys(shared.bound if shared else (), "on a bound")
    own = params(panel).drop(index=fallbacks, columns=pooled.index)
    tables = {"Each series' own parameters": spread(own)} if own.shape[1] else {}
    frame = estimates_frame(pooled, errors_in(covariance(panel)), level, notes)
    return Report(heading, frame, remarks, tables)
