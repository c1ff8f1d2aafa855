from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .generalised_gamma import GeneralisedGamma


class Weibull(GeneralisedGamma):
    """Durations whose hazard falls (`shape` below 1) or rises. 1 is the exponential law."""

    def parameters(self) -> dict[str, Param]:
        return {"mean": super().parameters()["mean"], "shape": Param(1.0, 0.05, 1e3, neutral=1.0)}

    def _shapes(self, p: Names) -> tuple[Value, Value]:
        return 1.0, p.shape
