"""A model's samples on the spans of a store, one at a time or as one array."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._rows.design import Design
from .._rows.store import Rows, Span
from .setup import Sample, Setup


class Samples(Sequence[Sample]):
    """A model's sample on each span of a store.

    One is made only when it is asked for, so that an error counts as the failure of that fit.
    `design` is the one that all share, but for their names, if there are no covariates or classes.
    """

    def __init__(
        self, setup: Setup, rows: Rows, spans: Sequence[Span], design: Design | None = None
    ) -> None:
        self.setup, self.rows, self.spans, self.design = setup, rows, spans, design

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, k: Any) -> Any:
        rows = self.rows.cut(self.spans[k])
        if self.design is None:
            sample = self.setup.sample(rows)
            if not sample.design.columns and sample.design.classes is None:
                self.design = sample.design
            return sample
        design = self.design_of(k)
        return Sample.of(design, design.block(rows, self.setup.model.support), rows)

    def design_of(self, k: int) -> Design:
        assert self.design is not None
        if (columns := self.spans[k].columns) is None:
            return self.design
        labels = tuple(map(self.rows.table.label, columns))
        return replace(self.design, labels=labels, name=labels[0])

    def column(self, span: Span) -> int:
        """Return where the store has a span's series. There must be a shared design."""
        return span.columns[0] if span.columns else self.design.needs.series[0]  # type: ignore[union-attr]

    def detached(self, which: Sequence[int]) -> "Samples":
        """Return some of the samples, with nothing of the user's data but their series."""
        spans = [self.spans[k] for k in which]
        return Samples(self.setup, self.rows.kept({*map(self.column, spans)}), spans, self.design)


def series_on(rows: Rows, spans: Sequence[Span], column: int) -> np.ndarray:
    """Return the series on spans of one length, as the rows of an array. Text becomes NaN.

    `column` is the series of a span that names none.
    """
    n = spans[0].stop - spans[0].start

    def numbers(j: int) -> np.ndarray:
        table, at = rows.holder(j)
        values = table.numbers_if_any(at)
        return np.full(rows.n, np.nan) if values is None else values

    if spans[0].columns is None:
        starts = [span.start for span in spans]
        if (np.diff(starts) == n).all():  # as in a long frame, which then needs no copy
            return numbers(column)[starts[0] : starts[-1] + n].reshape(-1, n)
        return sliding_window_view(numbers(column), n)[starts]
    return np.array([numbers(own[0])[start:stop] for start, stop, own in spans])  # type: ignore[index]
