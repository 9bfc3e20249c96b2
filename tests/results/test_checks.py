import numpy as np
import pytest
from scipy import stats
from targets import PAPER, SMALL, Z_LIMIT, assert_mean

import coxnb
from coxnb import Model, ShotNoise


def p_values(model, counts):
    return coxnb.check(model, counts, seed=1).summary().groupby("test")["p_value"].min()


@pytest.mark.parametrize("count", [0, 5, 80])
def test_first_days_probability_equals_the_generating_functions(daily, count):
    """The third count is 19 times the mean, with a probability near 1e-6."""
    margin = SMALL["one"].margins["A"]
    rho, eta, kappa = margin.rho, margin.eta, margin.kappa
    t, weights = np.polynomial.legendre.leggauss(50)
    radius = 1.3 if count else 0.5
    s = 1 - radius * np.exp(2j * np.pi * np.arange(512) / 512)
    area = -np.expm1(-kappa * (t + 1) / 2) / kappa
    generating = (1 - s * np.expm1(-kappa) / kappa / eta) ** -margin.shape * np.exp(
        rho * (1 / (1 + np.outer(s, area) / eta) - 1) @ weights / 2
    )
    exact = np.fft.fft(generating)[count].real / 512 / radius**count
    table = daily(A=[count])
    scores = [coxnb.check(SMALL["one"], table, seed).log_score.iloc[0, 0] for seed in range(100)]
    assert_mean(np.exp(scores), exact)


def test_a_poisson_segment_scores_as_poisson(daily):
    counts = np.random.default_rng(1).poisson(3, 500)
    check = coxnb.check(Model({"A": ShotNoise.poisson(3)}), daily(A=counts), seed=1)
    np.testing.assert_allclose(check.log_score["A"], stats.poisson.logpmf(counts, 3))
    assert check.pit["A"].between(*stats.poisson.cdf([counts - 1, counts], 3)).all()


@pytest.mark.parametrize(
    "model", [PAPER, coxnb.datasets.true_model("rare_shots")], ids=["busy", "rare"]
)
def test_the_right_model_passes(model):
    counts = model.simulate(700, seed=1, exposure=np.linspace(0.5, 1.5, 700)).counts
    assert p_values(model, counts).min() > 0.001  # five tests, so a false alarm 0.5% of the time


def test_each_kind_of_wrong_model_is_rejected_by_its_own_test():
    counts = PAPER.simulate(1000, seed=1).counts
    vic, alone = PAPER.margins["VIC"], counts.query("segment == 'VIC'")
    too_calm = Model({"VIC": ShotNoise.from_mean(vic.mean, 3 * vic.rho, vic.kappa)})
    no_memory = Model({"VIC": ShotNoise.from_mean(vic.mean, 42, 50)})
    assert p_values(too_calm, alone)["uniformity"] < 1e-6
    assert p_values(no_memory, alone)["autocorrelation"] < 1e-6
    independent = p_values(Model(PAPER.margins), counts)
    assert independent["cross-correlation"] < 1e-4
    assert independent.drop("cross-correlation").min() > 0.001


def test_held_out_days_are_scored_and_beat_the_glms(small_fit):
    later = coxnb.datasets.ausi_like().query("'2007-07-01' <= date < '2008-07-01'")
    check, scores = small_fit.check(later, seed=1), small_fit.compare(later, seed=1)
    assert check.pit.index.equals(later["date"].drop_duplicates().pipe(type(check.pit.index)))
    np.testing.assert_allclose(scores["cox"], check.log_score.sum())
    mean = (small_fit.glm.predict(later) * small_fit.glm.scale).to_numpy()
    counts = later["count"].to_numpy().reshape(-1, 2)
    np.testing.assert_allclose(scores["poisson"], stats.poisson.logpmf(counts, mean).sum(axis=0))
    assert scores["poisson"].sum() < scores["negative_binomial"].sum() < scores["cox"].sum()
    with pytest.raises(ValueError, match="must come after 2007-06-30"):
        small_fit.check(small_fit.counts)


def test_negative_binomial_score_is_the_maximum_likelihood(daily):
    counts = np.random.default_rng(1).negative_binomial(30, 0.4, 300)
    with pytest.warns(coxnb.CoxnbWarning, match="autocorrelation"):
        scores = coxnb.fit(daily(A=counts), 1, formula="1").compare(seed=1)
    sizes = np.geomspace(5, 200, 500)[:, None]
    best = stats.nbinom.logpmf(counts, sizes, sizes / (sizes + counts.mean())).sum(axis=1).max()
    assert scores.loc["A", "negative_binomial"] == pytest.approx(best, abs=0.01)


def test_log_score_error_is_honest():
    model = SMALL["one"]
    counts = model.simulate(100, seed=1).counts
    first, second = (coxnb.check(model, counts, seed) for seed in (1, 2))
    gap = first.log_score.sum() - second.log_score.sum()
    assert (
        0 < abs(gap["A"]) < Z_LIMIT * np.hypot(first.log_score_error, second.log_score_error)["A"]
    )
