from collections.abc import Hashable
from dataclasses import KW_ONLY

from .._densities.base import Density
from .._densities.catalogue import COUNT_LAWS
from .._densities.thinning import Thinned
from .._recursions.inar import Inar, LaggedInar, ScoreInar
from .._utils import checks
from .base import CountRegressor, law_with_mean


class INAR(CountRegressor):
    """Counts made of survivors from the last count and new arrivals.

    `predict` gives the conditional mean, and `transform` the survival probability.

    Parameters
    ----------
    driver : {"score", "lagged", "none"}, default="score"
        What moves the survival probability: the score, the last count, or nothing.
    dist : {"poisson", "negbin", "zip", "zinb"} or Density, default="poisson"
        The law of the arrivals, whose mean is `mu`. "negbin" has the variance
        ``mu + dispersion mu^2``. "zip" and "zinb" add a further zero with probability `inflation`,
        and still have the mean `mu`.
    offset : str or int, optional
        The column of exposures E, not its logarithm. The arrivals' mean is then ``E mu``.
        `mean_exog` multiplies that mean too.
    negative_gain : bool, default=False
        Whether alpha may be negative under "score", as in Gorgi's thesis.

    Notes
    -----
    ``y = Binomial(y[-1], a) + arrivals``, and g is the logit of a. Under "score",
    ``g' = mean_logit (1 - beta) + beta g + alpha s``, where s is the slope in g of the row's log
    probability, ``alpha >= 0`` and ``abs(beta) <= 1``. Under "lagged",
    ``g' = mean_logit + alpha y``, and under "none", ``g = mean_logit``. Covariates add to g'.

    Row 0, and each row after a missing one, has no density and no score. Under "qmle" and "qle", s
    is the score for Poisson arrivals, and a second step fits `dispersion` and `inflation`.

    References
    ----------
    Al-Osh and Alzaid (1987); Zheng and Basawa (2008); Gorgi (2016), chapter 3.

    Examples
    --------
    >>> from skqsd import INAR, datasets
    >>> model = INAR(dist="negbin").fit(datasets.load_large_moves()["moves"])
    >>> model.params_.round(1).to_dict()
    {'mean_logit': -0.4, 'alpha': 0.2, 'beta': 1.0, 'mu': 3.1, 'dispersion': 0.7}
    """

    driver: str = "score"
    dist: str | Density = "poisson"
    _: KW_ONLY
    offset: Hashable | None = None
    negative_gain: bool = False

    def _parts(self) -> tuple[Inar, Density]:
        law = Thinned(law_with_mean(self.dist, COUNT_LAWS))
        # Methods that fit only the mean cannot estimate the arrivals' shape: use Poisson's score.
        scored = law if self.method == "mle" else Thinned(COUNT_LAWS["poisson"])
        exposed, signed = self.offset is not None, checks.flag("negative_gain", self.negative_gain)
        drivers = {
            "score": ScoreInar(law=scored, exposed=exposed, negative_gain=signed),
            "lagged": LaggedInar(exposed=exposed),
            "none": Inar(exposed=exposed),
        }
        return checks.choose("driver", self.driver, drivers), law
