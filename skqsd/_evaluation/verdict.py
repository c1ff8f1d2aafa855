"""What a validator reads first: a verdict in words, the exceptions, and two simple rivals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._laws.tables import tail_columns
from .._rows.table import as_text
from ..metrics._comparison import diebold_mariano_test
from ..metrics._losses import pinball_loss
from ..metrics._tables import at_risk, tail_report

_DECAY, _YEAR = 0.94, 250  # RiskMetrics' weight, and the rows of a historical simulation
_DOUBT = 0.05 / 3  # the dq test is left out, as it rejects too often on a few years of rows
RULE = (
    "A quantile fails if kupiec_p, christoffersen_p or es_p, in the first table of coverage, is "
    "below 0.05/3. A right model then fails about one time in twenty at most."
)
_FEWEST_EXPECTED = 2.5  # exceptions, as in Basel's 250 days at 1%
_FAULTS = {
    "christoffersen_p": "the exceptions come in clusters",
    "es_p": "the exceptions are not of the size that the expected shortfall says",
}


def verdict(report: Any, level: float, horizon: int) -> str:
    """Say in plain words what one row of a backtest's `summary` shows."""
    subject = f"The {100 * level:g}% quantile at horizon {horizon}"
    if not report["rows"]:
        return f"{subject} cannot be judged, as no row has both a forecast and an outcome."
    hits, expected = report["hits"], report["expected"]
    facts = (
        f"There were {hits:,} exceptions in {report['rows']:,} rows, and {expected:,.1f} expected."
    )
    faults = [words for name, words in _FAULTS.items() if report[name] < _DOUBT]
    if report["kupiec_p"] < _DOUBT:
        how = "many, so the risk is under" if hits > expected else "few, so the risk is over"
        faults = [f"the exceptions are too {how}stated"]
    if isinstance(zone := report["zone"], str) and zone:
        facts += f" The last 250 rows are in Basel's {zone} zone."
    if faults:
        return f"{subject} fails its backtest. {facts} The tests find that {'; and '.join(faults)}."
    if expected / horizon < _FEWEST_EXPECTED:
        return f"{subject} cannot be judged on so few rows. {facts}"
    return f"{subject} passes its backtest. {facts} No test rejects it by the rule below."


def caveats(result: Any) -> Iterator[str]:
    """Yield what the tests do not see, and a verdict depends on."""
    frame = result.frame
    if lacking := int((frame["observed"].notna() & frame.iloc[:, 1:].isna().all(axis=1)).sum()):
        yield f"{lacking:,} outcomes had no forecast, so the verdict says nothing of them."
    if result.splits:
        yield (
            f"A price's jump was taken as a split, and not as a gain or a loss, on "
            f"{', '.join(map(as_text, result.splits))}. If any was real, the verdict does not hold."
        )


def exceptions(frame: pd.DataFrame, level: float) -> pd.DataFrame:
    """Return the rows beyond a quantile, with the outcome as a multiple of it."""
    observed, (quantile, shortfall) = frame["observed"], tail_columns([level])
    beyond = observed < frame[quantile] if level <= 0.5 else observed > frame[quantile]
    table = frame.loc[beyond, ["observed", quantile, shortfall]].dropna(axis=1, how="all")
    if not len(table):
        return table
    return table.assign(
        excess=observed[beyond] - table[quantile], multiple=observed[beyond] / table[quantile]
    )


def rivals(result: Any, level: float, horizon: int) -> pd.DataFrame:
    """Compare a backtest with EWMA and historical simulation, on the rows that all three forecast.

    Both use the series' own past, without the days on which a book was flat. A sum over several
    rows takes the square root of time.
    """
    frame, (quantile, shortfall) = result.at_horizon(horizon), tail_columns([level])
    series = frame["observed"] if result.series is None and horizon == 1 else result.series
    if series is None or not series.index.is_unique:
        return pd.DataFrame()
    is_flat = series.index.isin(frame.index.difference(at_risk(frame).index))
    past = series[series.notna().to_numpy() & ~is_flat]
    forecasts = {
        "EWMA": special.ndtri(level)
        * (past**2).ewm(alpha=1 - _DECAY, min_periods=30).mean() ** 0.5,
        "historical simulation": past.rolling(_YEAR, min_periods=_YEAR // 2).quantile(level),
    }
    size = np.sqrt(horizon) if result.cumulative else 1.0
    each = pd.DataFrame(forecasts).reindex(series.index).ffill().shift(horizon) * size
    each = each.reindex(frame.index).assign(**{"this model": frame[quantile]})
    frame = at_risk(frame[each.notna().all(axis=1)].dropna(subset="observed"))
    if len(frame) < 2 * horizon + 10:
        return pd.DataFrame()
    overlap, table = result.overlap(horizon), {}
    losses = {
        name: pinball_loss(frame["observed"], q[frame.index], level) for name, q in each.items()
    }
    for name in "this model", *forecasts:
        own = frame.assign(**{quantile: each[name], shortfall: np.nan})
        report = tail_report(own, level, False, horizon, overlap)
        table[name] = {
            k: report[k] for k in ("rows", "hits", "expected", "kupiec_p", "dq_p", "pinball")
        }
        if name in forecasts:
            test = diebold_mariano_test(losses["this model"], losses[name], horizon=overlap)
            ratio = losses["this model"].mean() / losses[name].mean()
            table[name] |= {"our loss over its": ratio, "dm_p": test.pvalue}
    return pd.DataFrame.from_dict(table, "index")
