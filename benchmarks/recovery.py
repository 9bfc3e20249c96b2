"""The recovery study: python benchmarks/recovery.py [--replicates 100] [--days N] [REGIME ...].

Prints bias, RMSE and coverage of each log parameter by method, and exits 1 if a target is missed.
"""

import argparse
import os
import sys

import numpy as np
import pandas as pd

import coxnb
from coxnb import Clayton, Model, ShotNoise

REGIMES = {
    "paper": coxnb.datasets.true_model("ausi_like"),
    "moderate": Model({"A": ShotNoise(2.0, 0.2, 0.5), "B": ShotNoise(1.5, 0.1, 0.8)}, Clayton(1)),
    "rare": coxnb.datasets.true_model("rare_shots"),
}
DAYS = {"paper": 730, "moderate": 365, "rare": 730}  # short enough for an hour on two cores


def measure(study: pd.DataFrame) -> pd.DataFrame:
    """Summarise the errors in the log. An estimate at a bound has no interval, and so misses."""
    study = study.assign(
        error=np.log(study["estimate"] / study["truth"]),
        covered=study["truth"].between(study["lower"], study["upper"]),
        converged=study["status"] == "converged",
    )
    table = study.groupby(["segment", "parameter", "method"], sort=False).agg(
        bias=("error", "mean"),
        rmse=("error", lambda error: np.sqrt(np.mean(error**2))),
        covered=("covered", "sum"),
        converged=("converged", "sum"),
    )
    return table.unstack("method", sort=False)


def misses(regime: str, table: pd.DataFrame, replicates: int) -> list[str]:
    """Return the targets that the default method misses."""
    rmse = table["rmse"]
    targets = {
        "coverage below 88%": table["covered"]["default"] < 0.88 * replicates,
        "RMSE over 110% of a rival's": rmse["default"]
        > 1.1 * rmse[["moments", "paper"]].min(axis=1),
        "RMSE not below moments'": (rmse["default"] >= rmse["moments"]) & (regime == "rare"),
    }
    return [f"{regime} {row}: {what}" for what, bad in targets.items() for row in bad.index[bad]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("regimes", nargs="*", default=list(REGIMES))
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--days", type=int)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--csv", help="append every estimate to this file")
    args = parser.parse_args()
    os.environ["COXNB_THREADS"] = "1"  # the replicates fill the cores
    missed = []
    for regime in args.regimes:
        days = args.days or DAYS[regime]
        study = coxnb.recovery_study(REGIMES[regime], days, args.replicates, 1, n_jobs=args.jobs)
        if args.csv:
            header = not os.path.exists(args.csv)
            study.assign(regime=regime).to_csv(args.csv, mode="a", header=header, index=False)
        table = measure(study)
        print(f"\n{regime}: {args.replicates} series of {days} days")
        print(table.round(3).to_string())
        missed += misses(regime, table, args.replicates)
    print("\n".join(["", *missed]) if missed else "\nAll targets are met.")
    sys.exit(bool(missed))
