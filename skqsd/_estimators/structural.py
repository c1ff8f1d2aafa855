from collections.abc import Mapping, Sequence
from dataclasses import field, replace

import numpy as np

from .._densities.affine import LocationScale
from .._densities.base import Density
from .._densities.catalogue import DENSITIES
from .._densities.normal import Normal
from .._densities.relative import Relative
from .._densities.student import OrdinaryT
from .._fitting.setup import Traits
from .._losses import LOSSES, LossFunction
from .._recursions.seasons import Harmonics, Season
from .._scores.drivers import Driver, ErrorDriver, LossDriver, RelativeDriver
from .._scores.moving import Link
from .._scores.structural import TRENDS, Structural
from .._utils import checks
from .base import MovingModel, choose_driver

_ERRORS: dict[str, Density] = {"t": OrdinaryT(), "normal": Normal()}
_LAWS = {name: DENSITIES[name] for name in ("gamma", "poisson", "negbin", "zinb")}
_MAX_HARMONICS = 26  # each is two states, and compiling slows with their number


def read_seasons(
    seasons: object, longest: int = checks.MAX_LAG, harmonics: int | None = None
) -> tuple[Season, ...]:
    """Parse the `seasons` argument: a period, a list of periods, or a dict of harmonics.

    A period that is fractional, or above `longest`, gets `harmonics` unless it has its own.
    """
    if isinstance(seasons, Mapping):
        pairs = list(seasons.items())
    elif isinstance(seasons, list | tuple | range | np.ndarray):
        pairs = [(period, None) for period in seasons]
    else:
        pairs = [] if seasons is None else [(seasons, None)]
    found = [_season(period, count, longest, harmonics) for period, count in pairs]
    if len({season.name for season in found}) < len(found):
        raise ValueError(f"seasons={seasons!r} lists a period twice. List each once.")
    return tuple(sorted((s for s in found if s.period > 1), key=lambda season: season.period))


