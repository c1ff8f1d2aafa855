from skqsd import APARCH, EGARCH, AcceleratedGARCH, BetaTEGARCH, ComponentGARCH

from . import Case

LOG = {"mu": 0.05, "omega": 0.02, "alpha": 0.2, "gamma": -0.08, "beta": 0.93}
SCORE = {"mu": 0.05, "omega": 0.2, "alpha": 0.06, "gamma": 0.025, "beta": 0.95}
POWER = {"mu": 0.05, "omega": 0.05, "alpha": 0.12, "gamma": 0.4, "beta": 0.85, "delta": 1.5}
GAIN = {"mu": 0.05, "omega": 0.08, "beta": 0.92}
GAIN |= {"mean_gain": -1.8, "alpha_gain": 0.15, "beta_gain": 0.6}
PARTS = {"mu": 0.05, "omega": 0.02, "alpha": 0.12, "beta": 0.55, "rho": 0.98, "phi": 0.05}

CASES = [
    Case(EGARCH(), LOG),
    Case(EGARCH(p=2, dist="ged"), LOG | {"alpha2": -0.05, "gamma2": 0.03, "shape": 1.5}),
    Case(BetaTEGARCH(), SCORE | {"xi": 0.15}),
    Case(BetaTEGARCH(dist="ged"), SCORE | {"shape": 1.6}),
    Case(APARCH(), POWER),
    Case(APARCH(dist="t", ar=1), POWER | {"ar1": 0.3, "xi": 0.12}),
    Case(AcceleratedGARCH(), GAIN),
    Case(AcceleratedGARCH(driver="t", dist="t"), GAIN | {"xi": 0.12}),
    Case(ComponentGARCH(), PARTS),
]
