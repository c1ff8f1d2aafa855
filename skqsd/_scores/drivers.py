"""What moves a parameter: the score of a density, or its counterpart for a loss."""

from dataclasses import replace

from .._densities.affine import LocationScale
from .._densities.base import Density, override
from .._densities.information import information
from .._densities.laplace import Laplace
from .._losses.robust import Loss
from .._trace.calculus import derivative
from .._trace.functions import log, sqrt
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .._utils.frozen import Frozen
from .links import Link

ROUNDING = 0.1
"""The standard deviations over which the score of a Laplace mean goes from one sign to the other.

With the exact step the likelihood is discontinuous in every coefficient, and has no usable optimum.
"""


class Driver(Frozen):
    """The score of the model's own `density`."""

    density: Density

    @property
    def law(self) -> Density:
        return self.density

    def parameters(self) -> dict[str, Param]:
        """Return the parameters that the model's density does not have."""
        return {}

    def law_parameters(self, p: Names) -> Names:
        return p

    def score(self, name: str, link: Link, f: Value, y: Value, p: Names) -> Value:
        """Return the score by the state f of one parameter."""
        p, law = self.law_parameters(p), self.law
        if law == LocationScale(Laplace()) and name == "mean":
            e = (y - link(f)) / sqrt(p.variance)
            return e * sqrt(2 / ((e * e + ROUNDING**2) * p.variance))
        return derivative(lambda x: law.logpdf(y, override(p, **{name: link(x)})), at=f)

    def information(self, name: str, link: Link, f: Value, p: Names) -> Value | None:
        """Return the information about that state, or None if it cannot be computed."""
        found = information(self.law, name, self.law_parameters(p))
        return None if found is None else found * derivative(link, at=f) ** 2


class OtherDensity(Driver):
    """The score of `other`, which shares the model's level, spread and `dynamic` parameters.

    Its remaining parameters are its own, under the prefix "driver_".
    """

    other: Density
    dynamic: tuple[str, ...]

    @property
    def law(self) -> Density:
        return self.other

    def _is_shared(self, name: str) -> bool:
        theirs = self.density.parameters()
        level = name == "mean" or bool(self.other.parameters()[name].power)
        return name in theirs and (name in self.dynamic or level)

    def parameters(self) -> dict[str, Param]:
        return {
            f"driver_{name}": param
            for name, param in self.other.parameters().items()
            if not self._is_shared(name) and name not in ("mean", "variance")
        }

    def law_parameters(self, p: Names) -> Names:
        def look_up(name: str) -> Value:
            if self._is_shared(name):
                return p[name]
            moments = {"mean": self.density.mean, "variance": self.density.variance}
            return moments[name](p) if name in moments else p[f"driver_{name}"]

        return Names(look_up)


class LossDriver(Driver):
    """The normal law's score, with psi(e) in place of the standardised error e.

    The density's first parameter is moved as a mean, and any other as a standard deviation.
    `keeps_all` keeps the loss's parameters even if only outlying errors depend on them.
    """

    loss: Loss
    keeps_all: bool = False

    def parameters(self) -> dict[str, Param]:
        return {name: replace(param, power=0) for name, param in self.loss.parameters().items()}

    def _is_level(self, name: str) -> bool:
        return name == next(iter(self.density.parameters()))

    def _slope(self, name: str, link: Link, f: Value, p: Names) -> Value:
        """Return how the state moves the mean, in standard deviations, or else their logarithm."""

        def moment(x: Value) -> Value:
            centre, spread = self.density.standardiser(override(p, **{name: link(x)}))
            return centre if self._is_level(name) else log(spread)

        slope = derivative(moment, at=f)
        return slope / self.density.standardiser(p)[1] if self._is_level(name) else slope

    def score(self, name: str, link: Link, f: Value, y: Value, p: Names) -> Value:
        centre, spread = self.density.standardiser(p)
        e = (y - centre) / spread
        news = self.loss.psi(e, p) if self._is_level(name) else self.loss.weighted_square(e, p) - 1
        return news * self._slope(name, link, f, p)

    def information(self, name: str, link: Link, f: Value, p: Names) -> Value:
        return (1 if self._is_level(name) else 2) * self._slope(name, link, f, p) ** 2
