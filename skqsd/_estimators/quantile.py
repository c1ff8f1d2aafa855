"""The models of a quantile, which have no density."""

from dataclasses import KW_ONLY, field

from .._model.observation import FisslerZiegel, Observation, Pinball
from .._recursions.base import Recursion
from .._recursions.quantile import Adaptive, Hybrid, IndirectGarch, OneFactor, Slopes, TailGarch
from .._utils import checks
from .base import ObservationDriven


class TailModel(ObservationDriven):
    """The base of the models that minimise a loss of one tail's forecasts.

    `predict` is the quantile, with the series' sign, and `score` is minus the mean loss. What needs
    a density is refused.
    """

    level: float = 0.01

    # The loss is the only criterion, and there is no density.
    method: str = field(default="mle", init=False)
    variance_function: str = field(default="optimal", init=False)
    innovations: str = field(default="density", init=False)

    def _level(self) -> float:
        return checks.real("level", self.level, 0, 1)

    @property
    def loss_(self) -> float:
        """The loss, summed over the criterion's rows."""
        return -self._fit.criterion


class CAViaR(TailModel):
    """Engle and Manganelli's value at risk: a recursion for the quantile itself.

    Parameters
    ----------
    level : float, default=0.01
        The quantile's probability: 0.01 for the lower 1% tail, 0.99 for the upper one.
    form : {"asymmetric", "symmetric", "garch", "adaptive"}, default="asymmetric"
    sharpness : float, optional
        How abruptly "adaptive" tells a hit from a miss, per unit of the series. The default is 10
        over the series' standard deviation; the paper has 10, for percent returns.

    Notes
    -----
    For the lower tail, with v minus the quantile::

        symmetric    v'   = omega + alpha abs(y) + beta v
        asymmetric   v'   = omega + (alpha + gamma [y < 0]) abs(y) + beta v
        garch        v'^2 = omega + alpha y^2 + beta v^2
        adaptive     v'   = v + alpha (1/(1 + exp(sharpness (y + v))) - level)

    The upper tail is that of -y. The estimate minimises the pinball loss. The quantile starts at
    that of the first 300 rows, and stays where it is over a missing one.

    For a series of gains and losses, omega, alpha and alpha + gamma are not negative, and v stays
    above 0. `bounds` that name alpha replace those three limits.

    References
    ----------
    Engle and Manganelli (2004).

    Examples
    --------
    >>> from skqsd import CAViaR, datasets
    >>> returns = datasets.load_sp500()["ret"]
    >>> float((returns < CAViaR(0.05).fit(returns).predict(returns)).mean().round(3))
    0.05
    """

    form: str = "asymmetric"
    _: KW_ONLY
    sharpness: float | None = None

    def _parts(self) -> tuple[Recursion, Observation]:
        level, given = self._level(), self.sharpness
        sharpness = None if given is None else checks.real("sharpness", given, 0)
        any_sign = checks.names(self.bounds, "alpha")
        forms = {
            "asymmetric": Slopes(level=level, asymmetric=True, any_sign=any_sign),
            "symmetric": Slopes(level=level, any_sign=any_sign),
            "garch": IndirectGarch(level=level),
            "adaptive": Adaptive(level=level, sharpness=sharpness),
        }
        return checks.choose("form", self.form, forms), Pinball(level)


class ShortfallGAS(TailModel):
    """Patton, Ziegel and Chen's joint model of the value at risk and the expected shortfall.

    `transform` and `forecast(1)` give both.

    Parameters
    ----------
    level : float, default=0.025
        The tail's probability: 0.025 for the lower tail, 0.975 for the upper one.
    form : {"one_factor", "hybrid", "garch"}, default="one_factor"

    Notes
    -----
    For the lower tail, with quantile q, shortfall s and b <= a < 0::

        one_factor   q = a exp(f)    s = b exp(f)    f' = beta f + gamma ([y < q] y/(level s) - 1)
        hybrid       the same, plus delta log abs(y)
        garch        q = a sqrt(f)   s = b sqrt(f)   f' = omega + gamma y^2 + beta f

    The estimate minimises the FZ0 loss, ``[y < q] (y - q)/(level s) + q/s + log(-s) - 1``. f starts
    at its level, and stays where it is over a missing row. In "hybrid" a return of 0 counts as 0.05
    standard deviations. In "garch" the data cannot tell omega from a and b, so it is 1 - beta -
    gamma times the mean square, unless `fixed` holds it. The series is not demeaned. No row lifts s
    beyond e times that row's loss, or e times itself.

    References
    ----------
    Patton, Ziegel and Chen (2019).

    Examples
    --------
    >>> from skqsd import ShortfallGAS, datasets
    >>> list(ShortfallGAS().fit(datasets.load_sp500()).forecast(1).columns)
    ['q0.025', 'es0.025']
    """

    level: float = 0.025
    form: str = "one_factor"

    def _parts(self) -> tuple[Recursion, Observation]:
        forms = {"one_factor": OneFactor, "hybrid": Hybrid, "garch": TailGarch}
        level = self._level()
        return checks.choose("form", self.form, forms)(level=level), FisslerZiegel(level)
