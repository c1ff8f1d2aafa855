"""Your own densities and models, as plain functions that run compiled."""

import inspect
from collections.abc import Callable
from typing import Any

from ._densities.base import Density
from ._densities.user import SUPPORTS, UserDensity
from ._estimators.user import Model
from ._trace.graph import TraceError
from ._trace.parameters import Param
from ._utils import checks

__all__ = ["Model", "Param", "TraceError", "density"]


def density(logpdf: Callable[..., Any], *, support: str) -> Density:
    """Make a law from its log density, to pass as `dist` or as the `driver` of `GAS`.

    Scores are exact derivatives of the function. The distribution function, quantiles, moments,
    information and draws are found by numerical integration. The law has no public methods. It can
    be pickled if the function can.

    Parameters
    ----------
    logpdf : callable
        ``logpdf(y, **parameters)``, with all its constants, in arithmetic and numpy functions.
        Each parameter's default is its starting value, or a `Param` with bounds.
    support : {"real", "positive", "unit", "count", "integer", "binary"}
        Where the law lies: on the real line, above 0, between 0 and 1, on 0, 1, 2, ..., on all
        whole numbers, or on 0 and 1.

    Examples
    --------
    >>> import numpy as np
    >>> from skqsd import GAS, custom
    >>> def rayleigh(y, scale=custom.Param(1.0, low=0)):
    ...     return np.log(y / scale**2) - 0.5 * (y / scale) ** 2
    >>> y = np.random.default_rng(0).rayleigh(2.0, 500)
    >>> model = GAS(custom.density(rayleigh, support="positive"), scaling=0).fit(y)
    >>> list(model.get_feature_names_out())
    ['scale']
    """
    if not callable(logpdf) or not inspect.signature(logpdf).parameters:
        raise ValueError(f"logpdf must be a function of y and the parameters; got {logpdf!r}.")
    law = UserDensity(logpdf, checks.one_of("support", support, SUPPORTS))
    law.parameters()
    return law
