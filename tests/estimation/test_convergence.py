"""`converged` means that the exact maximum is near, whatever the quasi-likelihood says."""

import numpy as np
import pytest
from targets import PAPER, Z_LIMIT

import coxnb
from coxnb import Clayton, CoxnbWarning, Model, ShotNoise
from coxnb.base.panel import Panel
from coxnb.estimation import kalman, transform
from coxnb.estimation.solution import parameter_values


def z_scores(fit, model):
    summary = fit.summary()
    gaps = np.log(summary["estimate"] / parameter_values(model))
    return np.abs(gaps / (summary["std_error"] / summary["estimate"])).to_numpy()


@pytest.mark.parametrize("margin", [PAPER.margins["VIC"], ShotNoise(2.5, 0.5, 0.25)])
def test_the_likelihood_with_no_simulation_is_the_particle_filters(margin):
    model, weights = Model({"A": margin}), np.random.default_rng(1).uniform(0.5, 2, (300, 1))
    weights[100:103] = 0
    counts = model.simulate(300, seed=1, exposure=weights).counts
    check = coxnb.check(model, counts, seed=1)
    exact = transform.daily_terms(margin, Panel.from_table(counts)).sum()
    assert abs(exact - check.log_score["A"].sum()) < Z_LIMIT * check.log_score_error["A"]


def test_a_wrong_quasi_likelihood_is_found_out_and_left(monkeypatch):
    """It is made to put rho 60% too high and delta 80%, each some four standard errors."""
    model = Model(dict.fromkeys(["NSW", "VIC"], ShotNoise(12, 0.15, 2)), Clayton(0.5))
    counts, right = model.simulate(400, seed=1).counts, kalman.daily_terms
    honest = coxnb.fit(counts, 1, formula="1")

    def wrong(model, panel):
        margins = model.margins.items()
        fewer = {name: ShotNoise.from_mean(m.mean, m.rho / 1.6, m.kappa) for name, m in margins}
        return right(Model(fewer, model.copula and Clayton(model.copula.delta / 1.8)), panel)

    monkeypatch.setattr(kalman, "daily_terms", wrong)
    fit = coxnb.fit(counts, 1, formula="1", effort=0.4)
    misled = fit.trace.query("step == 'quasi-likelihood'").groupby(["segment", "parameter"]).last()
    assert misled.loc[("NSW+VIC", "delta"), "value"] > 1.4 * honest.model.copula.delta
    assert misled.loc[("NSW", "rho"), "value"] > 1.3 * honest.model.margins["NSW"].rho
    assert fit.convergence["converged"].all()
    assert not fit.convergence["route"].str.startswith("quasi").any()
    assert z_scores(honest, fit.model).max() < 1.5  # each is within one of the maximum

    with pytest.warns(CoxnbWarning, match="'NSW\\+VIC'.*(unchecked|not converged)"):
        hurried = coxnb.fit(counts, 1, formula="1", effort=0.005)
    assert hurried.summary()["status"].iloc[-1] == "not converged"


def test_a_delta_is_checked_on_some_pairs_when_they_are_too_many():
    model = Model(dict.fromkeys("ABCD", ShotNoise(12, 0.2, 1.5)), Clayton(0.8))
    fit = coxnb.fit(model.simulate(300, seed=1).counts, 1, formula="1", effort=0.08)
    assert fit.convergence["mc_error"].iloc[-1] > 0
    assert z_scores(fit, model)[-1] < 3.5


@pytest.mark.filterwarnings("ignore::coxnb.CoxnbWarning")
def test_an_interval_that_says_nothing_is_called_unidentified():
    model = Model(dict.fromkeys("AB", ShotNoise(3, 3, 0.3)), Clayton(5))
    fits = [coxnb.fit(model.simulate(150, k).counts, 1, effort=0.01) for k in range(6)]
    ratios = {True: [], False: []}
    for fit in fits:
        for row in fit.summary().dropna().itertuples():
            ratios[row.status == "unidentified"].append(row.upper / row.lower)
            assert row.status != "unidentified" or "unidentified" in " ".join(fit.warnings)
    assert min(ratios[True]) > 100 > max(ratios[False])
