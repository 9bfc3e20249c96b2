"""How well IBNR holds.

    python benchmarks/ibnr.py claims.csv    on a listing's own past, beside Mack's chain ladder
    python benchmarks/ibnr.py [PORTFOLIOS]  on simulated portfolios, where the truth is known

The first needs the chainladder package: pip install ".[bench]".
"""

import argparse
import os
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import coxnb

START, ENDS = pd.Timestamp("2006-01-01"), [0.05, 0.95]
PAPER = coxnb.datasets.true_model("ausi_like")
SMALL = coxnb.Model({"all": coxnb.ShotNoise(rho=2, eta=0.4, kappa=0.5)})  # 10 claims a day
STORMY = coxnb.Model({"all": coxnb.ShotNoise(rho=0.8, eta=1, kappa=0.5, tail=3)})


def geometric(rng, claims):
    return rng.geometric(1 / (1 + claims["segment"].map({"NSW": 6, "VIC": 12}))) - 1


def lognormal(rng, claims):
    return rng.lognormal(np.log(15), 1, len(claims))


def drifting(rng, claims):
    """Delays grow by 30% a year."""
    return lognormal(rng, claims) * 1.3 ** (claims["day"] / 365 - 1)


def backlog(rng, claims):
    """For the last 60 days, the office works at two thirds of its speed."""
    delay, before = lognormal(rng, claims), (claims["day"].max() - 60 - claims["day"]).clip(0)
    return delay + (delay - before).clip(0) / 2


CASES = {  # the model, the days, the delays, and the options of the fit
    "fixed": (PAPER, 365, geometric, {"formula": "1"}),
    "fixed-long": (SMALL, 730, lognormal, {}),
    "fixed-storms": (STORMY, 730, lognormal, {"formula": "1", "tail": 3}),
    "drifting": (SMALL, 730, drifting, {}),
    "backlog": (SMALL, 730, backlog, {}),
}


def portfolio(case: str, rng: np.random.Generator) -> pd.DataFrame:
    """Simulate one portfolio, and return its IBNR forecast beside the truth."""
    warnings.simplefilter("ignore", coxnb.CoxnbWarning)
    model, days, delay, options = CASES[case]
    counts = model.simulate(days, rng, start=START).counts
    claims = counts.loc[counts.index.repeat(counts["count"]), ["date", "segment"]]
    claims = claims.reset_index(drop=True)
    waits = np.floor(delay(rng, claims.assign(day=(claims["date"] - START).dt.days)))
    claims = claims.assign(reported=claims["date"] + pd.to_timedelta(waits, "D"))[waits <= 365]
    valuation = counts["date"].max()
    records = coxnb.read_records(claims, start=START, valuation=valuation)
    ibnr = coxnb.fit(records.counts, rng, delays=records.delays, **options).ibnr(2000, rng)
    actual = (claims["reported"] > valuation).groupby(claims["segment"]).sum()
    table = ibnr.summary()[["mean", "sd"]].assign(
        actual=pd.Series({**actual, "total": sum(actual)})
    )
    table["held"] = table["actual"].between(*ibnr.quantiles(ENDS).to_numpy().T)
    table = table.iloc[: 1 if len(actual) == 1 else None]
    return table.assign(segment=[f"{case}: {name}" for name in table.index])


def mack(records: coxnb.Records) -> tuple[float, float]:
    """Return the chain ladder's total IBNR on a monthly triangle, and Mack's standard error."""
    import chainladder

    triangle = chainladder.Triangle(
        records.delays.triangle(),
        origin="origin",
        development="valuation",
        columns="count",
        cumulative=True,
    )
    fitted = chainladder.MackChainladder().fit(triangle)
    return np.nansum(fitted.ibnr_.values), fitted.total_mack_std_err_.to_numpy().item()


def on_listing(args: argparse.Namespace) -> None:
    """Value the listing, as one series, at its month ends."""
    reading = {"bad_rows": "drop", "segment": False, "date": args.date, "reported": args.reported}
    reading["start"] = args.start
    ours = coxnb.backtest_ibnr(
        args.source, longest_delay=args.longest_delay, seed=args.seed, n_jobs=args.jobs, **reading
    )
    theirs, longest = ours.table.copy(), ours.longest_delay
    warnings.simplefilter("ignore")
    theirs[["mean", "sd"]] = [
        mack(coxnb.read_records(args.source, valuation=day, longest_delay=longest, **reading))
        for day in theirs["valuation"]
    ]
    theirs["held"] = (theirs["actual"] - theirs["mean"]).abs() <= stats.norm.ppf(0.95) * theirs[
        "sd"
    ]
    shown = ours.table.drop(columns="segment").assign(Mack=theirs["mean"])
    print(shown.to_string(index=False, float_format="{:.0f}".format), end="\n\n")
    both = pd.concat([ours.table.assign(segment="coxnb"), theirs.assign(segment="Mack")])
    print(coxnb.Hindsight(both, longest))


def on_simulations(args: argparse.Namespace) -> None:
    """Print one summary for each case."""
    for number, case in enumerate(CASES):
        if case in args.cases:
            streams = np.random.default_rng([args.seed, number]).spawn(int(args.source))
            tables = Parallel(args.jobs)(delayed(portfolio)(case, rng) for rng in streams)
            summary = coxnb.Hindsight(pd.concat(tables, ignore_index=True), 365).summary().round(3)
            print(summary.rename(columns={"valuations": "portfolios"}).to_string(), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "source", nargs="?", default="100", help="a listing, or how many portfolios"
    )
    parser.add_argument("--date", help="the listing's column of occurrence dates")
    parser.add_argument("--reported", help="its column of report dates")
    parser.add_argument("--start", help="the first day of occurrence to use")
    parser.add_argument("--longest-delay", type=int, help="in days: by default up to 365")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    os.environ.update(COXNB_THREADS="1", COXNB_PROGRESS="0")
    (on_simulations if args.source.isdigit() else on_listing)(args)
