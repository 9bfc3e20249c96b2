"""Call each compiled kernel that the course uses, so that numba caches it in the image."""

import os
import warnings

import matplotlib.font_manager  # noqa: F401  (builds its own cache on import)

import coxnb

os.environ["COXNB_PROGRESS"] = "0"
warnings.simplefilter("ignore", coxnb.CoxnbWarning)

three = coxnb.datasets.trivariate().query("date < '2019-03-01'")
two = three.query("segment != 'QLD'")
for counts, options in [
    (three, {}),
    (three, {"groups": [["NSW", "VIC"], "QLD"]}),
    (two, {"method": "paper"}),
    (coxnb.datasets.rare_shots(), {}),
    (coxnb.datasets.flights().query("date < '2013-04-01'"), {"tail": "fit"}),
]:
    fit = coxnb.fit(counts, seed=1, formula="1", effort=0.05, **options)
    fit.predict(days=7, paths=100, seed=1)
    fit.forecast(days=7, paths=100, seed=1)
    fit.compare(seed=1)

claims, policies = coxnb.synthetic_records(two, seed=1, mean_delay=5, valuation="2019-02-28")
records = coxnb.read_records(claims, policies, valuation="2019-02-28")
coxnb.fit(records.counts, seed=1, formula="1", effort=0.05, delays=records.delays).ibnr(100, seed=1)
