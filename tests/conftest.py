import matplotlib
import pytest
from hypothesis import settings

from skqsd import datasets

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture
def returns():
    return datasets.load_sp500()["ret"]


@pytest.fixture
def with_vix():
    frame = datasets.load_sp500(vix=True)
    return frame.assign(vix2=frame["vix"] ** 2 / 252)
