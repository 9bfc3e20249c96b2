import os

import numpy as np
import pandas as pd
import pytest

os.environ["COXNB_PROGRESS"] = "0"
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(scope="session")
def small_fit():
    """A quick fit of two dependent segments with calendar effects, for tests that only read it."""
    import coxnb

    return coxnb.fit(coxnb.datasets.ausi_like().query("date < '2007-07-01'"), seed=1)


@pytest.fixture
def daily():
    """Make a wide table from columns of counts."""

    def make(**columns):
        days = len(np.asarray(next(iter(columns.values()))))
        return pd.DataFrame(columns, pd.date_range("2020-01-01", periods=days, name="date"))

    return make
