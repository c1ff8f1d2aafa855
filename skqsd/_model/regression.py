"""`mean_exog` for any recursion: a regression whose error is the model."""

import copy
from dataclasses import replace
from typing import Any, cast

from .._densities.base import Density, level_parameters, override
from .._densities.binary_links import Logit
from .._recursions.base import Effect, Path, Recursion, Row
from .._recursions.capabilities import LongRun, MeanEffect, SearchHints
from .._recursions.effects import Additive, Multiplicative, OnIndex
from .._recursions.linear import Binary
from .._trace.graph import Value, lift, parameter
from .._trace.graph import row as data_row
from .._trace.parameters import Names, Param
from .._utils.frozen import Frozen
from .observation import Observation

_TAILS = (("quantile", 1.0), ("shortfall", 1.0))


class Regression(Frozen):
    """Runs a recursion on the series less the covariates' effect, and adds that to its law.

    Every attribute that is not defined here is taken from the `inner` recursion.
    """

    inner: Recursion
    form: Additive  # how the effect acts on a mean
    law: Density | None
    # The law's parameters that the effect acts on, each with the multiple of it that it gets.
    moved: tuple[tuple[str, float], ...]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "inner":
            raise AttributeError(name)
        return getattr(self.inner, name)

    def _without(self, row: Row) -> Row:
        """Return the row as the inner recursion sees it. The two share their lags and fills."""
        bare = copy.copy(row)
        if self.law is None or not self.inner.target.is_probability:  # an event stays an event
            bare.y = self.form.apply(row.y, -row.mean_x)
            bare._conditional_mean = lambda: self.form.apply(row._conditional_mean(), -row.mean_x)
        return bare

    def _symbolic(self) -> tuple[Names, Row, Names]:
        return Names(lambda name: data_row(f"any:{name}")), Row(lambda: 0.0), Names(parameter)

    def parameters(self) -> dict[str, Param]:
        """Return the inner ones, and the law's constant parameters that the effect acts on."""
        theirs = {} if self.law is None else self.law.parameters()
        moving = self.inner.observe(*self._symbolic())
        constant = {n: theirs[n] for n, _ in self.moved if n in theirs and n not in moving}
        return constant | self.inner.parameters()

    def step(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return self.inner.step(s, self._without(row), p)

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        moving = self.inner.observe(s, self._without(row), p)
        known = override(p, **moving)
        names = {*moving, *(() if self.law is None else self.law.parameters())}
        form = Additive() if self.law == getattr(self.form, "link", False) else self.form
        return moving | {
            n: form.apply(known[n], k * row.mean_x) for n, k in self.moved if n in names
        }

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        """Return the paths. One that is the mean, or a parameter of the law, has the effect."""
        bare = self._without(row)
        before, after = self.inner.observe(s, bare, p), self.observe(s, row, p)
        swap = {lift(value): after[name] for name, value in before.items()}
        if self.law is not None:
            means = [self.law.mean(override(p, **moving)) for moving in (before, after)]
            swap.setdefault(lift(means[0]), means[1])
        return {
            name: path._replace(value=swap.get(lift(path.value), path.value))
            for name, path in self.inner.paths(s, bare, p).items()
        }

    def moment(self, s: Names, row: Row, p: Names) -> tuple[Value, Value] | None:
        return self.inner.moment(s, self._without(row), p)

    def effects(self) -> dict[str, Effect]:
        """Let the covariates be centred, if a parameter can absorb their means.

        Uncentred, a covariate far from 0 such as the year makes the search slow and unstable.
        """
        own, level = self.inner.effects(), getattr(self.inner, "proportional_to", None)
        intercept = level or (own["x"].intercept if "x" in own else None)
        exact, power = level is not None, self.form.power
        return own | {"mean_x": Effect(intercept, exact=exact, unit=lambda p, scale: scale**power)}

    def search(self) -> SearchHints:
        symbols = self._symbolic()
        first, own = (next(iter(r.paths(*symbols).values())).value for r in (self, self.inner))
        effect = MeanEffect(self.form, in_first=lift(first) is not lift(own))
        return replace(self.inner.search(), mean_effect=effect)

    def long_run(self) -> LongRun:
        """Keep the closed forms under an added effect, and only that of the mean under a factor."""
        known = self.inner.long_run()
        if type(self.form) is Additive:
            return known
        linear = known.closed_form != "none" and isinstance(self.form, Multiplicative)
        return replace(known, closed_form="mean" if linear else "none")


class Exposure(Regression):
    """Treats exp(effect) as an exposure, for a recursion of counts that can take one.

    `inner` is that recursion with ``exposed=True``, and `plain` as the user set it.
    """

    plain: Recursion

    def _without(self, row: Row) -> Row:
        bare = copy.copy(row)
        given = row.offset if self.plain == self.inner else 1.0
        bare.offset = Multiplicative().apply(given, row.mean_x)
        return bare

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        """Return the paths. The mean has the effect, and so has the mean per unit of exposure."""
        paths, per_unit = self.inner.paths(s, self._without(row), p), {}
        if self.plain == self.inner and "mean" in (law := self.observe(s, row, p)):
            bare = replace(self.inner, **{"exposed": False}).observe(s, row, p)  # type: ignore[arg-type]
            per_unit[lift(bare.get("mean", 0.0))] = law["mean"] / row.offset
        return {
            name: paths[name]._replace(value=per_unit.get(lift(path.value), paths[name].value))
            for name, path in self.plain.paths(s, row, p).items()
        }


def with_mean_effect(recursion: Recursion, observation: Observation | Density) -> Recursion:
    """Return a recursion that reads `Row.mean_x`, in the way that suits the kind of series."""
    if "mean_x" in recursion.effects():
        return recursion
    law = observation if isinstance(observation, Density) else observation.law
    return cast(Recursion, _regression(recursion, law))


def _regression(recursion: Recursion, law: Density | None) -> Regression:
    if law is None:
        return Regression(recursion, Additive(), None, _TAILS)
    if isinstance(recursion, Binary):
        name = "index" if recursion.direct else "mean"
        return Regression(recursion, OnIndex(recursion.link), law, ((name, 1.0),))
    support = law.support
    form: Additive = OnIndex(Logit()) if support.high == 1 else Multiplicative()
    if support.discrete and support.low == 0 and hasattr(recursion, "exposed"):
        exposed = replace(recursion, **{"exposed": True})  # type: ignore[arg-type]
        return Exposure(exposed, form, law, (), recursion)
    form = form if support.low == 0 else Additive()
    moved = level_parameters(law)
    if not moved or (support.discrete and support.low < 0):
        raise ValueError(
            "mean_exog needs a law of real values, positive values, counts or shares that has a "
            f"parameter `mean` or a location. This one has {list(law.parameters())}, and each "
            f"value is {support.description}. Pass the covariates as exog."
        )
    return Regression(recursion, form, law, tuple(moved.items()))
