"""How a summary is printed, and the summary of an estimator that is made of many fits."""

import html
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import special

from .._utils.saved import Saved

_FORMS = {"z": ".2f", "pvalue": ".4f", "statistic": ".2f", "df": "d", "note": "s", "series": ",.0f"}


def estimates_frame(intervals: pd.DataFrame, notes: Mapping[str, str]) -> pd.DataFrame:
    """Add tests and notes to a frame of estimates, standard errors and intervals."""
    errors, frame = intervals["std_error"], intervals.copy()
    frame.insert(2, "z", frame["estimate"] / errors.where(errors > 0))
    frame.insert(3, "pvalue", 2 * special.ndtr(-frame["z"].abs()))
    return frame.assign(note=[notes.get(name, "") for name in frame.index])


class Report(Saved):
    """Estimates and remarks, for a terminal or a notebook.

    Attributes
    ----------
    frame : DataFrame
        A row for each parameter that the series share, with the columns of a model's summary.
    tables : dict
        Further frames by title, such as the spread of the series' own parameters.
    """

    def __init__(
        self,
        heading: Sequence[str],
        frame: pd.DataFrame,
        remarks: Sequence[str],
        tables: Mapping[str, pd.DataFrame],
    ) -> None:
        self._heading, self.frame, self._remarks = list(heading), frame, list(remarks)
        self.tables = dict(tables)

    def parts(self) -> list[list[str] | pd.DataFrame]:
        parts: list[list[str] | pd.DataFrame] = [self._heading, self.frame, self._remarks]
        for title, table in self.tables.items():
            parts += [[title], table] if len(table) else []
        return parts

    def __repr__(self) -> str:
        text = "\n\n".join(
            "\n".join(part) if isinstance(part, list) else _shown(part).to_string(col_space=9)
            for part in filter(len, self.parts())
        )
        return "\n".join(line.rstrip() for line in text.splitlines())

    def _repr_html_(self) -> str:
        parts = (
            f"<p>{'<br>'.join(map(html.escape, part))}</p>"
            if isinstance(part, list)
            else _shown(part).to_html()
            for part in filter(len, self.parts())
        )
        return f"<div>{''.join(parts)}</div>"


def errors_in(covariance: pd.DataFrame) -> pd.Series:
    return pd.Series(np.sqrt(covariance.to_numpy(float).diagonal()), covariance.index)


def spread(params: pd.DataFrame) -> pd.DataFrame:
    table = params.quantile([0, 0.1, 0.5, 0.9, 1]).T
    table.columns = pd.Index(["lowest", "10%", "median", "90%", "highest"])
    return table.assign(series=params.count())


def _shown(frame: pd.DataFrame) -> pd.DataFrame:
    cells = {
        name: ["" if x != x else format(x, _FORMS.get(str(name), "#.4g")) for x in column]
        for name, column in frame.items()
        if name != "note" or any(column)
    }
    return pd.DataFrame(cells, frame.index)
