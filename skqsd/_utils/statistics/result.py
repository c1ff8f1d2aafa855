import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

from scipy import special


@dataclass(frozen=True)
class TestResult:
    """The result of a hypothesis test.

    Attributes
    ----------
    name : str
        The test.
    statistic : float
    pvalue : float
    df : int or None
        The degrees of freedom; None for a statistic that is normal under the null.
    details : dict
        What else the test worked out. Each entry is an attribute too.
    """

    __test__: ClassVar[bool] = False  # not a pytest class, whatever its name

    name: str
    statistic: float
    pvalue: float
    df: int | None = None
    details: dict[str, Any] = field(default_factory=dict)

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["details"][name]
        except KeyError:
            raise AttributeError(name) from None

    def __repr__(self) -> str:
        shown = {"statistic": self.statistic, "pvalue": self.pvalue, "df": self.df, **self.details}
        parts = [
            f"{key}={value:.4g}" if isinstance(value, float) else f"{key}={value}"
            for key, value in shown.items()
            if isinstance(value, int | float | str)
        ]
        return f"{self.name}: {', '.join(parts)}"


def chi_squared(name: str, statistic: float, df: int, **details: Any) -> TestResult:
    statistic = max(float(statistic), 0.0)
    pvalue = float(special.chdtrc(df, statistic)) if df > 0 else math.nan
    return TestResult(name, statistic, pvalue, df, details)
