"""The laws that `dist` can name, and Fisher's information about each parameter of any law."""

import math
from collections.abc import Callable

import numpy as np

from .._trace.calculus import derivative
from .._trace.functions import digamma, exp, lgamma, trigamma, where
from .._trace.graph import Value, leaves, lift, row
from .._trace.parameters import Names
from .affine import Affine, LocationScale
from .base import Density, override
from .bernoulli import Bernoulli
from .beta import Beta, shapes
from .burr import Burr
from .exponential import Exponential
from .fisher import F
from .gamma import Gamma
from .ged import GED
from .generalised_gamma import GeneralisedGamma
from .johnson import JohnsonSU
from .laplace import Laplace
from .lognormal import Lognormal, MeanLognormal
from .negative_binomial import NegativeBinomial
from .normal import Normal
from .poisson import Poisson
from .quadrature import Line, expectation, rule
from .skellam import Skellam
from .skew_ged import SkewGED, TwoPieceGED
from .skew_t import Hansen, SkewT
from .student import OrdinaryT, StudentT
from .weibull import Weibull
from .zero_inflated import ZeroInflated

INNOVATIONS: dict[str, Density] = {
    "normal": Normal(),
    "t": StudentT(),
    "skewt": SkewT(),
    "hansen": Hansen(),
    "ged": GED(),
    "jsu": JohnsonSU(),
    "sged": SkewGED(),
}
DURATION_LAWS: dict[str, Density] = {
    "exponential": Exponential(),
    "gamma": Gamma(),
    "weibull": Weibull(),
    "burr": Burr(),
    "gengamma": GeneralisedGamma(),
    "lognormal": MeanLognormal(),
}
COUNT_LAWS: dict[str, Density] = {
    "poisson": Poisson(),
    "negbin": NegativeBinomial(),
    "zip": ZeroInflated(Poisson()),
    "zinb": ZeroInflated(NegativeBinomial()),
}
DENSITIES: dict[str, Density] = {
    "normal": LocationScale(Normal()),
    "t": LocationScale(StudentT()),
    "ordinary_t": LocationScale(OrdinaryT(), spread="sigma", squared=False),
    "skewt": LocationScale(SkewT(), "location", "squared_scale"),
    "hansen": LocationScale(Hansen()),
    "laplace": LocationScale(Laplace()),
    "ged": LocationScale(GED()),
    "jsu": LocationScale(JohnsonSU()),
    "sged": LocationScale(SkewGED()),
    **DURATION_LAWS,
    "lognormal": Lognormal(),  # by its median here
    "f": F(),
    "beta": Beta(),
    **COUNT_LAWS,
    "skellam": Skellam(),
    "bernoulli": Bernoulli(),
}
"""Whole laws of a series, for the models that can move any parameter of any density."""

_NAMES = {law.base if isinstance(law, Affine) else law: name for name, law in DENSITIES.items()}
"""The names under which the tables below list a law, or one that is shifted and scaled."""


def score(density: Density, name: str, y: Value, p: Names) -> Value:
    return derivative(lambda x: density.logpdf(y, override(p, **{name: x})), at=p[name])


def _t(p: Names) -> tuple[Value, Value]:
    return (1 + p.xi) / (1 + 3 * p.xi), 2 / (1 + 3 * p.xi)


def _skew_t(p: Names) -> tuple[Value, Value]:
    return _t(p)[0] / (4 * p.kappa * (1 - p.kappa)), _t(p)[1]


def _standardised(base: SkewT | TwoPieceGED, p: Names) -> tuple[Value, Value]:
    location, scale = _skew_t(p) if isinstance(base, SkewT) else _ged(p)
    return location * base.variance(p), scale + location * base.mean(p) ** 2


def _ged(p: Names) -> tuple[Value, Value]:
    r = 1 / p.shape
    finite = p.shape**2 * exp(lgamma(2 - r) + lgamma(3 * r) - 2 * lgamma(r))
    return where(r < 2, finite, math.nan), p.shape


def _by_quadrature(base: Density, p: Names) -> tuple[Value, Value]:
    """Return the information about a location and a log scale, which no state then reaches."""
    line = Line(lambda y: base.logpdf(y, p), base.support, 0.0)

    def slope(y: Value) -> Value:
        return derivative(lambda at: base.logpdf(at, p), y)

    location = expectation(line, lambda y: slope(y) ** 2)
    return location, expectation(line, lambda y: (1 + y * slope(y)) ** 2)


