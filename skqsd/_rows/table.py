"""Arrays, lists and data frames, read by column so that unused columns can hold anything."""

import datetime
import re
from collections.abc import Hashable, Sequence
from itertools import compress
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from .._utils.checks import listing
from .._utils.lazy import cached_property
from .._utils.several import number_of

_LARGEST = 1e150  # whose square is still a number
# Text such as 1,25 or 5%.
_NUMBER_LIKE = re.compile(r"\D{0,2}(\d{1,4}[.,;'])+\d+\D{0,2}|\D{0,2}\d{1,4}\D{0,2}")


class Table:
    """The columns of `X` or `y`, unconverted.

    A frame has `labels`, and a single series may have a `name`. `is_vector` says that the input had
    one dimension.
    """

    def __init__(self, data: Any, argument: str = "X") -> None:
        self.argument, self.is_vector = argument, False
        self.labels: list[Hashable] | None = None
        self.index: pd.Index | None = None
        self.name: Hashable = None
        self._frame: Any = None
        self._converted: dict[int, np.ndarray | None] = {}
        if isinstance(data, pd.DataFrame):
            self._frame, self.labels, self.index = data, data.columns.tolist(), data.index
            self.shape = data.shape
        elif isinstance(data, pd.Series):
            self._array, self.name, self.index = _from_pandas(data)[:, None], data.name, data.index
            self.shape, self.is_vector = self._array.shape, True
        elif isinstance(data, np.ndarray | list | tuple):
            self._take_array(data)
        else:
            self._take_other(data)
        if self.labels is not None and len(set(self.labels)) < len(self.labels):
            twice = next(label for label in self.labels if self.labels.count(label) > 1)
            raise ValueError(f"{argument} has two columns named {twice!r}. Rename or drop one.")
        for size, what in zip(self.shape, ("sample", "feature"), strict=True):
            if not size:
                raise ValueError(
                    f"Found {argument} with 0 {what}(s) (shape={self.shape}) while a minimum of 1 "
                    "is required."
                )

    def _take_other(self, data: Any) -> None:
        if sparse.issparse(data):
            raise TypeError(f"Sparse input is not supported. Pass {self.argument}.toarray().")
        frame = nw.from_native(data, pass_through=True, allow_series=True)
        if isinstance(frame, nw.LazyFrame):
            raise TypeError(f"{self.argument} is a lazy frame. Pass {self.argument}.collect().")
        if isinstance(frame, nw.DataFrame):
            self._frame, self.labels, self.shape = frame, list(frame.columns), frame.shape
        elif isinstance(frame, nw.Series):
            self._take_array(frame.to_numpy())
            self.name = frame.name or None
        else:
            self._take_array(data)

    def _take_array(self, data: Any) -> None:
        if isinstance(data, np.ma.MaskedArray):
            data = np.ma.filled(data.astype(float), np.nan)
        array = np.asarray(data)
        if array.dtype.kind in "US" and not isinstance(data, np.ndarray):
            array = np.asarray(data, object)  # keep the numbers in a mixed list as numbers
        if array.ndim not in (1, 2):
            raise ValueError(
                f"{self.argument} must be a series, a frame or an array of 1 or 2 dimensions; got "
                f"{type(data).__name__} with {array.ndim}. Pass a single value as [value]."
            )
        self.is_vector = array.ndim == 1
        self._array = array[:, None] if self.is_vector else array
        self.shape = self._array.shape

    @property
    def is_numeric(self) -> bool:
        return self._frame is None and self._array.dtype.kind in "fiub"

    @cached_property
    def kinds(self) -> list[str]:
        """Each column's numpy kind, or "O" where that is not known."""
        if isinstance(self._frame, pd.DataFrame):
            return [dtype.kind for dtype in self._frame.dtypes]
        if self._frame is not None:
            return ["f" if dtype.is_numeric() else "O" for dtype in self._frame.schema.values()]
        return [self._array.dtype.kind] * self.shape[1]

    def cells(self, j: int) -> pd.Index:
        """Return a column with its own type, time zone included."""
        if isinstance(self._frame, pd.DataFrame):
            cells = pd.Index(self._frame.iloc[:, j])
            return cells.astype(object) if isinstance(cells, pd.CategoricalIndex) else cells
        cells = pd.Index(self.raw(j), tupleize_cols=False)
        dtype = None if self._frame is None else list(self._frame.schema.values())[j]
        zone = getattr(dtype, "time_zone", None)
        return cells.tz_localize("UTC").tz_convert(zone) if zone and cells.tz is None else cells

    def is_categorical(self, j: int) -> bool:
        if isinstance(self._frame, pd.DataFrame):
            is_object = self.kinds[j] == "O"
            return is_object and isinstance(self._frame.dtypes.iloc[j], pd.CategoricalDtype)
        dtype = None if self._frame is None else list(self._frame.schema.values())[j]
        return dtype in (nw.Categorical, nw.Enum)

    def sliceable(self) -> Any:
        """Return the table as pandas or numpy, from which `take` can cut rows."""
        if isinstance(self._frame, pd.DataFrame):
            return self._frame
        if self.labels is not None:
            return pd.DataFrame({label: self.cells(j) for j, label in enumerate(self.labels)})
        if self.index is not None or self.name is not None:
            return pd.Series(self.raw(0), self.index, name=self.name)
        return self.raw(0) if self.is_vector else self._array

    def like_the_original(self, frame: Any) -> Any:
        """Turn rows of `sliceable` back into a frame of the library that the table came from."""
        if not isinstance(self._frame, nw.DataFrame):
            return frame
        columns = {name: _from_pandas(column) for name, column in frame.items()}
        schema = self._frame.schema.items()
        temporal = {name: kind for name, kind in schema if kind.is_temporal() and name in columns}
        columns |= {n: v.astype("M8[us]") for n, v in columns.items() if v.dtype.kind == "M"}
        native = nw.from_dict(columns, backend=self._frame.implementation)
        return native.with_columns(nw.col(n).cast(kind) for n, kind in temporal.items()).to_native()

    @cached_property
    def places(self) -> dict[Hashable, int]:
        return {label: j for j, label in enumerate(self.labels or ())}

    def has(self, j: int) -> bool:
        """Whether a column can be read."""
        return True

    def label(self, j: int) -> Hashable:
        return j if self.labels is None else self.labels[j]

    def raw(self, j: int) -> np.ndarray:
        if self._frame is None or self.labels is None:
            return self._array[:, j]
        if isinstance(self._frame, pd.DataFrame):
            if self.shape[1] == 1 and (only := self._frame.to_numpy()).dtype == float:
                return only[:, 0]  # much faster than picking the column
            simple = isinstance(self.labels[j], str)
            return _from_pandas(self._frame[self.labels[j]] if simple else self._frame.iloc[:, j])
        return np.asarray(self._frame.get_column(self.labels[j]).to_numpy())

    def position(self, key: Any, argument: str) -> int:
        """Return the position of a column given by name or, failing that, by position."""
        if isinstance(key, Hashable) and not isinstance(key, bool):
            if key in self.places:
                return self.places[key]
            if self.is_vector and key == self.name:
                return 0
            if isinstance(key, int | np.integer) and -self.shape[1] <= key < self.shape[1]:
                return int(key) % self.shape[1]
        if self.labels is None:
            raise ValueError(
                f"{argument} names the column {key!r}, but {self.argument} has no column names. "
                f"Pass a data frame, or a position from 0 to {self.shape[1] - 1}."
            )
        raise ValueError(
            f"{argument} names the column {key!r}, which {self.argument} does not have. Its "
            f"columns are {listing(key, self.labels)}."
        )

    def describe(self, j: int, i: int | None = None) -> str:
        """Name a column, or one of its cells, for a message."""
        if self.labels is not None or self.name is not None:
            text = f"column {self.name if self.labels is None else self.labels[j]!r}"
        else:
            text = self.argument if self.shape[1] == 1 else f"column {j} of {self.argument}"
        if i is None:
            return text
        label = i if self.index is None else self.index[i]
        if isinstance(label, tuple):  # the other levels are not used, and a message may be saved
            label = next((part for part in label if hasattr(part, "year")), i)
        return f"{text}, row {i}" + ("" if str(label) == str(i) else f" ({label})")

    def numbers(self, j: int) -> np.ndarray:
        """Return a column as floats, with NaN for what is missing. It is converted only once."""
        values = self.numbers_if_any(j)
        return self._convert(j) if values is None else values  # which raises, and says why

    def numbers_if_any(self, j: int) -> np.ndarray | None:
        if j not in self._converted:
            try:
                self._converted[j] = self._convert(j)
            except (TypeError, ValueError):
                self._converted[j] = None
        return self._converted[j]

    def convert_together(self, columns: Sequence[int]) -> None:
        """Convert those of some columns of a pandas frame that hold plain numbers, all at once."""
        if isinstance(self._frame, pd.DataFrame):
            columns = [j for j in columns if self.kinds[j] in "fiub"]
            is_all = columns == list(range(self.shape[1]))
            frame = self._frame if is_all else self._frame.take(columns, axis=1)
            values = np.array(frame.to_numpy(float, na_value=np.nan).T, order="C")
            tame = ~(np.abs(values) > _LARGEST).any(axis=1)
            self._converted |= compress(zip(columns, values, strict=True), tame.tolist())

    def _convert(self, j: int) -> np.ndarray:
        raw = self.raw(j)
        if raw.dtype.kind == "c":
            raise ValueError(f"Complex data not supported: {self.describe(j)} must be real.")
        if raw.dtype.kind in "mM":
            raise ValueError(
                f"{self.describe(j)} holds dates or times, not numbers. Make dates the index or "
                "name the columns to use with series= and exog=; convert durations to seconds."
            )
        if raw.dtype.kind in "fiub":
            values = raw.astype(float)
        else:
            values = np.full(len(raw), np.nan)
            for i in np.flatnonzero(~pd.isna(raw)).tolist():
                values[i] = self._number(raw[i], j, i)
        if np.count_nonzero(wild := np.abs(values) > _LARGEST):
            i = int(wild.argmax())
            raise ValueError(
                f"{self.describe(j, i)} is {values[i]}, which is infinite or too large to square. "
                "Correct it, or set it to NaN to mark it as missing."
            )
        return values

    def _number(self, cell: Any, j: int, i: int) -> float:
        try:
            if isinstance(cell, str) and "_" in cell:
                raise ValueError(cell)
            return float(cell)
        except (TypeError, ValueError) as error:
            shown = str(cell) if isinstance(cell, str) else cell
            # A column of names or notes may be private, and a failed series' error is saved.
            is_private = isinstance(cell, str) and not _NUMBER_LIKE.fullmatch(cell)
            numbers = pd.to_numeric(pd.Series(self.raw(j)), errors="coerce") if is_private else None
            quoted = "text" if numbers is not None and numbers.isna().all() else repr(shown)
            message = f"{self.describe(j, i)} holds {quoted}, which is not a number."
            if isinstance(error, TypeError) and not hasattr(cell, "year"):
                raise TypeError(f"{message} {error}") from None
            raise ValueError(
                f"{message} Convert the column, for instance with the sep=, decimal=, thousands= "
                "or na_values= of pandas.read_csv, or leave it out by naming series= and exog=."
            ) from None

    def fingerprints(self, j: int) -> np.ndarray:
        """Return a number for each cell, the same for equal ones, and NaN for what is missing."""
        if (raw := self.raw(j)).dtype.kind in "fiub":
            return self.numbers(j)
        positions, labels = pd.factorize(raw)
        codes = [x if isinstance(x, int | float) else number_of(as_text(x)) for x in labels]
        return np.array([*codes, np.nan], float)[positions]

    def codes(self, j: int, classes: Sequence[Any]) -> np.ndarray:
        """Return a column of two classes as 0 and 1, with NaN for what is missing."""
        raw = self.raw(j)
        values = np.full(len(raw), np.nan)
        present = np.flatnonzero(~pd.isna(raw))
        for code, label in enumerate(classes):
            values[present[raw[present] == label]] = code
        if len(strays := present[np.isnan(values[present])]):
            i = int(strays[0])
            raise ValueError(
                f"Only binary classification is supported. {self.describe(j, i)} holds "
                f"{raw[i : i + 1].tolist()[0]!r}, a third class beside {list(classes)}. Recode it."
            )
        return values

    def classes(self, j: int) -> np.ndarray:
        raw = self.raw(j)
        if raw.dtype.kind in "fc":
            values = self.numbers(j)
            if (fractional := values % 1 > 0).any():
                i = int(fractional.argmax())
                raise ValueError(
                    f"Unknown label type: continuous. {self.describe(j, i)} holds {values[i]}, but "
                    "the series must hold two classes, such as 0 and 1."
                )
        found = list(dict.fromkeys(raw[~pd.isna(raw)].tolist()))
        usual = [label for label in found if label in (0, 1)]
        kept = sorted(usual if len(usual) == 2 else found[:2])
        return np.array(
            kept, raw.dtype if raw.dtype.kind != "O" or isinstance([*kept, ""][0], str) else None
        )


