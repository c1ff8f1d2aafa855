"""The laws that `dist` can name."""

from .affine import LocationScale
from .base import Density
from .bernoulli import Bernoulli
from .beta import Beta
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
from .skellam import Skellam
from .skew_ged import SkewGED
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
