"""The median scale, for the estimators that can predict a variance."""

from __future__ import annotations

import pandas as pd

from .._fitting.fit import Fit
from .._fitting.uncertainty import median_scale


class MedianScaleMixin:
    """Adds `median_params`."""

    @property
    def _fit(self) -> Fit:
        raise NotImplementedError

    def median_params(self) -> pd.Series:
        """Return a log criterion's estimates on the scale where e^2 has median 1.

        These stay accurate when the innovation has no fourth moment. The density's parameters,
        which belong to the unit-variance scale, are left out.
        """
        fit = self._fit
        params = fit.in_user_units(median_scale(fit)[0])
        own = fit.model.reaching(list(fit.model.moment))
        return pd.Series({k: v for k, v in params.items() if k in own or k not in fit.model.static})
