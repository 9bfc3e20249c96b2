"""The estimates allow for an estimated W, a drifting level and heavy tails."""

from functools import partial

import numpy as np
import pytest
from targets import PAPER, STORMY, Z_LIMIT, assert_mean, mean_and_error, worst_z

import coxnb
from coxnb import Clayton, CoxnbWarning, Model, ShotNoise
from coxnb.core.base.panel import Panel
from coxnb.core.chain import Chain
from coxnb.estimation import estep, kalman
from coxnb.estimation.cox_reid import adjustment
from coxnb.estimation.delta_score import delta_scores
from coxnb.estimation.estimate import Estimate, to_margin, to_phi
from coxnb.estimation.scores import margin_scores
from coxnb.estimation.solution import Solution, parameter_values
from coxnb.fitting import allowing_for_exposure

STORMS = Model({"A": ShotNoise.from_mean(10, 2, 1, tail=3)})


def z_scores(fit, model, width=3):
    rows = fit.summary().set_index(["parameter", "segment"])
    gaps = np.log(rows["estimate"] / parameter_values(model, width))
    return (gaps / (rows["std_error"] / rows["estimate"])).abs()


def test_with_an_estimated_w_the_adjusted_score_has_mean_0():
    """The calendar's 18 coefficients take up slow variance, so rho would come out too high."""
    margin, scores = ShotNoise(8, 0.4, 0.3), []
    ends = [Model({"A": to_margin(to_phi(margin) + h)}) for h in ([0, 0.01, 0], [0, -0.01, 0])]
    for seed in range(40):
        glm = coxnb.fit_exposure(Model({"A": margin}).simulate(365, seed).counts)
        panel = allowing_for_exposure(glm, None, drift=False)[1]
        high, low = ([kalman.daily_terms(m, panel).sum(), adjustment(m, panel)] for m in ends)
        scores.append(np.cumsum(np.subtract(high, low)) / 0.02)
    plain, adjusted = np.transpose(scores)
    assert_mean(adjusted, 0.0)
    assert plain.mean() > 3 * plain.std() / np.sqrt(len(plain))


def test_few_shots_are_recovered_under_the_default_formula():
    model = Model({"A": ShotNoise(2.0, 0.2, 0.5)})
    counts = model.simulate(365, seed=1).counts
    fit = coxnb.fit(counts, 1, effort=0.05)
    assert "month" in fit.glm.formula and (fit.summary()["status"] == "converged").all()
    assert z_scores(fit, model).max() < 3.5
    assert fit.model.margins["A"].mean == pytest.approx(counts["count"].mean(), rel=0.03)


def test_too_few_shots_for_the_calendar_get_a_remedy_that_works():
    counts = Model({"A": ShotNoise(0.1, 0.05, 0.3)}).simulate(500, seed=1).counts
    with pytest.warns(CoxnbWarning, match='too few to estimate its 18 calendar.*formula="weekday"'):
        coxnb.fit(counts, 1, effort=0.02)
    assert "calendar" not in " ".join(coxnb.fit(counts, 1, formula="weekday", effort=0.02).warnings)


@pytest.mark.filterwarnings("ignore::coxnb.CoxnbWarning")
def test_drift_does_not_pass_for_slow_shots():
    walk = np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.015, 1461)))
    counts = PAPER.simulate(1461, 1, exposure=walk / walk.mean()).counts.drop(columns="exposure")
    fit, fooled = (coxnb.fit(counts, 1, drift=drift, effort=0.2) for drift in (True, False))
    assert z_scores(fit, PAPER)[["kappa", "delta"]].max() < 3.5
    assert z_scores(fooled, PAPER)["kappa"].min() > 3.5
    assert list(fit.glm.drift) == ["NSW", "VIC"]
    assert np.corrcoef(fit.exposure["NSW"].rolling(7).mean()[6:], walk[3:-3])[0, 1] > 0.95


@pytest.mark.quick
def test_a_steady_level_keeps_the_papers_w():
    counts = PAPER.subset(["NSW"]).simulate(730, seed=1).counts
    assert coxnb.fit(counts, 1).exposure.equals(coxnb.fit_exposure(counts).weights)


def test_the_tails_scores_average_to_the_slope_of_a_particle_filters_likelihood(daily):
    phi = to_phi(STORMY["one, tail 3"].margins["A"], 4)
    counts = coxnb.as_counts(daily(A=[0, 1, 0, 2, 31, 12, 7, 1, 0, 0] * 3))
    chain = Chain(Model({"A": to_margin(phi)}), Panel.from_table(counts), np.random.default_rng(1))
    draws = []
    for _ in range(6200):
        chain.run(400)
        draws.append(margin_scores(chain, 4).sum(axis=1))
    draws = np.array(draws[200:])
    assert_mean(draws[:, 4:], 0.0, batches=30)
    # The controls have mean 0, so a regression on them leaves the scores' means with less noise.
    slopes = np.linalg.lstsq(draws[:, 4:] - draws[:, 4:].mean(0), draws[:, :4])[0]

    def height(at):
        checks = [coxnb.check(Model({"A": to_margin(at)}), counts, seed) for seed in range(6)]
        return np.array([check.log_score["A"].sum() for check in checks])

    rises = np.array([(height(phi + h) - height(phi - h)) / 0.2 for h in 0.1 * np.eye(4)])
    truth = rises.mean(axis=1), rises.std(axis=1, ddof=1).mean() / np.sqrt(6)
    assert_mean(draws[:, :4] - draws[:, 4:] @ slopes, truth, batches=30)
    assert np.abs(truth[0]).max() > 2 * Z_LIMIT * truth[1]  # so a score of 0 would not have passed


