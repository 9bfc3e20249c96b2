"""Coverage where the recovery study does not look: python benchmarks/harder.py [REPLICATES].

W is estimated by the default formula; shots are so tall that MCEM samples the claims; or a delta
rests on overlapping pairs of short series.
"""

import os
import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from recovery import DAYS, REGIMES, measure

import coxnb
from coxnb.estimation.solution import parameter_values

TALL = coxnb.Model({"A": coxnb.ShotNoise.from_mean(2000, 0.3, 0.5)})
NESTED = coxnb.Model(
    {**REGIMES["rare"].margins, "West": coxnb.ShotNoise(0.2, 0.1, 0.6)},
    coxnb.NestedClayton(0.7, [coxnb.NestedClayton(3, ["North", "South"]), "West"]),
)
CASES = {f"{name}, W estimated": (model, DAYS[name], None) for name, model in REGIMES.items()}
CASES["tall, W known"] = TALL, 365, "1"
CASES["rare and nested, W known"] = NESTED, 300, "1"


def replicate(model, days, formula, rng):
    """The true W is 1, so every calendar effect that the formula finds is noise."""
    warnings.simplefilter("ignore", coxnb.CoxnbWarning)
    groups = model.copula if isinstance(model.copula, coxnb.NestedClayton) else None
    fit = coxnb.fit(model.simulate(days, rng).counts, rng, formula=formula, groups=groups)
    warned = any("calendar effects" in note for note in fit.warnings)
    return fit.summary().assign(method="default", truth=parameter_values(model), warned=warned)


if __name__ == "__main__":
    os.environ.update(COXNB_THREADS="1", COXNB_PROGRESS="0")
    for name, case in CASES.items():
        streams = np.random.default_rng(1).spawn(int(sys.argv[1]) if sys.argv[1:] else 100)
        tables = Parallel(-1)(delayed(replicate)(*case, rng) for rng in streams)
        warned = sum(table["warned"].all() for table in tables)
        print(f"\n{name}: {len(tables)} series of {case[1]} days; {warned} warned of a rough W")
        print(measure(pd.concat(tables)).round(3).to_string(), flush=True)
