from skqsd import AcceleratedLocation, DynamicAR, QSDLocation

from . import Subject, draw_persistence


def draw(rng):
    return {"alpha": rng.uniform(-0.1, 0.3), "beta": rng.uniform(-0.7, 0.9)}


def draw_accelerated(rng):
    return {
        "mean_gain": rng.uniform(-7, 0),
        "alpha_gain": rng.uniform(0, 0.8) ** 2,
        "beta_gain": draw_persistence(rng),
        "mean_scale": rng.uniform(-0.5, 1),
        "alpha_scale": rng.uniform(0, 0.3),
        "beta_scale": draw_persistence(rng),
    }


SUBJECTS = {
    "t location": Subject(QSDLocation(), draw),
    "Dynamic AR": Subject(DynamicAR(), draw),
    "Accelerated location": Subject(AcceleratedLocation(), draw_accelerated),
}
