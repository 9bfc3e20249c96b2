import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest
from targets import PAPER

import coxnb

ROOT = Path(__file__).parents[1]
SYNTHETIC = ["ausi_like", "rare_shots", "trivariate"]


def test_the_script_rebuilds_the_synthetic_sets(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["rebuild.py", str(tmp_path)])
    runpy.run_path(str(ROOT / "data_synthetic" / "rebuild.py"), run_name="__main__")
    for name in SYNTHETIC:
        rebuilt = coxnb.read_counts(tmp_path / f"{name}.csv")
        pd.testing.assert_frame_equal(rebuilt, getattr(coxnb.datasets, name)())


def test_the_ausi_like_truth_is_the_papers():
    assert coxnb.datasets.true_model("ausi_like") == PAPER
    with pytest.raises(ValueError, match="synthetic sets are"):
        coxnb.datasets.true_model("flights")


def test_flights_add_up_to_the_source():
    flights = coxnb.datasets.flights()
    assert flights[["count", "exposure"]].sum().tolist() == [8255, 336_776]
    assert flights.groupby("segment").size().to_dict() == {"EWR": 365, "JFK": 365, "LGA": 365}


@pytest.mark.quick
def test_crashes_are_whole_years_of_three_departments():
    crashes = coxnb.datasets.crashes()
    assert crashes.groupby("segment")["date"].agg(
        ["min", "size"]
    ).drop_duplicates().to_numpy().tolist() == [[pd.Timestamp("2010-01-01"), 2922]]
    assert crashes["segment"].nunique() == 3 and crashes["count"].notna().all()
