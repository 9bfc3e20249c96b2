"""Rebuild the synthetic CSVs from parameters.json: python data_synthetic/rebuild.py [FOLDER]."""

import json
import sys
from pathlib import Path

import holidays
import numpy as np
import pandas as pd

import coxnb

HERE = Path(__file__).parent


def exposure(state: str, effects: dict, dates: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
    """Return the policies in force, and W scaled to mean 1."""
    policies = np.geomspace(*effects["policies"], len(dates)).round()
    calendar = holidays.country_holidays("AU", subdiv=state)
    weights = (
        policies
        * np.take(effects["weekday"], dates.day_of_week)
        * np.take(effects["month"], dates.month - 1)
        * np.where([date in calendar for date in dates], effects["holiday"], 1)
        * effects["trend"] ** (np.arange(len(dates)) / 365.25)
    )
    return policies, weights / weights.mean()


def build(name: str, truth: dict) -> pd.DataFrame:
    """Simulate one set. Its exposure column is policies, so the effects are left to be found."""
    model = coxnb.datasets.true_model(name)
    dates = pd.date_range(truth["start"], periods=truth["days"])
    policies = weights = np.ones((len(dates), len(model.segments)))
    if "effects" in truth:
        each = [exposure(state, truth["effects"][state], dates) for state in model.segments]
        policies, weights = np.transpose(each, (1, 2, 0))
    counts = model.simulate(len(dates), truth["seed"], exposure=weights, start=dates[0]).counts
    return counts.assign(exposure=policies.ravel().astype(int))


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else HERE
    for name, truth in json.loads((HERE / "parameters.json").read_text()).items():
        build(name, truth).to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")
