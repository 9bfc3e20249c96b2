"""IBNR on simulated portfolios: python benchmarks/ibnr.py [REPLICATES].

Prints how often the 90% intervals cover the claims truly unreported, and how far the closing
intensity and the next week's forecast are from the truth, with and without allowing for delays.
"""

import os
import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import coxnb

MODEL = coxnb.datasets.true_model("ausi_like")
DAYS, MEAN_DELAY, VALUATION = 365, {"NSW": 6, "VIC": 12}, "2006-12-31"


def portfolio(rng: np.random.Generator) -> pd.DataFrame:
    warnings.simplefilter("ignore", coxnb.CoxnbWarning)
    truth = MODEL.simulate(DAYS, rng)
    tables = coxnb.synthetic_records(
        truth.counts, seed=rng, mean_delay=MEAN_DELAY, valuation=VALUATION
    )
    records = coxnb.read_records(*tables, valuation=VALUATION)
    fit = coxnb.fit(records.counts, rng, formula="1", delays=records.delays)
    # The naive model is wrong, so MCEM would climb for long. Its bias is plain without that.
    naive = coxnb.fit(records.counts, rng, formula="1", effort=0.01)

    def with_total(counts: pd.Series) -> pd.Series:
        return pd.concat([counts, pd.Series({"total": counts.sum()})])

    unreported = with_total(
        truth.counts.groupby("segment")["count"].sum()
        - fit.counts.groupby("segment")["count"].sum()
    )
    ibnr, closing = fit.ibnr(2000, rng), truth.trajectory.intensity(MODEL, DAYS)
    ends = ibnr.quantiles([0.05, 0.95])
    week = MODEL.predict(7, 500, rng, levels=closing).summary()["mean"]
    columns = {
        "covered": unreported.between(ends[0.05], ends[0.95]),
        "IBNR / truth": ibnr.summary()["mean"] / unreported,
    }
    for name, fitted in {"with delays": fit, "naive": naive}.items():
        ratio = fitted.closing.mean(axis=0) / MODEL.moments().mean
        columns[f"closing / mean, {name}"] = ratio
        columns[f"week / truth, {name}"] = fitted.predict(7, 500, rng).summary()["mean"] / week
    return pd.DataFrame(columns)


if __name__ == "__main__":
    os.environ.update(COXNB_THREADS="1", COXNB_PROGRESS="0")
    streams = np.random.default_rng(1).spawn(int(sys.argv[1]) if sys.argv[1:] else 100)
    results = pd.concat(Parallel(-1)(map(delayed(portfolio), streams)))
    print(f"Means over {len(streams)} portfolios of {DAYS} days")
    print(results.groupby(level=0).mean().T.round(3).to_string())
