from scipy import stats

from skqsd import INAR, INGARCH
from skqsd._densities.negative_binomial import NegativeBinomial
from skqsd._densities.poisson import Poisson
from skqsd._densities.thinning import Thinned
from skqsd._densities.zero_inflated import ZeroInflated

from . import Case, Law

LINEAR = {"omega": 1.0, "alpha": 0.3, "beta": 0.5}
SCORE = {"mean_logit": -0.2, "alpha": 0.25, "beta": 0.9, "mu": 5.0}
THINNED = {"logit": 0.4, "previous": 12.0, "mu": 3.0}

CASES = [
    Case(INGARCH(), LINEAR),
    Case(INGARCH(p=[1, 12], dist="negbin"), LINEAR | {"alpha12": 0.1, "dispersion": 0.2}),
    Case(INGARCH(link="log", dist="zip"), LINEAR | {"omega": 0.3, "inflation": 0.1}),
    Case(INAR(), SCORE, rows=2000),
    Case(INAR("lagged", "negbin"), {"mean_logit": 1, "alpha": -0.1, "mu": 4, "dispersion": 0.3}),
    Case(INAR("none", "zinb"), {"mean_logit": 0.3, "mu": 4, "dispersion": 0.2, "inflation": 0.2}),
]

LAWS = [
    Law(Poisson(), {"mean": 3.3}, stats.poisson(3.3)),
    Law(NegativeBinomial(), {"mean": 6.0, "dispersion": 0.5}, stats.nbinom(2, 0.25)),
    Law(NegativeBinomial(), {"mean": 1.0, "dispersion": 9.0}, stats.nbinom(1 / 9, 0.1)),
    Law(NegativeBinomial(), {"mean": 400.0, "dispersion": 0.0}, stats.poisson(400)),
    Law(NegativeBinomial(), {"mean": 4.0, "dispersion": 1e-6}),
    Law(ZeroInflated(Poisson()), {"mean": 3.0, "inflation": 0.2}),
    Law(ZeroInflated(NegativeBinomial()), {"mean": 3.0, "dispersion": 0.3, "inflation": 0.4}),
    Law(Thinned(Poisson()), THINNED),
    Law(Thinned(NegativeBinomial()), THINNED | {"previous": 1500.0, "dispersion": 4.0}),
    Law(Thinned(ZeroInflated(Poisson())), THINNED | {"inflation": 0.3}),
]


def expected_failures(model):
    if not isinstance(model, INGARCH | INAR):
        return {}
    names = ["positive_only_tag_during_fit"]
    if model.series is None:
        names = ["n_features_in", "n_features_in_after_fitting", "fit_idempotent"]
        names += ["regressors_train", "regressor_data_not_an_array", "fit_check_is_fitted"]
    return {f"check_{name}": "The check's series has fractions, not counts." for name in names}