@pytest.mark.parametrize("segments", ["A", "AB", "AC"])
def test_taking_small_shots_at_their_mean_leaves_the_score(monkeypatch, segments):
    """C's heights are exponential, so it has no cut."""
    heavy, light = ShotNoise.from_mean(30, 60, 1.5, tail=3), ShotNoise.from_mean(30, 5, 1.5)
    margins = {name: light if name == "C" else heavy for name in segments}
    model = Model(margins, Clayton(1) if len(margins) > 1 else None)
    scores, size = (delta_scores, 1) if model.copula else (partial(margin_scores, width=4), 4)
    counts = model.simulate(40, seed=1).counts
    panel = Panel.from_table(counts.assign(count=counts["count"] + 15))  # so the score is not 0

    def score():
        step = estep.EStep(panel, lambda phi: [model], scores, np.random.default_rng(1))
        totals = [step(np.zeros(size), 30).total for _ in range(21)][1:]
        return mean_and_error(totals), step.spent

    cut, cheap = score()
    monkeypatch.setattr(estep, "_ENOUGH", np.inf)
    whole, dear = score()
    assert worst_z(cut, whole) < Z_LIMIT < worst_z(whole, 0.0)
    assert cheap < dear / 3


@pytest.fixture(scope="module")
def storms():
    return STORMS.simulate(730, seed=1).counts


@pytest.mark.filterwarnings("ignore::coxnb.CoxnbWarning")
def test_a_heavy_tail_is_found_and_the_mean_stays_that_of_the_counts(storms):
    fit = coxnb.fit(storms, 1, formula="1", tail="fit", effort=0.3)
    tail = fit.summary().set_index("parameter").loc["tail"]
    assert z_scores(fit, STORMS, 4).max() < 3.5 and tail["lower"] > 2
    assert fit.model.margins["A"].mean == pytest.approx(storms["count"].mean(), rel=0.01)
    plain = coxnb.fit(storms, 1, formula="1", effort=0.05)
    assert 'tail="fit"' in " ".join(plain.warnings)
    true, heavy, light = (
        each.predict(7, 40_000, 1).summary()["VaR"].iloc[0]
        for each in (STORMS, fit.model, plain.model)
    )
    assert light < 0.8 * true < heavy < 1.4 * true


@pytest.mark.filterwarnings("ignore::coxnb.CoxnbWarning")
def test_a_tail_on_its_bound_has_an_interval_inside():
    counts = Model({"A": ShotNoise.from_mean(10, 8, 1, tail=6)}).simulate(300, seed=1).counts
    tail = coxnb.fit(counts, 1, formula="1", tail="fit", effort=0.05).summary().iloc[-1]
    assert tail["status"] == "at bound"
    assert 2 < tail["lower"] < tail["upper"] == pytest.approx(4)


def test_exponential_heights_are_not_called_heavy():
    counts = Model({"A": ShotNoise.from_mean(10, 0.5, 1)}).simulate(500, seed=1).counts
    fit = coxnb.fit(counts, 1, formula="1", tail="fit", effort=0.2)
    tail = fit.summary().set_index("parameter").loc["tail"]
    assert abs(np.log(tail["estimate"])) < 3.5 * tail["std_error"] / tail["estimate"] < 1


def test_a_tail_on_its_bound_still_lends_its_uncertainty_to_rho():
    """At one variance, rho goes as Gamma(1 + 2 tail) / Gamma(1 + tail)^2, which is 20 and 70."""
    model = Model({"A": ShotNoise.from_mean(10, 7, 1, tail=4)})
    path, influence = [("MCEM", to_phi(model.margins["A"], 4))], np.eye(40)[:, ::10] * [1, 1, 1, 0]
    estimate = Estimate(path, influence, np.array([0.01, 0.01, 0.01, 0]), "MCEM", interval=(3, 4))
    ends = Solution(model, [estimate]).summary.set_index("parameter")[["lower", "upper"]]
    expected = [[2, 7 * np.exp(0.196)], np.exp([-0.196, 0.196]), [3, 4]]
    np.testing.assert_allclose(ends.loc[["rho", "kappa", "tail"]], expected, rtol=1e-4)


def test_a_given_tail_is_kept_and_a_few_extreme_days_are_named(daily):
    model = Model(dict.fromkeys("AB", ShotNoise.from_mean(5, 1, 2, tail=2)), Clayton(2))
    wide = model.simulate(250, seed=1).counts.pivot(index="date", columns="segment")["count"]
    wide.iloc[100, 0] = 300
    with pytest.warns(CoxnbWarning, match="'A' rests on a few extreme days: .*2006-04-11"):
        fit = coxnb.fit(wide, 1, formula="1", tail=2, effort=0.03)
    rows = fit.summary().query("parameter == 'tail'")
    assert rows[["estimate", "status"]].to_numpy().tolist() == [[2, "given"]] * 2
    assert z_scores(fit, model, 4)["delta"].max() < 3.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tail": "heavy"}, 'tail must be "fit" or a number'),
        ({"tail": 0}, "tail must be"),
        ({"tail": None}, "tail must be"),
        ({"tail": float("nan")}, "tail must be"),
        ({"tail": "fit", "method": "paper"}, "exponential heights"),
    ],
)
def test_a_bad_tail_names_its_cause(storms, options, message):
    with pytest.raises(ValueError, match=message):
        coxnb.fit(storms, **options)
