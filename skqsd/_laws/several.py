"""The laws of several series, whose methods give one result for all."""

import contextlib
import copy
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial, partialmethod
from operator import itemgetter, methodcaller
from typing import Any, Self

import numpy as np
import pandas as pd

from .._utils.checks import whole
from .._utils.several import Arrangement, OnDemand, for_each, generators, keyed, stack
from .._utils.statistics import as_generator
from .base import Copyable, Law, check_draws
from .paths import PathLaw
from .tables import cohort_frame, forecast_frame, where_known

_SIMULATED_TOGETHER, _MOST_TOGETHER = 32, 2048  # series


class SeriesLaws(Copyable):
    """One law for each row of each series, with the methods of a model's `predict_dist`.

    Results are shaped like a panel's `predict`. An argument is a number, or has that shape too.
    ``laws[name]`` is one series' own.
    """

    def __init__(self, laws: Mapping[Hashable, Law], arrangement: Arrangement) -> None:
        self._laws, self._arrangement = laws, arrangement

    def __getitem__(self, name: Hashable) -> Law:
        return self._laws[name]

    def __len__(self) -> int:
        return len(self._arrangement.index)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self._laws):,} series on {len(self):,} rows>"

    def _each(self, method: str, *arguments: Any) -> Any:
        parts = [self._arrangement.scatter(argument) for argument in arguments]
        results = {}
        for name, law in self._laws.items():
            results[name] = getattr(law, method)(*(part(name) for part in parts))
        return self._arrangement.gather(results)

    mean = partialmethod(_each, "mean")
    var = partialmethod(_each, "var")
    std = partialmethod(_each, "std")
    logpdf = logpmf = partialmethod(_each, "logpdf")
    pdf = pmf = partialmethod(_each, "pdf")
    cdf = partialmethod(_each, "cdf")
    crps = partialmethod(_each, "crps")
    ppf = partialmethod(_each, "ppf")
    expected_shortfall = partialmethod(_each, "expected_shortfall")

    def rvs(self, random_state: Any = None) -> Any:
        own = generators(as_generator(random_state))
        laws = self._laws.items()
        return self._arrangement.gather({name: law.rvs(None, own(name)) for name, law in laws})


