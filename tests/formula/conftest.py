import numpy as np
import pandas as pd
import pytest

from tests.support import REFERENCE


@pytest.fixture
def table():
    """The simulated table on which R's model matrices were made."""
    data = pd.read_csv(REFERENCE / "formula_data.csv", dtype={"numstr": str})
    data["cat"] = pd.Categorical(data["cat"], ["lo", "mid", "hi"])
    data["ord"] = pd.Categorical(data["ord"], ["lo", "mid", "hi"], ordered=True)
    return data


@pytest.fixture
def timed(table):
    """The same table with bounds: left-, right- and interval-censored rows, and exact ones."""
    kind = np.arange(len(table)) % 4
    upper = np.select([kind == 1, kind == 2], [np.inf, table["z"]], table["z"] + 1)
    return table.assign(l=np.where(kind == 0, 0, table["z"]), u=upper)
