from functools import cache

import numpy as np
from scipy import special

from .._trace.functions import exp, polynomial, where
from .._trace.graph import Value
from .._trace.parameters import Names
from .affine import Affine
from .base import Density
from .student import OrdinaryT

_DEGREE = 23  # the quartile is then right to 1e-10; the density is proper at any degree


@cache
def _log_quartile() -> list[float]:
    """Return the log of the ordinary t's upper quartile, as a polynomial in xi - 1."""
    chebyshev = np.polynomial.chebyshev
    x = chebyshev.chebpts1(_DEGREE + 1)
    series = chebyshev.chebfit(x, np.log(special.stdtrit(1 / (x + 1), 0.75)), _DEGREE)
    return list(chebyshev.cheb2poly(series).tolist())


class MedianT(Affine):
    """The t law whose quartiles are -1 and 1. It allows nu down to 1/2."""

    base: Density = OrdinaryT()
    on_median_scale = True

    def parts(self, p: Names) -> tuple[Names, Value, Value]:
        return p, 0.0, exp(-polynomial(p.xi - 1, _log_quartile()))

    def standardiser(self, p: Names) -> tuple[Value, Value]:
        centre, spread = self.base.standardiser(p)
        return centre, where(p.xi < 0.5, spread * self.parts(p)[2], 1.0)
