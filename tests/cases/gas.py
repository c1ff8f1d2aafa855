import numpy as np
from scipy import stats

from skqsd import GAS, custom
from skqsd._densities.beta import Beta
from skqsd._densities.fisher import F
from skqsd._densities.laplace import Laplace
from skqsd._densities.lognormal import Lognormal
from skqsd._densities.skellam import Skellam
from skqsd.custom import Param

from . import Case, Law


def moving(name, omega, alpha, beta):
    return {f"omega_{name}": omega, f"alpha_{name}": alpha, f"beta_{name}": beta}


def gumbel(y, location=0.0, scale=Param(1.0, low=0)):
    z = (y - location) / scale
    return -np.log(scale) - z - np.exp(-z)


def log_logistic(y, scale=Param(1.0, low=0), shape=Param(3.0, low=0)):
    z = shape * np.log(y / scale)
    return np.log(shape / y) + z - 2 * np.logaddexp(0, z)


def geometric(y, mean=Param(1.0, low=0)):
    return y * np.log(mean) - (y + 1) * np.log1p(mean)


CASES = [
    Case(GAS(), moving("mean", 0.2, 0.4, 0.9) | {"variance": 1.5}),
    Case(
        GAS("t", ["mean", "variance"]),
        moving("mean", 0.1, 0.3, 0.9) | moving("variance", 0.02, 0.15, 0.9) | {"xi": 0.12},
    ),
    Case(GAS("negbin", scaling=0), moving("mean", 0.2, 0.05, 0.9) | {"dispersion": 0.1}),
    Case(
        GAS("gamma", driver="cauchy", link="identity", scaling=1),
        moving("mean", 0.2, 0.3, 0.9) | {"delta": 2.0, "shape": 4.0},
    ),
    Case(
        GAS("beta", accelerate=True),
        moving("mean", -0.05, 0.1, 0.9)
        | {"alpha_gain_mean": 0.3, "beta_gain_mean": 0.7, "precision": 30.0},
    ),
]

LAWS = [
    Law(Laplace(), {}, stats.laplace(scale=0.5**0.5)),
    Law(Lognormal(), {"median": 2.0, "sigma": 0.6}, stats.lognorm(0.6, scale=2)),
    Law(F(), {"scale": 2.0, "df": 3.0, "xi": 0.1}, stats.f(3, 10, scale=2)),
    Law(F(), {"scale": 1.0, "df": 1.0, "xi": 0.0}, stats.chi2(1)),
    Law(Beta(), {"mean": 0.3, "precision": 5.0}, stats.beta(1.5, 3.5)),
    Law(Skellam(), {"mean": -3.0, "dispersion": 4.0}, stats.skellam(1, 4)),
    Law(Skellam(), {"mean": 300.0, "dispersion": 400.0}, stats.skellam(400, 100)),
    Law(
        custom.density(gumbel, support="real"),
        {"location": 300.0, "scale": 2.0},
        stats.gumbel_r(300, 2),
    ),
    Law(
        custom.density(log_logistic, support="positive"),
        {"scale": 2.0, "shape": 5.0},
        stats.fisk(5, scale=2),
    ),
    Law(custom.density(geometric, support="count"), {"mean": 9.0}, stats.geom(0.1, loc=-1)),
]
