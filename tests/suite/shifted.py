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

    def fit_many(self, rows, spans, previous=None, stride=1):
        template = self.unfitted()
        for outcome in self.model.fit_many(rows, spans, previous and previous.main, stride):
            failed = isinstance(outcome, Failure)
            yield outcome if failed else FittedShift(estimator=template, parts={"model": outcome})
