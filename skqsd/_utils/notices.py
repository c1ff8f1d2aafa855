"""`Finding`, the result of a check, and how findings are collected or turned into warnings."""

import sys
import warnings
from collections.abc import Hashable, Iterable, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .codes import Action, Code

_INSIDE = str(Path(__file__).parents[1]), str(Path(np.__file__).parent)  # np.errstate wraps calls
_collected: "ContextVar[list[Finding] | None]" = ContextVar("collected", default=None)


class Finding(NamedTuple):
    """What a check found. Code decides by `code` and `numbers`; the text is for people."""

    code: Code
    text: str  # the message without the series' name
    # The values in the message. `row`, if present, is the position of the row concerned.
    numbers: Mapping[str, Any] = {}
    series: Hashable = None  # the series' name
    time: Any = None  # the date of the row concerned

    @property
    def message(self) -> str:
        return self.text if self.series is None else f"For {self.series!r}: {self.text}"

    def about(self, series: Hashable) -> "Finding":
        return self if series is None else self._replace(series=series)

    def introduced(self, words: str) -> "Finding":
        return self._replace(text=f"{words} {self.message}", series=None)


def finding(code: Code, /, **numbers: Any) -> Finding:
    return Finding(code, code.template.format(**numbers), numbers)


def refusal(code: Code, /, **numbers: Any) -> ValueError:
    """Return a ValueError with the code's message. `code_of` recovers the code."""
    error = ValueError(code.template.format(**numbers))
    error.code = code.name  # type: ignore[attr-defined]
    return error


def code_of(error: BaseException | None) -> Code | None:
    return Code.__members__.get(str(getattr(error, "code", "")))


def first_failure(findings: Iterable[Finding]) -> Finding | None:
    return next((found for found in findings if found.code.action is Action.DISTRUST), None)


class Collected:
    """A context in which this thread's findings go to a list, and give no warning."""

    def __enter__(self) -> list[Finding]:
        self._findings: list[Finding] = []
        self._token = _collected.set(self._findings)
        return self._findings

    def __exit__(self, *error: object) -> None:
        _collected.reset(self._token)


def report(*findings: Finding | None) -> None:
    """Warn of findings unless mended, or add them to an open `Collected`. Skip any None."""
    for found in filter(None, findings):
        if (collected := _collected.get()) is not None:
            collected.append(found)
        elif category := found.code.action.category:
            _warn(found.message, found.numbers.get("category", category))


def warn(remark: str, category: type[Warning] = UserWarning) -> None:
    """Warn of something that no check of data found, such as a doubtful choice of arguments."""
    report(finding(Code.REMARK, remark=remark, category=category))


def _warn(message: str, category: type[Warning]) -> None:
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_code.co_filename.startswith(_INSIDE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
