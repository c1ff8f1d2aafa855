from scipy import stats

from skqsd._densities.bernoulli import Bernoulli

from . import Law

LAWS = [Law(Bernoulli(), {"mean": 0.35}, stats.bernoulli(0.35))]
