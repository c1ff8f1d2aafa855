"""Stepping through rows, and looking several steps ahead from each origin."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._laws.paths import PathLaw, Sampling
from .._rows.store import Rows
from .._utils.notices import Code, refusal
from .base import Fitted


def outlooks(
    fitted: Fitted,
    rows: Rows,
    origins: Sequence[int],
    horizon: int,
    sampling: Sampling,
    cumulative: bool = False,
    first_row: int = 0,
) -> Iterator[Mapping[Hashable, tuple[PathLaw, np.ndarray]]]:
    """Yield, for each origin, every series' forecast distribution and realised values.

    `fitted` is at the state before `rows`, and an origin is the position of the first row to
    forecast. Near the last row the horizon is shorter. Only one origin's paths are held at a time,
    and the series and other observed columns are hidden from the origin on. An origin's seed
    depends on its position plus `first_row`.
    """
    stop = min(origins[-1] + horizon, rows.n)
    parts = fitted.filter(rows.between(0, stop)).by_series()
    observed = {name: part.observed for name, part in parts.items()}
    hidden = dict.fromkeys(fitted.inputs.series + fitted.inputs.beside, (True, np.nan))
    at = 0
    for origin in origins:
        fitted, at = fitted.after(rows.between(at, origin)) if origin > at else fitted, origin
        ahead = slice(origin, min(origin + horizon, stop))
        own = sampling._replace(seed=(*sampling.seed, first_row + origin))
        law = fitted.ahead(rows.overwritten(hidden, ahead), own)
        later = {name: y[ahead] for name, y in observed.items()}
        outcomes = fitted.realised(rows.taken(ahead), later, cumulative)
        yield {
            name: (part, outcomes[name])
            for name, part in (law.cumulative() if cumulative else law).by_series().items()
        }


def refuse_unknown(fitted: Fitted, rows: Rows, horizon: int, known: Any) -> None:
    inputs, label = fitted.inputs, rows.table.label
    late = [j for j, lag in sorted(inputs.lags.items()) if lag < horizon]
    at = late if known is True else [rows.table.places.get(key, key) for key in known]
    told = [j for j in late if j not in inputs.series and (j in at or label(j) in at)]
    if names := [label(j) for j in late if j not in told]:
        cause = (
            f"A forecast {horizon} row(s) ahead would read {names} past its origin. Lag them with "
            f"exog_lag={horizon}, or, if their values really are known in advance, pass "
            f"known_ahead={names}."
        )
        raise refusal(Code.UNSOUND_BACKTEST, cause=cause)
