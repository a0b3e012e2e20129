import os

import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from tests.support import dataset

os.environ["MPLBACKEND"] = "Agg"
matplotlib.use("Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def mice():
    return dataset("mice")


@pytest.fixture
def cosmesis():
    return dataset("cosmesis")


@pytest.fixture
def diabetes():
    return dataset("diabetes")


@pytest.fixture
def quiet_numpy():
    """For tests that call solvers directly, as the public functions do."""
    with np.errstate(all="ignore"):
        yield
