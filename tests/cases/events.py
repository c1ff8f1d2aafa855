from scipy import stats

from skqsd import BinaryAR
from skqsd._densities.bernoulli import Bernoulli

from . import Case, Law

CASES = [
    Case(BinaryAR(), {"omega": -0.7, "alpha": 1.2, "beta": 0.5}),
    Case(BinaryAR("probit", p=2, q=0), {"omega": -0.5, "alpha": 1.0, "alpha2": -0.4}),
]

LAWS = [Law(Bernoulli(), {"mean": 0.35}, stats.bernoulli(0.35))]
