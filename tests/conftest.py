import os
import sys

# Set before numpy loads. The tests run one process to a core, so BLAS threads would only compete.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"
# The tests start many processes, and without cached bytecode each would compile pandas afresh.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

import numpy as np  # noqa: E402
import pytest  # noqa: E402
from hypothesis import HealthCheck, Phase, settings  # noqa: E402

from tests.support import dataset  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # shrinking a failure would take minutes of fits
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


class CloseFigures:
    """A plugin rather than a fixture, so that it serves the docstrings' examples too."""

    def pytest_runtest_teardown(self):
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close("all")


def pytest_configure(config):
    config.pluginmanager.register(CloseFigures())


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
