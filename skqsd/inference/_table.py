import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._estimators.wrappers import fit_of, unwrap
from .._fitting.uncertainty import standard_errors
from .._utils.checks import whole
from .._utils.notices import warn

_CRITERIA = {
    "n_obs": "Rows",
    "loglik": "Log-likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "loss": "Loss",
}
_GREEK = {  # the letters that LaTeX has, but for the capitals that look like Latin ones
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_GREEK |= {letter: _GREEK[letter.lower()].title() for letter in "ΓΔΘΛΞΠΣΥΦΨΩ"}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030c\u0327", "`'^~\"vc", strict=True))
_ESCAPES = {c: f"\\{c}" for c in "&%$#_{}"} | {c: f"{{{c}}}" for c in "[]*"}
_ESCAPES |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_ESCAPES |= {c: f"${c}$" for c in "<>|"} | {'"': r"\texttt{\char34}", "ß": r"\ss{}", "ø": r"\o{}"}
_ESCAPES |= {letter: f"$\\{name}$" for letter, name in _GREEK.items()}


class Comparison:
    """What `compare_models` returns. It prints as a table, in a terminal or a notebook.

    Attributes
    ----------
    frame : DataFrame
        A column for each model. Its rows are the parameters, then `n_obs`, `loglik`, `aic` and
        `bic`, and `loss` if some model has no density. A model has NaN for what it lacks.
    std_errors : DataFrame
        The parameters' standard errors, laid out alike.
    """

    def __init__(self, frame: pd.DataFrame, std_errors: pd.DataFrame) -> None:
        self.frame, self.std_errors = frame, std_errors

    def _estimates(self, digits: int) -> list[list[str]]:
        """Return two rows of text for each parameter: its estimates, and their errors."""
        rows = []
        for at, (name, errors) in enumerate(self.std_errors.iterrows()):
            rows.append([str(name), *(_number(x, f"#.{digits}g") for x in self.frame.iloc[at])])
            rows.append(["", *(f"({x:#.{digits}g})" if x == x else "" for x in errors)])
        return rows

    def _criteria(self) -> list[list[str]]:
        return [
            [_CRITERIA[name], *(_number(x, ".0f" if name == "n_obs" else ".2f") for x in values)]
            for name, values in self.frame.iloc[len(self.std_errors) :].iterrows()
        ]

    def _text(self) -> pd.DataFrame:
        rows = self._estimates(4) + self._criteria()
        return pd.DataFrame([r[1:] for r in rows], [r[0] for r in rows], self.frame.columns)

    def __repr__(self) -> str:
        return str(self._text().to_string())

    def _repr_html_(self) -> str:
        return str(self._text().to_html())

    def to_latex(self, *, digits: int = 4) -> str:
        """Return a `tabular`, with so many significant digits. It needs no package.

        A character that plain LaTeX cannot print, such as an emoji, is shown by its code point.
        """
        blocks = [[["", *map(as_latex, self.frame)]]]
        for rows in self._estimates(whole("digits", digits, 1, 17)), self._criteria():
            blocks.append([[_symbol(head), *map(_maths, cells)] for head, *cells in rows])
        lines = [rf"\begin{{tabular}}{{l{'r' * self.frame.shape[1]}}}", r"\hline"]
        for block in blocks:
            lines += [" & ".join(row) + r" \\" for row in block] + [r"\hline"]
        return "\n".join([*lines, r"\end{tabular}", ""])


def _number(x: float, form: str) -> str:
    return "" if math.isnan(x) else format(x, form)


def as_latex(name: Any) -> str:
    """Write a name in ASCII that plain LaTeX prints as text, and as no other name."""
    text = "".join(map(_character, str(name)))
    text = re.sub(r"(?<=[-`'!?])(?=[-`'])", r"\\kern0pt{}", text)  # these pairs would merge
    return re.sub(r"^ | $|(?<= ) ", r"\\textvisiblespace{}", text)  # and these spaces vanish


def _character(c: str) -> str:
    """Write one character. One that plain LaTeX's fonts lack is shown by its code point."""
    if c in _ESCAPES or " " <= c <= "~":
        return _ESCAPES.get(c, c)
    letter, *marks = list(unicodedata.normalize("NFD", c))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return rf"$\langle$U+{ord(c):04X}$\rangle$"


def _symbol(name: str) -> str:
    return f"$\\{name}$" if name in _GREEK.values() else as_latex(name)


def _maths(cell: str) -> str:
    number, _, power = cell.strip("()").partition("e")
    text = number + (rf" \times 10^{{{int(power)}}}" if power else "")
    return "" if not cell else f"$({text})$" if cell[0] == "(" else f"${text}$"


def compare_models(models: Mapping[Any, Any], kind: str = "sandwich") -> Comparison:
    """Put fitted models' estimates, standard errors and criteria in one `Comparison`.

    Parameters
    ----------
    models : dict
        Fitted models, by name.
    kind : str, default="sandwich"
        The covariance.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, inference
    >>> fits = {dist: GARCH(dist=dist).fit(datasets.load_sp500()) for dist in ("normal", "t")}
    >>> inference.compare_models(fits).frame.loc["bic"].idxmin()
    't'
    """
    if not isinstance(models, Mapping) or not models:
        raise ValueError('Pass fitted models as a dict by name, such as {"garch": model}.')
    fitted = [unwrap(model)[1] for model in models.values()]
    fits, names = [fit_of(model) for model in fitted], pd.Index(list(models), tupleize_cols=False)
    samples = [fit.segment.y[fit.used] for fit in fits]
    if not all(np.array_equal(sample, samples[0]) for sample in samples):
        warn("The models were fitted on different rows, so their criteria cannot be compared.")
    elif len({fit.model.observation.columns for fit in fits}) > 1:
        warn("Some likelihoods are joint with a further column, so they cannot be compared.")
    if failed := [name for name, fit in zip(names, fits, strict=True) if not fit.converged]:
        warn(f"{failed} did not converge, so their estimates cannot be trusted.")
    estimates = pd.DataFrame(
        [fit.params | dict.fromkeys(fit.unidentified, math.nan) for fit in fits], names
    ).T
    errors = pd.DataFrame([standard_errors(fit, kind).to_dict() for fit in fits], names).T
    criteria = pd.DataFrame([_criteria_of(model) for model in fitted], names).T
    criteria = criteria.loc[[name for name in _CRITERIA if name in criteria.index]]
    return Comparison(pd.concat([estimates, criteria]), errors)


def _criteria_of(model: Any) -> dict[str, float]:
    names = ("loglik", "aic", "bic") if fit_of(model).model.has_density else ()
    own = {name: getattr(model, f"{name}_") for name in names} or {"loss": -fit_of(model).criterion}
    return {"n_obs": model.n_obs_, **own}
