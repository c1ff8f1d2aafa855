"""Making one call for each of several series, and putting the results together."""

import hashlib
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .notices import Code, Collected, Finding, finding, report

T = TypeVar("T")


def for_each(
    names: Collection[Hashable],
    call: Callable[[Any], T],
    what: str,
    others: int = 0,
    needed: Collection[Hashable] = (),
) -> dict[Hashable, T]:
    """Return `call(name)` by series. Any that raise ValueError are left out, with one warning.

    `what` ends the sentence "No series could...", which is raised if all do, and no `others`
    were done before. The error of a series that is `needed` is raised at once.
    """
    results, errors, found = {}, {}, []
    for name in names:
        with Collected() as own:
            try:
                results[name] = call(name)
            except ValueError as error:
                if name in needed:
                    raise ValueError(f"For {name!r}: {error}") from None
                errors[name] = error
        found += [one.about(name) for one in own]
    if errors:
        why = "For {!r}: {}".format(*next(iter(errors.items())))
        if not (results or others):
            raise ValueError(f"No series could {what}. {why}")
        counts = {"count": len(errors), "total": len(names) + others}
        report(finding(Code.SERIES_LEFT_OUT, names=list(errors)[:20], why=why, **counts))
    report(*once_for_each_code(found))
    return results


def once_for_each_code(findings: Iterable[Finding]) -> list[Finding]:
    """Merge the findings of different series that share a code, so as to warn only once."""
    by_code: dict[Code, dict[Hashable, Finding]] = {}
    kept = {}
    for found in findings:
        if found.series is not None:
            by_code.setdefault(found.code, {}).setdefault(found.series, found)
        if found.series is None or len(by_code[found.code]) == 1:
            kept[found.series, found.text] = found
    counts = {code: len(own) for code, own in by_code.items() if len(own) > 1}
    return [
        found.introduced(f"{counts[found.code]:,} series have this finding.")
        if found.code in counts and found.series is not None
        else found
        for found in kept.values()
    ]


class Announced(Collected):
    """A context that gathers findings, and reports them at its end: each kind once.

    Those that name no series are given `name`.
    """

    def __init__(self, name: Hashable = None) -> None:
        self._name = name

    def __exit__(self, kind: Any = None, *error: object) -> None:
        super().__exit__()
        if self._findings and (kind is None or issubclass(kind, Exception)):
            named = (f.about(self._name) if f.series is None else f for f in self._findings)
            report(*once_for_each_code(named))


def number_of(name: Hashable) -> int:
    """Return a stable hash of a name's text, in 48 bits so that a float holds it exactly."""
    return int.from_bytes(hashlib.sha256(str(name).encode()).digest()[:6])


def generators(generator: np.random.Generator) -> Callable[[Hashable], np.random.Generator]:
    """Return a function from a series' name to a generator seeded by that name."""
    seed = int(generator.integers(2**62))
    return lambda name: np.random.default_rng([seed, number_of(name)])


def stack(tables: Mapping[Hashable, Any]) -> Any:
    keys = pd.Index(list(tables))
    return pd.concat(tables.values(), keys=keys, names=["series"] if keys.nlevels == 1 else None)


def keyed(table: Any, keys: Sequence[Hashable]) -> Any:
    """Name the first levels of a table's index, which name its series."""
    return table.rename_axis([*keys, *table.index.names[len(keys) :]]) if keys else table


def by_label(values: Any, index: pd.Index | None, what: str) -> Any:
    """Return a value for each of some rows: matched by label, if both have dates or names."""
    labelled = isinstance(values, pd.Series | pd.DataFrame)
    if index is None or not labelled or index.equals(values.index):
        return values
    alike = values.index.is_unique and values.index.nlevels == index.nlevels
    if alike and index.isin(values.index).all():
        return values.reindex(index)
    if index.dtype.kind in "iu" or values.index.dtype.kind in "iu":  # these only count the rows
        return values
    raise ValueError(
        f"{what} has other labels than the rows, such as {values.index[0]} for {index[0]}. Align "
        "it first, as with reindex."
    )


class Arrangement(NamedTuple):
    """Where each series' values go in an output by row."""

    index: pd.Index  # the output's rows
    rows: Mapping[Hashable, slice | np.ndarray]  # each series' positions among them
    # The series, one for each column of a wide output. None means one long Series.
    columns: pd.Index | None = None
    name: Hashable = None  # the name of that Series

    def gather(self, results: Mapping[Hashable, np.ndarray]) -> Any:
        """Return the series' values as one frame or Series, with NaN where there are none."""
        labels = any(values.dtype.kind in "OU" for values in results.values())
        shape = len(self.index), 1 if self.columns is None else len(self.columns)
        table = np.full(shape, np.nan, object if labels else float)
        for name, values in results.items():
            table[self.rows[name], self._column(name)] = values
        if self.columns is None:
            return pd.Series(table[:, 0], self.index, name=self.name)
        return pd.DataFrame(table, self.index, self.columns)

    def _column(self, name: Hashable) -> int:
        return 0 if self.columns is None else int(self.columns.get_loc(name))

    def scatter(self, values: Any) -> Callable[[Hashable], Any]:
        """Return a function from a series' name to its part of `values`; undoes `gather`."""
        if np.ndim(values) == 0:
            return lambda name: values
        shape: tuple[int, ...] = (len(self.index),)
        values = by_label(values, self.index, "The argument")
        if self.columns is not None:
            shape = (*shape, len(self.columns))
            values = values.reindex(columns=self.columns) if hasattr(values, "columns") else values
        if np.shape(values) != shape:
            raise ValueError(
                f"The argument must be a number, or have the shape {shape} of the result; got "
                f"{np.shape(values)}."
            )
        table = np.asarray(values, float).reshape(shape[0], -1)
        return lambda name: table[self.rows[name], self._column(name)]


class OnDemand(Mapping[Hashable, T]):
    """A mapping whose values are computed by `make(name)` on every access."""

    def __init__(self, names: Mapping[Hashable, Any], make: Callable[[Hashable], T]) -> None:
        self._names, self._make = names, make

    def __getitem__(self, name: Hashable) -> T:
        return self._make(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return repr(dict(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
