from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from .._fitted.base import Failure, trouble
from .._fitted.timeline import Timeline
from .._fitted.walked import Walked
from .._rows.history import History, divided
from .._rows.reading import Reader
from .._rows.schedule import Schedule
from .._rows.store import Rows
from .._utils.checks import real
from .._utils.notices import Code, Collected, finding
from .._utils.parallel import run_in_batches
from .estimator import Estimator, holding
from .panel.estimator import Panel, as_panel


@dataclass(eq=False, repr=False)
class WalkForward(Estimator):
    """Give later pipeline steps a model's filtered paths, each row's from an earlier fit.

    A model's own `fit_transform` uses parameters estimated on all the training rows, so a later
    step trains on better features than it will ever be given again. Here each training row's
    features come from a fit that ended before it, and new rows' from the last fit. The other
    methods are that fit's, and take new rows only. `refit` estimates only that fit again, and a
    revision of the training rows makes all the fits again.

    Parameters
    ----------
    estimator : skqsd estimator
        It takes its series from X; y belongs to the later steps.
    window : int
        The number of rows in the first fit, and in every one unless `expanding`.
    expanding : bool, default=True
    refit_every : int, default=50
        The number of rows between fits.
    fill_value : float, default=nan
        The features of the first `window` rows, which no fit precedes.
    n_jobs : int, optional

    Examples
    --------
    >>> from skqsd import GARCH, WalkForward, datasets
    >>> features = WalkForward(GARCH(), window=1000, refit_every=500)
    >>> features.fit_transform(datasets.load_sp500()).shape
    (5030, 1)
    """

    estimator: Any
    window: int
    _: KW_ONLY
    expanding: bool = True
    refit_every: int = 50
    fill_value: float = np.nan
    n_jobs: int | None = None

    def reader(self) -> Reader:
        if not isinstance(self.estimator, Estimator):
            kind = type(self.estimator).__name__
            raise TypeError(f"estimator must be a skqsd model or composite; got {kind}.")
        return self.estimator.reader()._replace(reads_y=False)

    def fit_one(self, rows: Rows) -> Walked:
        schedule = Schedule.checked(rows.n, self.window, self.expanding, self.refit_every)
        fill = np.nan if self.fill_value != self.fill_value else real("fill_value", self.fill_value)
        spans = [schedule.span(stop) for stop in (*schedule.stops, rows.n)]
        fit, size = partial(self.estimator.fit_many, rows), self.estimator.batch_size
        outcomes = run_in_batches(fit, spans, size, self.n_jobs, None, "Windows")
        good: Any = None  # the last fit that converged, with its span
        failures, tables = [], {}
        with Collected() as findings:
            for span, outcome in zip(spans, outcomes, strict=True):
                if why := trouble(outcome):
                    failures.append(why)
                else:
                    good = outcome, span
                if good is not None and (origins := schedule.origins(span.stop)):
                    filtered = good[0].filter(rows.between(good[1].start, origins.stop))
                    tables[origins] = np.asarray(filtered.taken(slice(-len(origins), None)).table())
        last, span = good or (outcome, span)
        if isinstance(last, Failure):
            raise ValueError(f"No window could be fitted. The last failed with {last}")
        features = np.full((rows.n, len(last.outputs)), fill)
        for origins, table in tables.items():
            features[origins.start : origins.stop] = table
        if failures:
            effect = "The last good parameters, or else fill_value, carry them. The first:"
            counts = {"count": len(failures), "total": len(spans)}
            findings.append(finding(Code.WINDOWS_FAILED, effect=effect, why=failures[0], **counts))
        return Walked(
            estimator=self,
            own_findings=tuple(findings),
            parts={"model": last},
            stored=rows.kept(last.inputs.columns, last.inputs.labels),
            features=features,
            window=span[:2],
        )

    @property
    def estimator_(self) -> Any:
        """The fit on the last window, which serves new rows."""
        walked, history = self._fitted.start, self._fitted.history
        earlier, training, added = divided(history.seen, *walked.window)
        own = History(history.reader, walked.inputs, training, None, added, earlier)
        if isinstance(model := walked.main.estimator, Panel):
            return as_panel(clone(model), Timeline(walked.main, own))
        return holding(Timeline(walked.main, own))

    def summary(self, *arguments: Any, **options: Any) -> Any:
        """Return the summary of `estimator_`."""
        return self.estimator_.summary(*arguments, **options)

    @property
    def features_(self) -> np.ndarray:
        """The features of all the rows seen."""
        return np.asarray(self._fitted.start.filter(self._fitted.history.seen).table())