class SeriesPaths(SeriesLaws):
    """The laws of several series' rows ahead. Results are Series, indexed as `forecast` is.

    `makers` make a series' law anew when it is asked for, so that only its own paths are held.
    `names` lists all the series, in the order of the last axis of `paths`. Each series' steps have
    their `labels`, and setting `index` gives all series the same.
    """

    summed = False
    keys: Sequence[Hashable] = ()  # the names of the index levels that name a series
    time: Hashable = None  # and of that of the dates
    # Series that can be forecast together, with what makes the law of some of them.
    cohorts: Sequence[tuple[list[Hashable], Callable[[Sequence[Hashable]], PathLaw]]] = ()

    def __init__(
        self,
        makers: Mapping[Hashable, Callable[[], PathLaw]],
        names: Sequence[Hashable],
        labels: Mapping[Hashable, pd.Index] | None = None,
    ) -> None:
        self.makers, self._names, self.labels = makers, names, labels or {}
        self.index: Any = next(iter(self.labels.values()), None)

    def __getitem__(self, name: Hashable) -> PathLaw:
        law = self.makers[name]()
        law = law.cumulative() if self.summed else law
        law.index = self.labels.get(name, self.index)
        law.made_by = itemgetter(name), (self,)
        return law

    def by_series(self) -> Mapping[Hashable, PathLaw]:
        return OnDemand(self.makers, self.__getitem__)

    _laws = property(by_series)  # type: ignore[assignment]

    @property
    def _arrangement(self) -> Arrangement:  # type: ignore[override]
        labels = {name: self.labels.get(name, self.index) for name in self.makers}
        index = self._named(stack({n: pd.Series(0.0, own) for n, own in labels.items()})).index
        steps = len(index) // len(labels)
        rows = {name: slice(k * steps, (k + 1) * steps) for k, name in enumerate(labels)}
        return Arrangement(index, rows)

    def cumulative(self) -> Self:
        laws = copy.copy(self)
        laws.summed, laws.made_by = True, (methodcaller("cumulative"), (self,))
        return laws

    def with_makers(self, makers: Mapping[Hashable, Callable[[], PathLaw]]) -> Self:
        """Return other laws of the same steps. `paths` draws none but the series here."""
        laws = copy.copy(self)
        laws.makers, laws.cohorts = makers, ()
        return laws

    def some_steps(self, steps: np.ndarray) -> "SeriesPaths":
        makers = self.makers.items()
        some = {name: partial(_some_steps, make, steps) for name, make in makers}
        return SeriesPaths(some, self._names)

    def frames(self, make: Callable[[PathLaw], pd.DataFrame]) -> pd.DataFrame:
        frames = for_each(self.makers, lambda name: make(self[name]), "be forecast")
        return self._named(stack(frames))

    def _named(self, table: Any) -> Any:
        if self.time is not None:
            table = table.rename_axis([*table.index.names[:-1], self.time])
        return keyed(table, self.keys)

    def forecast(self, levels: np.ndarray) -> pd.DataFrame:
        """Return the output of `forecast`. Cohorts give their moments, and one step's tails."""
        frames: list[pd.DataFrame] = []
        for names, make in () if len(levels) and len(self.index) > 1 else self.cohorts:
            with contextlib.suppress(ValueError):  # each series will then say what is wrong
                frames += self._in_chunks(names, make, levels)
        done = {name for frame in frames for name in frame.index.droplevel(-1).unique()}
        rest = [name for name in self.makers if name not in done]
        one = partial(where_known, partial(forecast_frame, levels=levels))
        if alone := for_each(rest, lambda name: one(self[name]), "be forecast", len(done)):
            frames.append(stack(alone))
        if not done:
            return self._named(frames[-1])
        frame = pd.concat(frames)
        places = pd.Index(list(self.makers)).get_indexer(frame.index.droplevel(-1))
        return self._named(frame.take(places.argsort(kind="stable")))

    def _in_chunks(
        self, names: list[Hashable], make: Any, levels: np.ndarray
    ) -> Iterator[pd.DataFrame]:
        size = _SIMULATED_TOGETHER
        while chunk := names[:size]:
            law, names = make(chunk), names[size:]
            law = law.cumulative() if self.summed else law
            law.index = self.labels[chunk[0]]
            yield cohort_frame(law, levels, chunk)
            size = size if law.is_simulated else _MOST_TOGETHER

    def paths(self, n: int, random_state: Any = None) -> np.ndarray:
        """Draw n paths of every series, as (n, steps, series). One without a fit has NaN."""
        shape = whole("n_paths", n, 1), len(self.index), len(self._names)
        check_draws(n_paths=n, steps=shape[1], series=shape[2])
        drawn, paths = self._draw(n, as_generator(random_state)), np.full(shape, np.nan)
        for j, name in enumerate(self._names):
            paths[:, :, j] = drawn.get(name, np.nan)
        return paths

    def draw_with_states(self, n: int, generator: np.random.Generator) -> tuple[np.ndarray, Any]:
        raise ValueError("paths=True needs one model. Simulate each series' own model apart.")

    def _draw(self, n: int, generator: np.random.Generator) -> Mapping[Hashable, np.ndarray]:
        own = generators(generator)
        return for_each(self.makers, lambda name: self[name].paths(n, own(name)), "be simulated")

    def rvs(self, random_state: Any = None) -> Any:
        drawn = self._draw(1, as_generator(random_state))
        return self._arrangement.gather({name: own[0] for name, own in drawn.items()})


def _some_steps(make: Callable[[], PathLaw], steps: np.ndarray) -> PathLaw:
    return make().some_steps(steps)
