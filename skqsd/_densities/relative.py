from .._trace.graph import Value
from .._trace.parameters import Names, Param, Role
from .affine import Affine


class Relative(Affine):
    """The law of ``mean (1 + sigma e)``, where e follows `base` and has mean 0."""

    def parameters(self) -> dict[str, Param]:
        own = {"mean": Param(1.0, 1e-30, power=1), "sigma": Param(0.1, 1e-8, role=Role.SCALE)}
        return own | self.base.parameters()

    def parts(self, p: Names) -> tuple[Names, Value, Value]:
        return p, p.mean, p.mean * p.sigma

    def standardiser(self, p: Names) -> tuple[Value, Value]:
        return p.mean, p.mean * p.sigma * self.base.standardiser(p)[1]
