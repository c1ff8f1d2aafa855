"""A composite written from outside the library. docs/architecture.md shows it."""

from dataclasses import dataclass, replace

from skqsd._estimators.estimator import Estimator
from skqsd._fitted.base import Composite, Failure


class FittedShift(Composite):
    def filter(self, rows):
        filtered = self.main.filter(rows)
        return replace(filtered, law=filtered.law.shifted(self.estimator.by))

    def ahead(self, future, sampling):
        return self.main.ahead(future, sampling).shifted(self.estimator.by)


@dataclass(eq=False, repr=False)
class Shift(Estimator):
    """A model whose predictive law is moved by a constant."""

    model: Estimator
    by: float = 0.0

    def fit_one(self, rows):
        outcome = next(self.model.fit_many(rows, [rows.whole]))
        failed = isinstance(outcome, Failure)
        return outcome if failed else FittedShift(estimator=self, parts={"model": outcome})
