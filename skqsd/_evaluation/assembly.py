"""From the pieces of a backtest to its tables, and to one warning for each kind of trouble."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._utils.codes import Code
from .._utils.notices import Finding, finding, refusal, report, warn
from .._utils.several import keyed, number_of, stack
from .judging import Asked, randomise
from .loop import Piece, Series
from .tracks import Track

_MOST_WARNINGS = 5


def tables_of(
    tracks: Sequence[Track], pieces: Sequence[Piece], asked: Asked, listed: bool
) -> dict[str, Any]:
    """Return the fields of a `BacktestResult`. If `listed`, the horizon is in the index."""
    by_strand: dict[Hashable, list[Piece]] = {}
    for piece in pieces:
        by_strand.setdefault(piece.strand, []).append(piece)
    tables, every = {}, [own for piece in pieces for own in piece.series.values()]
    for track in tracks:
        for strand in (strand for strand in track.strands if strand in by_strand):
            own = by_strand[strand]
            for name in dict.fromkeys(name for piece in own for name in piece.series) or [None]:
                key = strand if name is None else name
                tables[key] = _of_one(track, own, name, key, asked, listed)
    flags = {name: any(getattr(own, name) for own in every) for name in ("discrete", "empirical")}
    if None in tables:
        return tables[None] | flags
    parts, keys = next(iter(tables.values())), tracks[0].keys
    stacked = {part: stack({name: own[part] for name, own in tables.items()}) for part in parts}
    return {part: keyed(own, keys) for part, own in stacked.items()} | flags | {"keys": keys}


def _of_one(
    track: Track, pieces: list[Piece], name: Hashable, key: Hashable, asked: Asked, listed: bool
) -> dict[str, Any]:
    """Return one series' tables."""
    own = [piece.series.get(name) or Series(asked.blank(len(piece.origins))) for piece in pieces]
    if len({part.discrete for part in own} - {None}) > 1:
        cause = (
            "Some windows take the series as counts and others do not, so their scores cannot be "
            "compared. Settle it, as with AutoStructural(counts=True)."
        )
        raise refusal(Code.UNSOUND_BACKTEST, cause=cause)
    table = np.concatenate([part.table for part in own])
    if any(part.discrete for part in own):
        seed = (*asked.sampling.seed, *([] if key is None else [number_of(key)]))
        randomise(table, np.random.default_rng(seed))
    origins = np.array([origin for piece in pieces for origin in piece.origins])
    firsts = track.labels.take([piece.stop for piece in pieces])
    past: Any = next((part.past for part in own if part.past is not None), [])
    return {
        "frame": _by_target(table, origins, track.strands[pieces[0].strand].labels, asked, listed),
        "params": pd.DataFrame([piece.record for piece in pieces], firsts),
        "failures": pd.Series([p.failure for p in pieces], firsts, object, "failure").dropna(),
        "changes": pd.Series(_changes(np.array([part.handover for part in own])), firsts),
        "past": pd.Series(past, dtype=float),
        "series": _whole_series(track.strands[pieces[0].strand].labels, pieces, own),
    }


def _whole_series(labels: pd.Index, pieces: list[Piece], parts: list[Series]) -> pd.Series:
    """Return the series on every row that a window's filter has passed."""
    values = np.full(len(labels), np.nan)
    for first, own in zip((piece.origins[0] for piece in pieces), parts, strict=True):
        if own.past is not None:
            values[first - len(own.past) : first] = own.past
        if own.later is not None:
            values[first : first + len(own.later)] = own.later
    return pd.Series(values, labels)


def _by_target(
    table: np.ndarray, origins: np.ndarray, labels: pd.Index, asked: Asked, listed: bool
) -> pd.DataFrame:
    """Return the forecasts of the rows that exist, indexed by the row forecast."""
    steps = np.array(asked.horizons)
    targets = origins[:, None] + steps - 1
    inside, steps = targets < len(labels), np.broadcast_to(steps, targets.shape)
    order = np.lexsort((steps[inside], targets[inside]))
    index = labels[targets[inside][order]]
    if listed:
        names = [index.name, "horizon"]
        index = pd.MultiIndex.from_arrays([index, steps[inside][order]], names=names)
    return pd.DataFrame(table[inside][order], index, asked.columns)


@np.errstate(all="ignore")
def _changes(handovers: np.ndarray) -> np.ndarray:
    """Return each refit's change in centre plus spread, over the old spread."""
    old, new = handovers[:-1, 1], handovers[1:, 0]
    return np.append(np.nan, np.abs(new - old).sum(axis=1) / old[:, 1])


def report_troubles(
    tables: Mapping[str, Any], pieces: Sequence[Piece], shared: Sequence[list[Finding]]
) -> None:
    """Refuse a backtest without any forecast, and warn of failed windows and of what was found."""
    failures, lacking = tables["failures"], tables["frame"].iloc[:, 1:].isna().all(axis=1)
    if lacking.all() and len(failures):
        raise ValueError(f"No window could be fitted. The first failed with {failures.iloc[0]}")
    if len(failures):
        effect = (
            f"The last good parameters carry them, and {lacking.sum()} rows have no forecast. See "
            f"`failures`. The first, for {failures.index[0]}:"
        )
        counts = {"count": sum(p.failure is not None for p in pieces), "total": len(pieces)}
        report(finding(Code.WINDOWS_FAILED, effect=effect, why=failures.iloc[0], **counts))
    elif (missed := lacking & tables["frame"]["observed"].notna()).any():
        warn(f"{missed.sum()} observed rows have no forecast, from {missed.idxmax()} on.")
    for windows in [[f.about(p.strand) for f in p.findings] for p in pieces], shared:
        first = {f.code: f for found in reversed(windows) for f in found}
        count = Counter(code for found in windows for code in {f.code for f in found})
        for code, n in count.most_common(_MOST_WARNINGS):
            report(first[code].introduced(f"In {n} of {len(windows)} windows:"))
