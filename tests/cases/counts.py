from scipy import stats

from skqsd._densities.negative_binomial import NegativeBinomial
from skqsd._densities.poisson import Poisson
from skqsd._densities.zero_inflated import ZeroInflated

from . import Law

LAWS = [
    Law(Poisson(), {"mean": 3.3}, stats.poisson(3.3)),
    Law(NegativeBinomial(), {"mean": 6.0, "dispersion": 0.5}, stats.nbinom(2, 0.25)),
    Law(NegativeBinomial(), {"mean": 1.0, "dispersion": 9.0}, stats.nbinom(1 / 9, 0.1)),
    Law(NegativeBinomial(), {"mean": 400.0, "dispersion": 0.0}, stats.poisson(400)),
    Law(NegativeBinomial(), {"mean": 4.0, "dispersion": 1e-6}),
    Law(ZeroInflated(Poisson()), {"mean": 3.0, "inflation": 0.2}),
    Law(ZeroInflated(NegativeBinomial()), {"mean": 3.0, "dispersion": 0.3, "inflation": 0.4}),
]
