"""What estimating W costs: python benchmarks/calendar_effects.py [REPLICATES].

The recovery study takes W as known. This one fits the default formula's 18 effects as well, to
one margin of the paper's regime and one of the rare regime, over 1,826 days.
"""

import os
import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from recovery import REGIMES, measure

import coxnb


def replicate(model: coxnb.Model, rng: np.random.Generator) -> pd.DataFrame:
    warnings.simplefilter("ignore", coxnb.CoxnbWarning)
    (margin,) = model.margins.values()
    summary = coxnb.fit(model.simulate(1826, rng).counts, rng).summary()
    return summary.assign(truth=[margin.rho, margin.eta, margin.kappa], method="default formula")


if __name__ == "__main__":
    os.environ.update(COXNB_THREADS="1", COXNB_PROGRESS="0")
    replicates = int(sys.argv[1]) if sys.argv[1:] else 40
    for model in REGIMES["paper"].subset(["NSW"]), REGIMES["rare"].subset(["North"]):
        streams = np.random.default_rng(1).spawn(replicates)
        study = pd.concat(Parallel(-1)(delayed(replicate)(model, rng) for rng in streams))
        print(f"{replicates} series\n{measure(study).round(3).to_string()}", flush=True)
