"""A book that takes its scale from the joint law, and its tails from its own returns."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, Self

import numpy as np

from .._dependence.laws import JointLaws, Moments
from .._laws.base import Law
from .._laws.paths import Sampling
from .._laws.serial import SerialPaths
from .._rows.store import Rows
from . import lattice
from .book import Book
from .calibration import Calibration, laws_of
from .joint import Joint


class CalibratedBook(Book):
    """A `Book` under ``tails="fitted"``. Its mean is 0."""

    calibration: Calibration
    past: tuple[Moments, ...] = ()  # of all the rows that the filter has seen

    @classmethod
    def of(cls, estimator: Any, joint: Joint, training: Rows, **fields: Any) -> Self:
        book = super().of(estimator, joint, training, calibration=None, **fields)
        inputs, market = joint.inputs, book.market(training)
        units = market.units[book._has_a_fit, -1]
        returns = market.returns.kept(inputs.columns, inputs.labels)
        about = partial(joint.moments, returns), joint.dependence, units, estimator.tail_model
        return replace(book, calibration=Calibration(*about))

    def after(self, rows: Rows) -> Self:
        market = self.market(rows)
        moments = self.joint.moments(market.returns)
        joint = self.joint.after(market.returns, moments)
        return replace(self, parts={"model": joint}, last=market.last, past=(*self.past, moments))

    def _history(self, *later: Moments) -> Moments:
        return Moments(*np.concatenate([*self.past, *later], axis=2))

    def law_on(self, held: np.ndarray, laws: JointLaws, exposures: np.ndarray) -> Law:
        (holdings, which), variances = _distinct(held), laws.of_sum(exposures).var()
        shapes = np.zeros((n := len(which), 2))
        for k, tails in enumerate(self.calibration.tails(holdings, self._history(laws.moments))):
            at = which == k
            variances[at] *= tails.variances[-n - 1 : -1][at]
            shapes[at] = tails.shape
        return laws_of(variances, shapes)

    def _size(self, holdings: np.ndarray, exposures: np.ndarray) -> Any:
        """Return by how much prices have scaled some holdings since they were calibrated."""
        return np.abs(exposures).sum(axis=0) / np.abs(holdings * self.calibration.units).sum()

    def ahead(self, future: Rows, sampling: Sampling) -> SerialPaths:
        holdings, exposures = self.held_next(future)
        self.joint.dependence.check_known(exposures[:, None] != 0)
        patterns, steps = np.unique(self.joint.is_open(future), axis=1, return_inverse=True)
        if not holdings.any():  # any other holdings lend their law, at the size 0
            holdings = exposures = np.eye(len(holdings))[0]
            patterns[:] = False
        covariance, traded = self.joint.next_covariance(future), exposures[:, None] * patterns
        parts = traded * (covariance @ traded)  # of the variance, by position and pattern
        whole, size = exposures @ covariance @ exposures, self._size(holdings, exposures)
        (tails,) = self.calibration.tails(holdings[None], self._history())
        dynamics = self.calibration.dynamics(holdings, tails)
        sizes = size * np.sqrt(parts.sum(axis=0) / whole)[steps]
        variance = tails.variances[-1] * whole / size**2
        if self.inputs.lags and patterns.any():  # only the margins know what covariates will do
            own = dynamics.ahead(variance, np.ones(future.n), sampling).var()
            sizes = size * np.sqrt(super().ahead(future, sampling).var() / whole * own[0] / own)
        law = dynamics.ahead(variance, sizes, sampling)
        asked = steps if future.given is None else steps[future.given]
        law.doubts, law.parts = self.stale(future), parts[:, asked].sum(axis=1)
        return law

    def on_a_lattice(
        self, rows: Rows, origins: np.ndarray, horizon: int, sampling: Sampling, summed: bool
    ) -> Iterator[Any] | None:
        if self.joint.opening is not None or self.inputs.lags:  # the steps differ by origin
            return None
        rows = rows.between(0, int(origins[-1]) + horizon)
        market = self.market(rows)
        (holdings, which), units = _distinct(self.held(market)), market.units[self._has_a_fit]
        variances, changes = self.filter(rows).law.var()[origins], self.changes(market)
        every, which = self.held_of_all(market), which[origins]
        if np.isnan(variances).any():  # `outlooks` says why
            return None

        def forecasts(at: np.ndarray, held: np.ndarray) -> Iterator[Any]:
            y = changes.earned(
                every[:, origins[at[:1]]], summed and self.estimator.shares is not None
            )
            is_flat, held = not held.any(), held if held.any() else np.eye(len(held))[0]
            (tails,) = self.calibration.tails(held[None], self.calibration.training)
            dynamics = self.calibration.dynamics(held, tails)
            sizes = self._size(held, np.nan_to_num(held[:, None] * units[:, origins[at]]))
            unit = dynamics.process.units.scale**2
            states = np.ones(len(at)) if is_flat else variances[at] / sizes**2 / unit

            def law_at(state: float) -> SerialPaths:
                return dynamics.ahead(state * unit, np.full(horizon, 1.0 - is_flat), sampling)

            for some, own in lattice.forecasts(law_at, states, y, origins[at], summed):
                yield at[some], own._replace(variances=own.variances * sizes[some, None] ** 2)

        holdings = np.vstack([holdings, np.zeros(len(units))])  # the last is for a flat book
        each = (forecasts(np.flatnonzero(which == k), holdings[k]) for k in np.unique(which))
        return chain.from_iterable(each)


def _distinct(held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct holdings on some rows, and which each row has; -1 if it has none."""
    is_held, which = np.abs(held).sum(axis=0) > 0, np.full(held.shape[1], -1)
    holdings, which[is_held] = np.unique(held.T[is_held], axis=0, return_inverse=True)
    return holdings, which
