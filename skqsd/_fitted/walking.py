"""Stepping through rows, and looking several steps ahead from each origin."""

from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from .._laws.paths import PathLaw, Sampling
from .._rows.store import Rows
from .._utils.typing import Array
from .base import Fitted


def outlooks(
    fitted: Fitted,
    rows: Rows,
    origins: Sequence[int],
    horizon: int,
    sampling: Sampling,
    cumulative: bool = False,
    first_row: int = 0,
) -> Iterator[Mapping[Hashable, tuple[PathLaw, Array]]]:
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
        outcomes = {n: fitted.realised(rows.taken(ahead), y[ahead]) for n, y in observed.items()}
        yield {
            name: (part, outcomes[name].cumsum() if cumulative else outcomes[name])
            for name, part in (law.cumulative() if cumulative else law).by_series().items()
        }
