from .base import Method
from .likelihood import MaximumLikelihood
from .logarithmic import AbsoluteDeviations, KnownLaw, LogCriterion, QuasiScaled
from .quasi import NonGaussian, QuasiLikelihood, QuasiMaximumLikelihood

METHODS: dict[str, type[Method]] = {
    "mle": MaximumLikelihood,
    "qmle": QuasiMaximumLikelihood,
    "qle": QuasiLikelihood,
    "ngqmle": NonGaussian,
    "lse": KnownLaw,
    "lse0": LogCriterion,
    "lseq": QuasiScaled,
    "lad": AbsoluteDeviations,
}
