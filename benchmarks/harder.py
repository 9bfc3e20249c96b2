"""The default fit where the plain recovery study does not look: python benchmarks/harder.py [CASE].

W is estimated by the default formula, or drifts; the tail is estimated; shots are so tall that MCEM
samples the claims; or a delta rests on overlapping pairs. Exits 1 if a target is missed.
"""

import argparse
import os
import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from recovery import DAYS, REGIMES, measure

import coxnb
from coxnb import Model, NestedClayton, ShotNoise
from coxnb.estimation.solution import parameter_values

WEST = {"West": ShotNoise(0.2, 0.1, 0.6)}
NESTED = NestedClayton(0.7, [NestedClayton(3, ["North", "South"]), "West"])
WALK = 0.15  # SD of the level's change in a year
KNOWN_W, TAIL = {"formula": "1"}, {"formula": "1", "tail": "fit"}
CASES = {name: (model, DAYS[name], {}) for name, model in REGIMES.items()} | {
    "drift": (REGIMES["paper"], 1096, {}),
    "tail-1": (Model({"A": ShotNoise.from_mean(10, 0.5, 1)}), 500, TAIL),
    "tail-3": (Model({"A": ShotNoise.from_mean(10, 1.5, 1, tail=3)}), 500, TAIL),
    "tall": (Model({"A": ShotNoise.from_mean(2000, 0.3, 0.5)}), 365, KNOWN_W),
    "nested": (
        Model({**REGIMES["rare"].margins, **WEST}, NESTED),
        300,
        KNOWN_W | {"groups": NESTED},
    ),
}


def replicate(case, effort, rng):
    """The true W has no calendar effects, so any that the formula finds are noise."""
    warnings.simplefilter("ignore", coxnb.CoxnbWarning)
    model, days, options = CASES[case]
    walk = np.exp(np.cumsum(rng.normal(0, WALK / np.sqrt(365.25), days)) * (case == "drift"))
    counts = model.simulate(days, rng, exposure=walk / walk.mean()).counts.drop(columns="exposure")
    truth = parameter_values(model, 3 + ("tail" in options))
    fit = coxnb.fit(counts, rng, effort=effort, **options)
    return fit.summary().assign(method="default", truth=truth)


def misses(case, table, replicates):
    least = 0.85 if "tail" in case else 0.88
    for row, values in table.iterrows():
        if values["covered"] < least * replicates:
            yield f"{case} {row}: covered {values['covered']:.0f} times"
        if case in REGIMES and abs(values["bias"]) > np.log(1.1):
            yield f"{case} {row}: a bias of {values['bias']:+.3f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=" ".join(CASES))
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--csv", help="append every estimate to this file")
    args = parser.parse_args()
    os.environ.update(COXNB_THREADS="1", COXNB_PROGRESS="0")
    missed = []
    for case in args.cases:
        streams, tables = np.random.default_rng(args.seed).spawn(args.replicates), []
        jobs = (delayed(replicate)(case, args.effort, rng) for rng in streams)
        for summary in Parallel(args.jobs, return_as="generator")(jobs):
            tables.append(summary.assign(case=case))
            if args.csv:
                tables[-1].to_csv(args.csv, mode="a", header=not os.path.exists(args.csv))
        study = pd.concat(tables)
        table = measure(study).droplevel("method", axis=1)
        print(f"\n{case}: {len(tables)} series of {CASES[case][1]} days\n{table.round(3)}")
        if "tail" in case:
            heavy = study.query("parameter == 'tail' and lower > 1")
            print(f"{len(heavy)} intervals for the tail are above 1", flush=True)
        missed += misses(case, table, args.replicates)
    print("\n".join(["", *missed]) if missed else "\nAll targets are met.")
    sys.exit(bool(missed))
