import math

from scipy import stats

from skqsd._densities.exponential import Exponential
from skqsd._densities.gamma import Gamma
from skqsd._densities.weibull import Weibull

from . import Law

LAWS = [
    Law(Exponential(), {"mean": 2.0}, stats.expon(scale=2)),
    Law(Gamma(), {"mean": 3.0, "shape": 1.5}, stats.gamma(1.5, scale=2)),
    Law(Weibull(), {"mean": math.gamma(2.25), "shape": 0.8}, stats.weibull_min(0.8)),
]
