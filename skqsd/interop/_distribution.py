from functools import partialmethod
from typing import Any

import numpy as np
import pandas as pd
from sktime.base import BaseObject

from .._laws.paths import PathLaw


class SktimeDistribution(BaseObject):
    """What `predict_proba` returns: a law with skpro's methods, which take and give frames.

    The one column of `places` holds each row's position among the steps of `law`.
    """

    ndim = 2

    def __init__(self, law: PathLaw, places: pd.DataFrame) -> None:
        self.law, self.places, self._steps = law, places, places.to_numpy().ravel()
        self.index, self.columns, self.shape = places.index, places.columns, places.shape
        self.loc, self.iloc = _Indexer(law, places.loc), _Indexer(law, places.iloc)
        super().__init__()
        measure = "discrete" if law.discrete else "continuous"
        self.set_tags(**{"object_type": "distribution", "distr:measuretype": measure})

    def _frame(self, values: Any) -> pd.DataFrame:
        return pd.DataFrame(np.reshape(values, self.shape), self.index, self.columns, float)

    def _moment(self, method: str) -> pd.DataFrame:
        return self._frame(getattr(self.law.taken(self._steps), method)())

    def _by_row(self, method: str, x: Any) -> pd.DataFrame:
        """Call a method of each row's law on that row's x. A frame is matched by its labels."""
        own = self.loc[x.index] if isinstance(x, pd.DataFrame | pd.Series) else self
        values = np.broadcast_to(np.ravel(x).astype(float), len(own.index))[:, None]
        laws = map(self.law.taken, own._steps)
        return own._frame([getattr(law, method)(v) for law, v in zip(laws, values, strict=True)])

    mean = partialmethod(_moment, "mean")
    var = partialmethod(_moment, "var")
    pdf = pmf = partialmethod(_by_row, "pdf")
    log_pdf = log_pmf = partialmethod(_by_row, "logpdf")
    cdf = partialmethod(_by_row, "cdf")

    def ppf(self, p: Any) -> pd.DataFrame:
        return self._by_row("ppf", p)

    def quantile(self, alpha: Any) -> pd.DataFrame:
        quantiles = self.law.ppf(np.reshape(alpha, (-1, 1))).T[self._steps]
        columns = pd.MultiIndex.from_product([self.columns, np.ravel(alpha)])
        return pd.DataFrame(quantiles, self.index, columns, float)

    def energy(self, x: Any = None) -> pd.DataFrame:
        """Return E|Y - x|, or without x the mean distance E|Y - Y'| between two draws."""
        # CRPS(x) = E|Y - x| - E|Y - Y'|/2, and at the median the two shortfalls give E|Y - x|.
        quantiles, (below, above) = self.law.tails(np.array([0.5, 0.5 + 1e-12]))
        from_median = self._frame((above - below)[self._steps] / 2)
        half = from_median - self._by_row("crps", quantiles[0, self._steps])
        other = half if x is None else self._by_row("crps", x)
        return (other + half.loc[other.index]).set_axis(["energy"], axis=1)

    def pdfnorm(self, a: float = 2) -> pd.DataFrame:
        """Return the integral of the density to the power a, as a mean over 500 quantiles."""
        densities = self.law.pdf(self.law.ppf((np.arange(500)[:, None] + 0.5) / 500))
        return self._frame(np.mean(densities ** (a - 1), axis=0)[self._steps])

    def sample(self, n_samples: int | None = None, random_state: Any = None) -> pd.DataFrame:
        """Draw one whole path, or several under a further index level."""
        paths = self.law.rvs(n_samples, random_state)[..., self._steps]
        if n_samples is None:
            return self._frame(paths)
        index = pd.MultiIndex.from_product([range(n_samples), self.index])
        return pd.DataFrame(paths.ravel(), index, self.columns, float)


class _Indexer:
    """Selects rows of a distribution, as `loc` or `iloc` does of its `places`."""

    def __init__(self, law: PathLaw, select: Any) -> None:
        self.law, self.select = law, select

    def __getitem__(self, key: Any) -> SktimeDistribution:
        rows = key[0] if isinstance(key, tuple) else key  # there is only one column
        rows = slice(None) if rows is None else [rows] if pd.api.types.is_scalar(rows) else rows
        return SktimeDistribution(self.law, self.select[rows])
