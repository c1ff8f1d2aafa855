"""Where the parameters may lie: a box, cut by linear constraints."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

ROUNDING = 1e-14  # a constraint that is broken by less counts as met
_FEASIBLE = 1e-9  # how far outside the exact projection may land by rounding
_TOUCHING = 1e-11  # and one that is met by less holds the parameters


class Region(NamedTuple):
    box: np.ndarray  # the lower bounds, then the upper ones
    constraints: np.ndarray  # a row (c, d) demands c @ theta + d >= 0

    def slack(self, theta: np.ndarray) -> np.ndarray:
        """Return each constraint's slack. The point and the region may have a leading axis."""
        return (self.constraints[..., :-1] @ theta[..., None])[..., 0] + self.constraints[..., -1]

    def least_slack(self, theta: np.ndarray) -> float:
        if not len(self.constraints):
            return math.inf
        return float(min(self.constraints.dot([*theta.tolist(), 1.0]).tolist()))

    def project(self, theta: np.ndarray) -> np.ndarray:
        """Return a point of the region near `theta`, if the region has any."""
        theta = np.minimum(np.maximum(theta, self.box[0]), self.box[1])
        if self.least_slack(theta) >= -ROUNDING:
            return theta
        nearest = self.nearest(theta)
        return theta if nearest is None else nearest

    def nearest(self, theta: np.ndarray) -> np.ndarray | None:
        """Return the point nearest to `theta`, or None if the region is empty.

        This is Lawson and Hanson's least-distance programme.
        """
        lacking = np.concatenate([self.box[0] - theta, theta - self.box[1], -self.slack(theta)])
        if (lacking <= 0).all():
            return theta
        identity = np.eye(len(theta))
        normals = np.concatenate([identity, -identity, self.constraints[:, :-1]])
        if not len(table := np.column_stack([normals, lacking])[np.isfinite(lacking)]):
            return theta
        table /= np.linalg.norm(table, axis=1, keepdims=True)
        unit = np.eye(len(theta) + 1)[-1]
        residual = table.T @ optimize.nnls(table.T, unit, maxiter=100 * len(table))[0] - unit
        if residual[-1] >= 0 or (self.box[0] > self.box[1]).any():
            return None
        point = (theta - residual[:-1] / residual[-1]).clip(*self.box)
        return point if self.slack(point).min(initial=0.0) > -_FEASIBLE else None

    def touching(self, theta: np.ndarray, names: Sequence[str]) -> tuple[str, ...]:
        """Return the names of the parameters that a bound or a constraint holds."""
        each = zip(theta.tolist(), *self.box.tolist(), strict=True)
        held: Any = [x <= low or x >= high for x, low, high in each]
        if self.least_slack(theta) < _TOUCHING:
            held |= self.constraints[self.slack(theta) < _TOUCHING, :-1].any(axis=0)
        return tuple(itertools.compress(names, held))


def region_of(box: np.ndarray, constraints: np.ndarray) -> Region:
    """Return a region. A constraint on one parameter becomes a bound, which is met exactly."""
    if all(len(row) - row.count(0.0) > 1 for row in constraints[:, :-1].tolist()):
        return Region(box, constraints)
    box, involved = box.copy(), np.count_nonzero(constraints[:, :-1], axis=1)
    for constraint in constraints[involved == 1]:
        i = int(np.flatnonzero(constraint)[0])
        end = 0.0 - constraint[-1] / constraint[i]
        if constraint[i] > 0:
            box[0, i] = max(box[0, i], end)
        else:
            box[1, i] = min(box[1, i], end)
    return Region(box, constraints[involved > 1])
