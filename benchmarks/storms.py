"""Log scores on stormy counts, against the rivals: python benchmarks/storms.py [FILE] [--tail 1].

The data are the shipped flight cancellations, or a file of date, segment and count. One fit is
scored on all its own days. Another is fitted to the first three quarters, and scored on the rest.
Each figure is our log score less the rival's, so a positive one is a win. `mc_error` is the
particle filter's standard error, and `spread` checks it: the SD of the score over several seeds.
"""

import argparse
import time

import numpy as np
import pandas as pd

import coxnb

FITTED_SHARE = 0.75
SEEDS = 5
RIVALS = ["negative_binomial", "ingarch"]


def scores(counts, later, tail):
    start = time.process_time()
    fit = coxnb.fit(counts, seed=1, tail=tail)
    taken = time.process_time() - start
    table = fit.compare(later, seed=1)
    again = [fit.check(later, seed).log_score.sum() for seed in range(2, SEEDS + 1)]
    runs = pd.DataFrame([table["cox"], *again])
    result = table[RIVALS].rsub(table["cox"], axis=0).assign(mc_error=table["mc_error"])
    result["spread"] = runs.std()
    errors = np.linalg.norm(table["mc_error"]), runs.sum(axis=1).std()
    result.loc["sum"] = [*result[RIVALS].sum(), *errors]
    result["tail"] = pd.Series({name: m.tail for name, m in fit.model.margins.items()})
    scored = counts if later is None else later
    days = f"{scored['date'].min():%Y-%m-%d} to {scored['date'].max():%Y-%m-%d}"
    print(f"\n{'Fitted' if later is None else 'Held-out'} days, {days}; fit in {taken:.0f} CPU s")
    print(result.to_string(float_format="{:.1f}".format, na_rep=""), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?")
    parser.add_argument("--tail", type=float, help="a given tail, in place of fitting it")
    args = parser.parse_args()
    counts = coxnb.as_counts(pd.read_csv(args.file)) if args.file else coxnb.datasets.flights()
    early = counts["date"] <= counts["date"].quantile(FITTED_SHARE)
    tail = "fit" if args.tail is None else args.tail
    scores(counts, None, tail)
    scores(counts[early], counts[~early], tail)