def _season(period: object, count: object, longest: int, harmonics: int | None) -> Season:
    period = checks.real("Each period in seasons", period, 0)
    most, plain = min(int(period // 2), _MAX_HARMONICS), not period % 1 and period <= longest
    if count is None and harmonics and not plain:
        count = min(harmonics, most)
    if count is not None:
        return Harmonics(
            period, checks.whole(f"The harmonics of period {period:g}", count, 1, most)
        )
    if not plain:
        raise ValueError(
            f"A period must be a whole number up to {longest}, unless it has a number of "
            f"harmonics. Pass, for instance, seasons={{{period:g}: 3}}."
        )
    return Season(period)


class QSDStructural(MovingModel):
    """A level, a slope and seasons, moved by a score: exponential smoothing for any density.

    `transform` gives the `mean`, and on the link's scale the `level`, the `slope` and each
    ``season<period>``. A missing row moves nothing, and the seasons go on. In ``fit(X, y)``,
    covariates that no hyperparameter names are `mean_exog`; those in `exog` add to the level, and
    so accumulate.

    Parameters
    ----------
    trend : {"damped", "local", "drift", "level"}, default="damped"
        A slope that moves and dies out, one that moves, a constant one (the parameter `drift`), or
        none.
    seasons : number, list or dict, default=()
        The periods in rows, such as 12 or ``[24, 168]``; each needs two periods of training rows.
        A dict gives each a number of harmonics, or None for a value on every row:
        ``{7: None, 365.25: 4}``. Harmonics serve long and fractional periods, and need one.
    dist : {"t", "normal", "gamma", "poisson", "negbin", "zinb"}, default="t"
        The law of the series. "normal" is additive exponential smoothing, and under "t", whose
        scale is `sigma`, outliers move the states little.
    driver : str, density or callable, optional
        Another density, whose score then moves the states, or a loss, as in `GAS`.
    link : {"identity", "log"}, optional
        "log" makes all parts act as factors, and is the default for the last four laws. With
        normal or t errors it is ``y = mean (1 + sigma e)``.
    dynamic_scale : bool, default=False
        Whether sigma moves too, as in `AcceleratedLocation`. `transform` then ends with `scale`.
    patience : int, optional
        After about so many far errors on one side, 3 or more, the level jumps to the series. Its
        gain is then raised for a while, as it is at the start. Under the log link a state then
        gains ``log(1 + gain s)``, so that noise does not lift the mean.

    Notes
    -----
    With s the driver's score by link(mean), over its information::

        link(mean) = level + damping slope + seasons + the effect of mean_exog
        level'     = level + damping slope + alpha s
        slope'     = damping slope + alpha_slope s
        season'    = season + alpha_season<period> s        (when that row comes again)

    The gains are not negative, ``alpha_slope <= alpha``, and alpha and the seasons' gains sum to 1
    at most. `damping` is from 0.8 to 0.98, or from 0 to 1 if `fixed` or `bounds` names it.

    First states come from a robust decomposition of the training rows, and `aic_` does not
    count them. `initial_state` may set any of them, as in
    ``{"level": 10, "slope": 0, "season4": [3, -1, 0, -2]}``: a season's values on its first rows,
    or the coefficients of the cosine and the sine of each harmonic. Under "qmle" and "qle", s is
    the error v, or under the log link the relative one, and for "t" ``v/(1 + (v/delta)^2)``.

    References
    ----------
    Hyndman, Koehler, Ord and Snyder (2008), Forecasting with exponential smoothing; Caivano, Harvey
    and Luati (2016), Robust time series models with trend and seasonal components.

    Examples
    --------
    >>> import numpy as np
    >>> from skqsd import QSDStructural
    >>> y = np.tile([13, 9, 10, 8], 20) + np.random.default_rng(0).normal(0, 0.3, 80)
    >>> QSDStructural("level", 4).fit(y).forecast(4)["mean"].round().tolist()
    [13.0, 9.0, 10.0, 8.0]
    """

    trend: str = "damped"
    seasons: float | Sequence[float] | Mapping[float, int | None] = ()
    dist: str = "t"
    driver: str | Density | LossFunction | None = None
    link: str | None = None
    dynamic_scale: bool = False
    patience: int | None = None

    # The level has a unit root.
    stationary: bool = field(default=False, init=False)

    def _recursion(self) -> Structural:
        dist = checks.one_of("dist", self.dist, [*_ERRORS, *_LAWS])
        seasons = read_seasons(self.seasons)
        link = checks.one_of("link", self.link, (None, "identity", "log"))
        link = link or ("log" if dist in _LAWS else "identity")
        if dist in _LAWS:
            law = _LAWS[dist]
        elif link == "log":
            law = Relative(_ERRORS[dist])
        else:
            law = LocationScale(_ERRORS[dist], spread="sigma", squared=False)
        if checks.flag("dynamic_scale", self.dynamic_scale) and dist in _LAWS:
            raise ValueError(f'dist={dist!r} has no sigma to move. Use "t" or "normal".')
        return Structural(
            density=law,
            dynamic=("mean", "sigma") if self.dynamic_scale else ("mean",),
            trend=checks.one_of("trend", self.trend, TRENDS),
            seasons=seasons,
            driver=self._driver(law),
            link=Link(link, law.parameters()["mean"], 30.0 if law.support.discrete else 100.0),
            dynamic_scale=bool(self.dynamic_scale),
            patience=self.patience and checks.whole("patience", self.patience, 3),
            given=self._given(seasons),
            any_damping=any(checks.names(own, "damping") for own in (self.fixed, self.bounds)),
        )

    def _traits(self) -> Traits:
        periods = tuple(float(season.period) for season in read_seasons(self.seasons))
        may_lag = self.driver != "squared" and not self.patience
        return Traits(False, periods, may_lag, takes_constants=bool(self.patience))

    def _driver(self, law: Density) -> Driver:
        if self.driver is None and self.dist in _ERRORS and self.method != "mle":
            return ErrorDriver(law, LOSSES["cauchy" if self.dist == "t" else "squared"])
        if self.driver is None and isinstance(law, Relative):
            return RelativeDriver(law)
        driver = choose_driver(self.driver, self.dist, law, ("mean",))
        return replace(driver, keeps_all=True) if isinstance(driver, LossDriver) else driver

    def _given(self, seasons: Sequence[Season]) -> tuple[tuple[str, tuple[float, ...]], ...]:
        """Check a dict given as `initial_state`, and return its (state, values) pairs."""
        if not isinstance(self.initial_state, Mapping):
            return ()
        sizes = {"level": 1, "slope": 1} | {season.name: season.size for season in seasons}
        given = {}
        for name, value in self.initial_state.items():
            size = sizes[checks.one_of("A key of initial_state", name, sizes)]
            label = f"initial_state[{name!r}]"
            given[name] = tuple(checks.real(label, v) for v in np.ravel(value).tolist())
            if len(given[name]) != size:
                raise ValueError(f"{label} must hold {size} number(s); got {len(given[name])}.")
        if self.trend == "level" and any(given.get("slope", ())):
            raise ValueError('trend="level" has no slope to start. Leave it out of initial_state.')
        return tuple(given.items())