def as_sliceable(data: Any) -> Any:
    """Return any input as pandas or numpy, from which `take` can cut rows."""
    if data is None or isinstance(data, pd.DataFrame | pd.Series):
        return data
    return Table(data).sliceable()


def check_same_rows(table: Table | None, target: Table | None) -> None:
    if target is not None and target.shape[1] != 1:
        raise ValueError(
            f"y must be one series, but has {target.shape[1]} columns. See skqsd.Panel."
        )
    if table is None or target is None:
        return
    if table.shape[0] != target.shape[0]:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {table.shape[0]} and "
            f"{target.shape[0]} rows. Align them first."
        )
    if not (table.index is None or target.index is None or table.index.equals(target.index)):
        raise ValueError(
            "X and y have different indexes, so their rows may not match. Align them first, "
            'as with X, y = X.align(y, join="inner", axis=0).'
        )


def take(data: Any, rows: slice | np.ndarray) -> Any:
    """Select rows by position from a pandas object or an array. None gives None."""
    return None if data is None else getattr(data, "iloc", data)[rows]


def as_text(cell: Any) -> str:
    """Return a label as text. A date then equals its ISO spelling."""
    if isinstance(cell, datetime.date | np.datetime64):
        return str(pd.Timestamp(cell).isoformat()).removesuffix("T00:00:00")
    return str(cell)


