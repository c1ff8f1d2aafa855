import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY

from .._densities.affine import LocationScale
from .._densities.base import Density, level_parameters
from .._losses import LossFunction
from .._scores.moving import LINKS, Link, valid_links
from .._scores.recursion import ScoreDriven
from .._utils import checks
from .base import MovingModel, choose_density, choose_driver


def _keys(argument: str, value: object, dynamic: tuple[str, ...]) -> tuple[str, ...]:
    """Return an argument's keys if it is a dict, checking that each is a dynamic parameter."""
    names = value if isinstance(value, Mapping) else ()
    return tuple(checks.one_of(f"A key of {argument}", name, dynamic) for name in names)


class GAS(MovingModel):
    """The generalised autoregressive score model: any parameters of any density move.

    `predict` gives the conditional mean, and `transform` the dynamic parameters.

    Parameters
    ----------
    dist : str or density, default="normal"
        The law of the series: one from `skqsd.custom.density`, or by name, with its parameters,

        - "normal", "laplace" (mean, variance); "t" (mean, variance, xi); "ordinary_t" (mean,
          sigma, xi); "ged" (mean, variance, shape); "hansen" (mean, variance, xi, skew); "skewt"
          (location, squared_scale, xi, kappa);
        - "exponential" (mean); "gamma", "weibull" (mean, shape); "lognormal" (median, sigma); "f"
          (scale, df, xi); "beta" (mean, precision);
        - "poisson", "bernoulli" (mean); "negbin", "skellam" (mean, dispersion); "zip" (mean,
          inflation); "zinb" (mean, dispersion, inflation).
    dynamic : str or list of str, optional
        The parameters that move; by default the density's first. `initial_state` belongs to
        the first one listed, and so does `exog`, unless it is a dict by parameter such as
        ``{"mean": ["rate"], "variance": ["vix"]}``. That names a coefficient `exog_variance_vix`.
    scaling : {0, 0.5, 1} or dict, default=0.5
        Each score is divided by this power of its own Fisher information. A dict sets it by
        parameter, with 0.5 for those left out.
    link : {"identity", "log", "logit"} or dict, optional
        The scale on which a parameter moves: one for all, or a dict by parameter. The default is
        "log" for a positive parameter, "logit" for a share, and otherwise "identity".
    driver : str, density or callable, optional
        Another density, whose score then moves the parameters; or a loss ("squared", "cauchy",
        "geman_mcclure", "welsch", "charbonnier", "pseudo_huber", "huber", "linex", or your own
        function) of the standardised error.
    accelerate : bool, default=False
        Whether alpha moves too, rising when consecutive scores share a sign.
    p, q : int or list of int, default=1
        The orders, or the lags, of the score and of the state: `alpha2_mean`, `beta12_mean`.
    offset : str or int, optional
        The column of exposures, for counts or positive values. It multiplies the series' level,
        and the score is that of the row's own law.
    negative_gain : bool, default=False
        Whether `alpha_gain` and `beta_gain` may be negative, as in Gorgi's thesis.

    Notes
    -----
    For each dynamic parameter, with f its value on the link's scale,
    ``f' = omega + alpha s + beta f`` and ``s = (d log p/d f) I^(-scaling)``. The coefficients are
    named ``omega_<parameter>`` and so on. Accelerated, alpha becomes ``alpha exp(g'/2)``, with
    ``g' = beta_gain g + alpha_gain s s[-1]``.

    If `variance` alone moves, `method` may be any of a volatility model's.

    References
    ----------
    Creal, Koopman and Lucas (2013); Blasques, Koopman and Lucas (2014), Maximum likelihood
    estimation for generalized autoregressive score models; Gorgi (2016), chapter 4.

    Examples
    --------
    >>> from skqsd import GAS, datasets
    >>> model = GAS("t", "variance").fit(datasets.load_sp500())
    >>> list(model.params_.index)
    ['omega_variance', 'alpha_variance', 'beta_variance', 'mean', 'xi']
    """

    dist: str | Density = "normal"
    dynamic: str | Sequence[str] | None = None
    scaling: float | Mapping[str, float] = 0.5
    link: str | Mapping[str, str] | None = None
    driver: str | Density | LossFunction | None = None
    accelerate: bool = False
    _: KW_ONLY
    p: int | Sequence[int] = 1
    q: int | Sequence[int] = 1
    offset: Hashable | None = None
    negative_gain: bool = False

    def _recursion(self) -> ScoreDriven:
        density = choose_density("dist", self.dist)
        dynamic = self._dynamic(density)
        is_volatility = dynamic == ("variance",) and isinstance(density, LocationScale)
        recursion = ScoreDriven(
            density=density,
            dynamic=dynamic,
            driver=choose_driver(self.driver, self.dist, density, dynamic),
            links=self._links(density, dynamic),
            scalings=self._scalings(dynamic),
            accelerate=checks.flag("accelerate", self.accelerate),
            negative_gain=checks.flag("negative_gain", self.negative_gain),
            **checks.orders(self),
            exposed=self._is_exposed(density),
            own_covariates=_keys("exog", self.exog, dynamic),
            as_variance=self.method != "mle" and is_volatility,
        )
        if not recursion.news_lags:
            raise ValueError(f"With p={self.p!r} no score would move anything. Pass p=1 or more.")
        if names := recursion.scores.unavailable:
            raise ValueError(
                f"scaling={self.scaling} needs the information about {names}, which this density "
                'does not have in a usable form. Pass scaling=0, or driver="squared".'
            )
        if names := recursion.scores.inert:
            raise ValueError(
                f"The score of {names} does not depend on the series, so nothing would move them. "
                "Leave them out of `dynamic`, or choose another driver."
            )
        return recursion

    def _dynamic(self, density: Density) -> tuple[str, ...]:
        known, given = list(density.parameters()), self.dynamic
        if not known:
            raise ValueError(f"dist={self.dist!r} has no parameter to move. Give it one.")
        listed = given if isinstance(given, list | tuple) else [given]
        names = known[:1] if given is None else listed
        for name in names:
            checks.one_of("dynamic", name, known)
        if not names or len(set(names)) < len(names):
            raise ValueError(f"dynamic must name one or more of {known}, each once; got {given!r}.")
        return tuple(map(str, names))

    def _scalings(self, dynamic: tuple[str, ...]) -> tuple[float, ...]:
        given = self.scaling
        given = given if isinstance(given, Mapping) else dict.fromkeys(dynamic, given)
        _keys("scaling", given, dynamic)
        powers = (given.get(name, 0.5) for name in dynamic)
        return tuple(float(checks.one_of("scaling", power, (0, 0.5, 1))) for power in powers)

    def _is_exposed(self, density: Density) -> bool:
        support = density.support
        suits = support.low == 0 and support.high == math.inf and level_parameters(density)
        if self.offset is not None and not suits:
            raise ValueError(
                f"offset needs a law of counts or positive values with a mean or a scale, which "
                f"dist={self.dist!r} is not. To shift the level, use mean_exog."
            )
        return self.offset is not None

    def _links(self, density: Density, dynamic: tuple[str, ...]) -> tuple[Link, ...]:
        given = self.link if isinstance(self.link, Mapping) else dict.fromkeys(dynamic, self.link)
        _keys("link", given, dynamic)
        links = []
        for name in dynamic:
            param = density.parameters()[name]
            valid, asked = valid_links(param), given.get(name)
            link = valid[0] if asked is None else checks.one_of("link", asked, LINKS)
            if link not in valid:
                raise ValueError(
                    f"link={link!r} does not suit the range of {name}. Choose from "
                    f"{checks.listing(None, valid)}; a dict gives each parameter its own link."
                )
            links.append(Link(link, param, 30.0 if density.support.discrete else 100.0))
        return tuple(links)
