import numpy as np
from scipy import stats

from skqsd import AcceleratedLocation, DynamicAR, QSDLocation
from skqsd._densities.affine import LocationScale
from skqsd._densities.student import OrdinaryT

from . import Case, Law


def log_cosh(v, delta=1.0):
    return delta**2 * np.log(np.cosh(v / delta))


BASE = {"omega": 0.2, "alpha": 0.6, "beta": 0.9, "sigma": 1.0}
LEVEL = {"mean_gain": -2.0, "mean_scale": 0.3}
GAIN = {"alpha_gain": 0.2, "beta_gain": 0.9}
SCALE = {"alpha_scale": 0.1, "beta_scale": 0.9}

CASES = [
    Case(QSDLocation(), BASE | {"xi": 0.15}),
    Case(QSDLocation(driver="squared", dist="normal"), BASE),
    Case(QSDLocation(driver="welsch", dist="hansen"), BASE | {"delta": 2, "xi": 0.15, "skew": 0.3}),
    Case(QSDLocation(driver=log_cosh), BASE | {"delta": 1.5, "xi": 0.15}, equivariant=False),
    Case(AcceleratedLocation(), LEVEL | GAIN | SCALE | {"xi": 0.15}, stationary=False),
    Case(
        AcceleratedLocation(dist="normal", accelerate=False, dynamic_scale=False),
        LEVEL,
        stationary=False,
    ),
    Case(DynamicAR(), {"omega": 0.03, "alpha": 0.03, "beta": 0.85, "sigma": 1.0, "xi": 0.1}),
]

LAWS = [
    Law(
        LocationScale(OrdinaryT(), spread="sigma", squared=False),
        {"mean": 2.0, "sigma": 3.0, "xi": 0.2},
        stats.t(5, 2, 3),
    )
]