def _from_pandas(series: pd.Series) -> np.ndarray:
    values = series.values
    if isinstance(values, np.ndarray):
        return values
    if values.dtype.kind in "fiu":  # nullable and Arrow numbers
        return series.to_numpy(float, na_value=np.nan)
    return series.to_numpy(object)


def as_one_row(X: Any, labels: Sequence[Hashable] | None) -> Any:
    """Return a Series whose index names the columns, as ``frame.iloc[-1]`` does, as a frame."""
    if isinstance(X, pd.Series) and labels and X.name not in labels:
        if X.index.dtype.kind != "M" and 2 * X.index.isin(labels).sum() >= min(len(X), len(labels)):
            if len(X) <= len(labels) or X.index.dtype.kind not in "iu":
                return X.to_frame().T.infer_objects()
    return X


def new_columns(table: Table, labels: Sequence[Hashable] | None) -> list[Hashable]:
    """Return the names of a table's columns of numbers that are not among some labels."""
    if labels is None or table.labels is None or table.labels == labels:
        return []
    old, places = set(labels), table.places.items()
    values = {
        name: table.numbers_if_any(j) for name, j in places if name not in old and table.has(j)
    }
    return [name for name, own in values.items() if own is not None and not np.isnan(own).all()]


def is_series_itself(table: Table, target: Table) -> bool:
    """Whether X is just a copy of y, as in ``fit(r[:, None], r)``."""
    if table.shape != target.shape:
        return False
    a, b = table.raw(0), target.raw(0)
    gaps = pd.isna(a)
    return bool((gaps == pd.isna(b)).all() and (a[~gaps] == b[~gaps]).all())
