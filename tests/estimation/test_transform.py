"""The likelihood with no simulation, against three ways that do simulate."""

import numpy as np
import pytest
from scipy import stats
from targets import PAPER, Z_LIMIT, assert_mean

import coxnb
from coxnb import Clayton, Model, ShotNoise
from coxnb.core.base.panel import Panel
from coxnb.estimation import kalman, transform
from coxnb.estimation.delta_score import delta_scores
from coxnb.estimation.estep import EStep
from coxnb.estimation.estimate import to_margin, to_phi
from coxnb.estimation.optimise import jacobian

CLOSE = Model({"A": ShotNoise(7, 0.07, 1), "B": ShotNoise(9.8, 0.21, 2.5)}, Clayton(1.5))


def panel_of(model, days, **options):
    return Panel.from_table(model.simulate(days, seed=1, **options).counts)


def delta_score(terms, model, panel):
    ends = (Clayton(model.copula.delta * np.exp(h)) for h in (0.02, -0.02))
    high, low = (terms(Model(model.margins, copula), panel) for copula in ends)
    return (high - low) / 0.04


@pytest.mark.parametrize("margin", [PAPER.margins["VIC"], ShotNoise(1.25, 0.1, 0.25)])
def test_one_segment_has_the_particle_filters_likelihood(margin):
    model, weights = Model({"A": margin}), np.random.default_rng(1).uniform(0.5, 2, (300, 1))
    weights[100:103] = 0
    counts = model.simulate(300, seed=1, exposure=weights).counts
    check = coxnb.check(model, counts, seed=1)
    exact = transform.daily_terms(model, Panel.from_table(counts)).sum()
    assert abs(exact - check.log_score["A"].sum()) < Z_LIMIT * check.log_score_error["A"]


@pytest.mark.parametrize("counts", [(8, 30), (45, 60), (35, 22)])
def test_a_day_of_a_pair_has_the_probability_that_simulation_gives(daily, counts):
    """Shots fade within hours, so the opening level, which is approximate, hardly counts."""
    margins = {"A": ShotNoise.from_mean(20, 10, 30), "B": ShotNoise.from_mean(35, 16, 45)}
    model, rng, paths = Model(margins, Clayton(1.5)), np.random.default_rng(1), 40_000
    kappa = model.arrays.parameters[2]
    owner = np.repeat(np.arange(paths), rng.poisson(1.3 * model.total_rate, paths))
    time = rng.uniform(-0.3, 1, (len(owner), 1))
    share = np.exp(-kappa * np.maximum(-time, 0)) - np.exp(-kappa * (1 - time))
    means = [np.bincount(owner, x) for x in (model.draw_shots(len(owner), rng) * share / kappa).T]
    chances = stats.poisson.pmf(counts, np.transpose(means)).prod(axis=1)

    table = coxnb.as_counts(daily(A=[counts[0]], B=[counts[1]]))
    assert_mean(chances, np.exp(transform.daily_terms(model, Panel.from_table(table))[0]))


@pytest.mark.quick
def test_a_pair_with_one_segment_unseen_is_the_other_alone():
    """After the first day they differ a little, since one segment alone carries a third moment."""
    panel = panel_of(CLOSE, 60, exposure=np.tile([0.0, 1.5], (60, 1)))
    alone = transform.daily_terms(CLOSE.subset(["B"]), panel.select(["B"]))
    pair = transform.daily_terms(CLOSE, panel)
    assert pair[0] == pytest.approx(alone[0], abs=1e-4)
    assert np.abs(pair - alone).mean() < 0.02


def test_a_spike_has_the_probability_that_tilted_simulation_gives(daily):
    """Under the tilt exp(a I), shots at age t come 1 / (1 - a c(t)) times as often and as tall."""
    margin, count, a, paths = ShotNoise(6, 0.09, 1.4), 1500, 0.157, 20_000
    rng, age = np.random.default_rng(1), (np.arange(4000) + 0.5) / 4000
    c = -np.expm1(-margin.kappa * age) / margin.kappa / margin.eta
    stretch = 1 / (1 - a * c)
    owner = np.repeat(np.arange(paths), rng.poisson(margin.rho * stretch.mean(), paths))
    scale = rng.choice(c * stretch, len(owner), p=stretch / stretch.sum())
    integral = np.bincount(owner, rng.exponential(scale), paths)
    integral += rng.gamma(margin.shape, c[-1] * stretch[-1], paths)
    log_mgf = margin.rho * (stretch.mean() - 1) + margin.shape * np.log(stretch[-1])
    logs = log_mgf - a * integral + stats.poisson.logpmf(count, integral)

    panel = Panel.from_table(coxnb.as_counts(daily(A=[count])))
    (found,) = transform.daily_terms(Model({"A": margin}), panel)
    assert found < -150
    assert_mean(np.exp(logs - found), 1)


def test_the_score_of_a_slow_margin_has_mean_0():
    """With two moments of the level in place of three, the test's statistic would be about 40."""
    margin = ShotNoise.from_mean(60, 1.5, 0.25)
    panel = panel_of(Model({"A": margin}), 12_000)
    scores = jacobian(
        lambda phi: transform.daily_terms(Model({"A": to_margin(phi)}), panel), to_phi(margin)
    )
    total = scores.sum(axis=0)
    assert total @ np.linalg.solve(scores.T @ scores, total) < stats.chi2.isf(0.001, 3)


def test_the_score_of_delta_is_within_a_quarter_of_its_sd_of_the_samplers():
    """The hardest case that counts as busy, in 12 stretches that unseen days keep apart."""
    weights = np.tile(np.arange(30) >= 6, (2, 12)).T * 1.0
    panel = panel_of(CLOSE, 360, exposure=weights)
    estep = EStep(panel, lambda phi: [CLOSE], delta_scores, np.random.default_rng(1))
    sampled = estep(np.zeros(1), 700)
    exact, rough, truth = (
        np.roll(daily, -3).reshape(12, 30).sum(axis=1)
        for daily in (
            delta_score(transform.daily_terms, CLOSE, panel),
            delta_score(kalman.daily_terms, CLOSE, panel),
            sampled.daily[:, 0],
        )
    )
    noise = sampled.error.item() * stats.chi2.isf(0.001, 12) / 12
    assert np.sum((exact - truth) ** 2) < noise + np.sum(truth**2) / 4**2
    assert np.sum((exact - truth) ** 2) < np.sum((rough - truth) ** 2)


def test_a_breakdown_gives_no_number(daily):
    table = coxnb.as_counts(daily(A=[100, 90_000, 100], B=[20, 20, 20]))
    terms = transform.daily_terms(CLOSE, Panel.from_table(table))
    assert np.isfinite(terms[0]) and np.isnan(terms[2])


@pytest.mark.parametrize("margin", [ShotNoise(7, 0.07, 1), ShotNoise(100, 0.12, 2)])
def test_a_pairs_spike_is_right_or_gives_no_number(daily, margin):
    """With no dependence, the pair's probability is the product of its margins'."""
    model, gaps = Model(dict.fromkeys("AB", margin), Clayton(0.01)), []
    for times in np.geomspace(1, 30, 40):
        table = daily(A=[int(times * margin.mean)], B=[int(margin.mean)])
        panel = Panel.from_table(coxnb.as_counts(table))
        alone = sum(transform.daily_terms(model.subset([g]), panel.select([g])) for g in "AB")
        gaps.append((transform.daily_terms(model, panel) - alone).item())
    assert np.nanmax(np.abs(gaps)) < 0.05
    assert np.isfinite(gaps[:6]).all() and np.isnan(gaps[-1])