_LOCATION_AND_LOG_SCALE: dict[str, Callable[[Names], tuple[Value, Value]]] = {
    "normal": lambda p: (1.0, 2.0),
    "laplace": lambda p: (2.0, 1.0),
    "ordinary_t": _t,
    "t": lambda p: (_t(p)[0] / (1 - 2 * p.xi), _t(p)[1]),
    "skewt": _skew_t,
    "hansen": lambda p: _standardised(SkewT(), override(p, kappa=0.5 * (1 - p.skew))),
    "ged": _ged,
    "sged": lambda p: _standardised(TwoPieceGED(), p),
    "jsu": lambda p: _by_quadrature(JohnsonSU(), p),
}


def _ged_shape(p: Names) -> Value:
    """Return the variance of G (a log G - b), the score but for a constant; G is gamma(a)."""
    a = 1 / p.shape
    b = 0.5 * a * (3 * digamma(3 * a) - digamma(a))
    square = (a * digamma(a + 2) - b) ** 2 + a * a * trigamma(a + 2)
    return a * (a + 1) * square - (a * (a * digamma(a + 1) - b)) ** 2


def _beta(p: Names, weight_a: Value, weight_b: Value) -> Value:
    a, b = shapes(p)
    return weight_a**2 * trigamma(a) + weight_b**2 * trigamma(b)


def _weibull_shape(p: Names) -> Value:
    return (math.pi**2 / 6 + (1 - np.euler_gamma - digamma(1 + 1 / p.shape)) ** 2) / p.shape**2


_CLOSED: dict[tuple[str, str], Callable[[Names], Value]] = {
    ("ged", "shape"): _ged_shape,
    ("skewt", "kappa"): lambda p: (1 + _t(p)[1]) / (p.kappa * (1 - p.kappa)),
    ("gamma", "shape"): lambda p: trigamma(p.shape) - 1 / p.shape,
    ("weibull", "mean"): lambda p: (p.shape / p.mean) ** 2,
    ("weibull", "shape"): _weibull_shape,
    ("burr", "mean"): lambda p: (p.shape / p.mean) ** 2 / (1 + 2 * p.xi * p.shape),
    ("gengamma", "mean"): lambda p: p.shape * (p.power / p.mean) ** 2,
    ("lognormal", "median"): lambda p: 1 / (p.sigma * p.median) ** 2,
    ("lognormal", "sigma"): lambda p: 2 / p.sigma**2,
    ("f", "scale"): lambda p: 0.5 * p.df / (1 + p.xi * (p.df + 2)) / p.scale**2,
    ("beta", "mean"): lambda p: _beta(p, p.precision, p.precision),
    ("beta", "precision"): lambda p: _beta(p, p.mean, 1 - p.mean) - trigamma(p.precision),
}


def _zero_inflated(density: ZeroInflated, name: str, p: Names) -> Value | None:
    """Above 0, the score is a constant plus a multiple of one of the base's scores."""
    kept, base = 1 - p.inflation, density.base
    inner, own = override(p, mean=p.mean / kept), "mean" if name == "inflation" else name
    if (known := information(base, own, inner)) is None:
        return None
    by_name = {"inflation": (-1 / kept, inner.mean / kept), "mean": (0.0, 1 / kept)}
    level, factor = by_name.get(name, (0.0, 1.0))
    zero = lift(0.0)
    left_out = exp(base.logpdf(zero, inner)) * (level + factor * score(base, own, zero, inner)) ** 2
    at_zero = exp(density.logpdf(zero, p)) * score(density, name, zero, p) ** 2
    return at_zero + kept * (level**2 + factor**2 * known - left_out)


def information(density: Density, name: str, p: Names) -> Value | None:
    """Return the variance of one score: in closed form, else by quadrature, else None."""
    known = _NAMES.get(density.base if isinstance(density, LocationScale) else density, "")
    if name == "mean" and known in ("poisson", "negbin", "bernoulli", "exponential", "gamma"):
        return 1 / density.variance(p)
    if (known, name) in _CLOSED:
        return _CLOSED[known, name](p)
    if isinstance(density, ZeroInflated):
        return _zero_inflated(density, name, p)
    if isinstance(density, LocationScale) and known in _LOCATION_AND_LOG_SCALE:
        base, spread = density.base, p[density.spread]
        location, log_scale = _LOCATION_AND_LOG_SCALE[known](p)
        if name == density.location:
            return location / (spread if density.squared else spread**2)
        if name == density.spread:
            return log_scale * (0.25 if density.squared else 1.0) / spread**2
        kink = base.parts(p)[1] if isinstance(base, Affine) else 0.0  # where the rule must split
        standard = Line(lambda y: base.logpdf(y, p), base.support, kink)
        return expectation(standard, lambda y: score(base, name, y, p) ** 2)
    if leaves([lift(density.logpdf(row("y"), p))], "total"):
        return None  # sums do not nest
    law = rule(lambda y: density.logpdf(y, p), density.support).located()
    return expectation(law, lambda y: score(density, name, y, p) ** 2)
