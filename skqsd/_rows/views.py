"""Tables derived from the user's: views of some rows or columns, and stored copies."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.lazy import cached_property
from .table import Table, as_text, take


class Layout(NamedTuple):
    """A table's names and shape, without its data."""

    argument: str
    name: Hashable
    is_vector: bool
    labels: list[Hashable] | None
    shape: tuple[int, ...]

    @classmethod
    def of(cls, table: Table) -> "Layout":
        return cls(table.argument, table.name, table.is_vector, table.labels, table.shape)


class _Derived(Table):
    """A table that takes its names from another, and wraps no frame."""

    def __init__(self, like: Table | Layout, n: int) -> None:
        self.argument, self.name, self.is_vector = like.argument, like.name, like.is_vector
        self.labels, self.shape = like.labels, (n, like.shape[1])
        self._frame, self._converted = None, {}

    @property
    def is_numeric(self) -> bool:
        return False

    @property
    def kinds(self) -> list[str]:  # type: ignore[override]
        return [self.raw(j).dtype.kind if self.has(j) else "f" for j in range(self.shape[1])]


class Part(_Derived):
    """A view of some rows and columns of a table. Views share the table's converted columns.

    `columns` gives the position in the whole of each column that can be read. `labels` names the
    part's columns, if they are not the whole's.
    """

    def __init__(
        self,
        whole: Table,
        rows: slice | np.ndarray = slice(None),
        columns: Mapping[int, int] | None = None,
        labels: Sequence[Hashable] | None = None,
    ) -> None:
        n = len(range(whole.shape[0])[rows]) if isinstance(rows, slice) else len(rows)
        super().__init__(whole, n)
        self._whole, self._rows, self._columns = whole, rows, columns
        if labels is not None:
            self.labels, self.shape, self.is_vector = list(labels), (n, len(labels)), False

    def _at(self, j: int) -> int:
        return j if self._columns is None else self._columns[j]

    def has(self, j: int) -> bool:
        return (self._columns is None or j in self._columns) and self._whole.has(self._at(j))

    @cached_property
    def index(self) -> pd.Index | None:  # type: ignore[override]
        return None if self._whole.index is None else self._whole.index[self._rows]

    def raw(self, j: int) -> np.ndarray:
        if self._columns is not None and j not in self._columns:
            return np.full(self.shape[0], np.nan)
        return self._whole.raw(self._at(j))[self._rows]

    def cells(self, j: int) -> pd.Index:
        return self._whole.cells(self._at(j))[self._rows]

    def is_categorical(self, j: int) -> bool:
        return self._whole.is_categorical(self._at(j))

    def _convert(self, j: int) -> np.ndarray:
        # Rows that are only put in another order would keep a second copy of the column.
        is_view = isinstance(self._rows, slice) or self.shape[0] < self._whole.shape[0]
        values = self._whole.numbers_if_any(self._at(j)) if is_view and self.has(j) else None
        # If the whole column is not numeric, these rows still may be.
        return super()._convert(j) if values is None else values[self._rows]

    @cached_property
    def _sliceable(self) -> Any:
        data = take(self._whole.sliceable(), self._rows)
        if self.labels is None or self.labels is self._whole.labels:
            return data
        own = [j for j in range(self.shape[1]) if self.has(j)]
        frame, names = pd.DataFrame(data), [self._whole.label(self._at(j)) for j in own]
        frame = frame.set_axis([0], axis=1) if self._whole.is_vector else frame
        return frame[names].set_axis(pd.Index([self.labels[j] for j in own]), axis=1)

    def sliceable(self) -> Any:
        return self._sliceable

    def like_the_original(self, frame: Any) -> Any:
        return self._whole.like_the_original(frame)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only these rows, so that a worker is not sent the whole table."""
        if all(map(self.has, range(self.shape[1]))):
            return Table, (self.like_the_original(self.sliceable()), self.argument)
        columns = {j: to_keep(self, j, True) for j in range(self.shape[1]) if self.has(j)}
        return Kept, (Layout.of(self), columns, self.shape[0])


class Overwritten(Part):
    """A view of a table with some cells replaced. `values` is {column: (mask, value)}."""

    def __init__(
        self,
        whole: Table,
        rows: slice | np.ndarray,
        values: Mapping[int, tuple[np.ndarray | bool, float]],
    ) -> None:
        super().__init__(whole, rows)
        self._values = values

    def raw(self, j: int) -> np.ndarray:
        raw = super().raw(j)
        if j not in self._values:
            return raw
        return np.where(*self._values[j], raw if raw.dtype.kind in "fiub" else raw.astype(object))

    def _convert(self, j: int) -> np.ndarray:
        return Table._convert(self, j) if j in self._values else super()._convert(j)

    def sliceable(self) -> Any:
        data = super().sliceable()
        if self.is_vector:
            return pd.Series(self.raw(0), self.index, name=self.name)
        frame = pd.DataFrame(data).copy()
        for j in self._values:
            frame.isetitem(j, self.raw(j))
        return frame if isinstance(data, pd.DataFrame) else frame.to_numpy()


class Kept(_Derived):
    """Some columns of a table, by position, in arrays that the user's data no longer share.

    A column holds floats, or else objects that are text, numbers or None.
    """

    def __init__(self, like: Table | Layout, columns: Mapping[int, np.ndarray], n: int) -> None:
        super().__init__(like, n)
        self.columns, self.n, self.index = columns, n, None
        self._converted = {j: own for j, own in columns.items() if own.dtype.kind == "f"}

    like = property(Layout.of)  # its constructor's argument, as it is saved

    def has(self, j: int) -> bool:
        return j in self.columns

    def raw(self, j: int) -> np.ndarray:
        if j not in self.columns:
            raise ValueError(
                f"The {self.describe(j)} was not used in the fit, so its rows were not kept. If "
                "the choice of columns has changed, call `fit`."
            )
        return self.columns[j]

    def sliceable(self) -> Any:
        frame = pd.DataFrame({self.label(j): self.columns[j] for j in sorted(self.columns)})
        return frame.iloc[:, 0].rename(self.name) if self.is_vector else frame


def with_labels(table: Table) -> Table:
    """Return a table whose columns have names, which are their positions if they had none."""
    if table.labels is not None:
        return table
    labels = range(table.shape[1]) if table.name is None else [table.name]
    return Part(table, slice(None), {j: j for j in range(table.shape[1])}, labels)


def to_keep(table: Table, j: int, as_labels: bool) -> np.ndarray:
    """Return a column as `Kept` holds it. With `as_labels`, text such as "1" stays text.

    Otherwise no model can use text, so only the fact that it was text is kept.
    """
    if not as_labels or table.raw(j).dtype.kind in "fiub":
        if (values := table.numbers_if_any(j)) is not None:
            return values
    if not as_labels and table.raw(j).dtype.kind == "M":
        return table.raw(j).copy()
    positions, labels = pd.factorize(table.raw(j))
    cells = [x if isinstance(x, int | float) else as_text(x) for x in labels]
    if not as_labels:
        numbers = pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce").tolist()
        cells = [x if x == x else "text" for x in numbers]
    return np.array([*cells, None], object)[positions]
