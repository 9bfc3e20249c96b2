"""The pieces of both MCEMs, each against something independent."""

import numpy as np
import pytest
from scipy import optimize, stats
from targets import PAPER, SMALL, Z_LIMIT, assert_mean, mean_and_error, with_tails, worst_z

import coxnb
from coxnb import Clayton, Model, ShotNoise
from coxnb.core import mcem as _paper
from coxnb.core.base.panel import Panel
from coxnb.core.chain import Chain
from coxnb.estimation import kalman as _quasi
from coxnb.estimation.delta_score import delta_scores
from coxnb.estimation.estep import EStep
from coxnb.estimation.scores import margin_scores
from coxnb.estimation.solution import with_phi


def likelihood_slope(model, panel, directions, size):
    """d log L by simulating the prior at two nearby parameter values: no MCMC and no score."""
    phi = np.log([[m.mean, m.rho, m.kappa] for m in model.margins.values()]).ravel()
    phi = np.r_[phi, np.log([model.copula.delta] if model.copula else [])]
    rng, days = np.random.default_rng(1), len(panel.dates)

    def log_likelihood(at):
        moved = with_phi(model, at)
        rho, eta, kappa = moved.arrays.parameters
        n = rng.poisson(moved.total_rate * days, size)
        heights = np.vstack(
            [moved.draw_shots(n.sum(), rng), rng.gamma(rho / kappa, 1 / eta, (size, len(rho)))]
        )
        times = np.r_[rng.uniform(0, days, n.sum()), np.zeros(size)]
        owner = np.r_[np.repeat(np.arange(size), n), np.arange(size)]
        chance = np.ones(size)
        for d, g in np.ndindex(panel.counts.shape):
            fade = np.exp(-kappa[g] * np.maximum([[d], [d + 1]] - times, 0))
            mean = np.bincount(owner, heights[:, g] * (fade[0] - fade[1])) / kappa[g]
            chance *= stats.poisson.pmf(panel.counts[d, g], panel.exposure[d, g] * mean)
        value, error = mean_and_error(chance)
        return np.log(value), error / value

    steps = 0.15 * np.eye(len(phi))[directions]
    high, low = (np.array([log_likelihood(phi + s * h) for h in steps]).T for s in (1, -1))
    return (high[0] - low[0]) / 0.3, np.hypot(high[1], low[1]) / 0.3


@pytest.mark.parametrize(
    ("name", "scores", "directions", "counts"),
    [
        ("one", margin_scores, [0, 1, 2], [[6], [0], [1]]),
        ("two", delta_scores, [6], [[0, 6]]),
    ],
)
def test_scores_average_to_the_slope_of_the_likelihood(daily, name, scores, directions, counts):
    model = SMALL[name]
    table = daily(**dict(zip(model.segments, np.transpose(counts), strict=True)))
    panel = Panel.from_table(coxnb.as_counts(table))
    chain, draws = Chain(model, panel, np.random.default_rng(1)), []
    for _ in range(20_100):
        chain.run(100)
        draws.append(scores(chain))
    draws, p = np.array(draws[100:]), len(directions)
    truth = likelihood_slope(model, panel, directions, 3_000_000 // len(counts) ** 2)
    assert_mean(draws[:, :p].sum(axis=2), truth, batches=100)
    assert_mean(draws[:, p:], 0.0, batches=100)  # the controls, day by day
    assert worst_z(truth, 0.0) > 2 * Z_LIMIT  # so a score of 0 would not have passed


@pytest.mark.parametrize("tails", [(1, 1), (3, 3), (1.1, 0.7)])
def test_deltas_score_by_parts_has_the_mean_of_the_complete_data_score(daily, tails):
    model = with_tails(SMALL["two"], *tails)
    panel = Panel.from_table(coxnb.as_counts(daily(A=[0, 9, 0, 1], B=[7, 0, 0, 8])))
    nearby = [Model(model.margins, Clayton(model.copula.delta * np.exp(h))) for h in (1e-4, -1e-4)]
    chain, ours, plain = Chain(model, panel, np.random.default_rng(1)), [], []
    for _ in range(4100):
        chain.run(400)
        heights = model.arrays.to_heights(chain.z.T)
        above, below = (
            (m.shot_log_density(heights) + np.log(m.total_rate)).sum() - m.total_rate * chain.days
            for m in nearby
        )
        ours.append(delta_scores(chain).sum(axis=1))
        plain.append((above - below) / 2e-4)
    ours = np.array(ours[100:])
    assert_mean(ours - np.outer(plain[100:], [1, 0, 0]), 0.0, batches=50)
    assert worst_z(mean_and_error(plain[100:], 50), 0.0) > Z_LIMIT  # so 0 would not have passed


def test_e_step_knows_its_own_error():
    model = SMALL["one"]
    panel = Panel.from_table(model.simulate(600, seed=1).counts)
    estep = EStep(panel, lambda phi: [model], margin_scores, np.random.default_rng(1))
    scores = [estep(np.zeros(3), 60) for _ in range(61)][1:]
    claimed = np.mean([np.diag(score.error) for score in scores], axis=0)
    actual = np.var([score.total for score in scores], axis=0, ddof=1)
    assert np.all(actual / claimed < stats.chi2.isf(1e-4, 59) / 59)
    assert np.all(actual / claimed > 0.2)  # Bartlett's kernel errs on the safe side for the mean


@pytest.mark.parametrize("name", ["one", "two"])
def test_kalman_filter_equals_the_dense_gaussian_likelihood(name):
    model, days = SMALL[name], 12
    weights = np.random.default_rng(1).uniform(0.5, 2, (days, len(model.segments)))
    weights[4, 0] = 0
    panel = Panel.from_table(model.simulate(days, seed=1, exposure=weights).counts)
    blocks = [[model.moments(1, t - s).cov.to_numpy() for t in range(days)] for s in range(days)]
    means, w = np.tile(model.moments().mean, days), weights.ravel()
    poisson = w * np.tile(panel.counts.sum(axis=0) / weights.sum(axis=0), days)
    cov = (np.block(blocks) - np.diag(means)) * np.outer(w, w) + np.diag(poisson)
    seen = w > 0
    dense = stats.multivariate_normal((w * means)[seen], cov[np.ix_(seen, seen)])
    expected = dense.logpdf(panel.counts.ravel()[seen]) + seen.sum() * np.log(2 * np.pi) / 2
    assert _quasi.daily_terms(model, panel).sum() == pytest.approx(expected)


def kept_draws(model, days):
    """One of the paper's E-steps, and its draws rebuilt one by one from the record of changes."""
    panel = Panel.from_table(model.simulate(days, seed=1).counts)
    chain = Chain(model, panel, np.random.default_rng(1), paper=True)
    draws, eta, states = _paper.e_step(chain), model.arrays.parameters[1], []
    for k, start in enumerate(draws.starts):
        rows, index = np.unique(draws.shots[draws.draw <= k], axis=0, return_inverse=True)
        present = np.bincount(index, draws.sign[draws.draw <= k])
        assert set(present) <= {0, 1}
        states.append(coxnb.Trajectory(start, rows[present > 0, 0], rows[present > 0, 1:] / eta))
    np.testing.assert_allclose(states[-1].heights, chain.trajectory().heights)
    np.testing.assert_array_equal(states[-1].start, chain.start)
    assert (chain.tally[0].sum(), len(states)) == (20_000, 100)
    return panel, draws, states


def complete_log_likelihood(model, panel, states):
    total, days = 0.0, len(panel.dates)
    for state in states:
        total += stats.poisson.logpmf(panel.counts, state.integrated(model, days)).sum()
        total += len(state.times) * np.log(model.total_rate) - model.total_rate * days
        total += model.shot_log_density(state.heights).sum()
        for level, margin in zip(state.start, model.margins.values(), strict=True):
            total += stats.gamma.logpdf(level, margin.shape, scale=1 / margin.eta)
    return total / len(states)


@pytest.mark.quick
def test_papers_margin_m_step_maximises_the_complete_likelihood():
    model = SMALL["one"]
    panel, draws, states = kept_draws(model, 15)
    best = optimize.minimize(
        lambda x: -complete_log_likelihood(Model({"A": ShotNoise(*np.exp(x))}), panel, states),
        np.log(model.arrays.parameters[:, 0]),
    )
    margin = _paper.margin_m_step(draws, model.margins["A"], panel)
    np.testing.assert_allclose([margin.rho, margin.eta, margin.kappa], np.exp(best.x), rtol=1e-3)


@pytest.mark.parametrize("name", ["two", "three"])
def test_papers_copula_m_step_maximises_the_complete_likelihood(name):
    model = SMALL[name]
    panel, draws, states = kept_draws(model, 15)
    best = optimize.minimize_scalar(
        lambda delta: -complete_log_likelihood(Model(model.margins, Clayton(delta)), panel, states),
        bounds=(0.2, 5),
    )
    assert _paper.copula_m_step(draws, model, 15).copula.delta == pytest.approx(best.x, rel=1e-3)


def test_moment_matching_reproduces_the_sample_moments():
    counts = PAPER.simulate(3000, seed=1).counts
    model, wide = (
        coxnb.match_moments(counts),
        counts.pivot(index="date", columns="segment")["count"],
    )
    centred = (wide - wide.mean()).to_numpy()
    np.testing.assert_allclose(model.moments().mean, wide.mean())
    np.testing.assert_allclose(model.moments().cov, wide.cov(ddof=0))
    lagged = (centred[1:] * centred[:-1]).mean(axis=0)
    np.testing.assert_allclose(np.diag(model.moments(lag=1).cov), lagged)


def test_merge_reproduces_the_papers_example():
    first = coxnb.Trajectory([1], [0.7, 2.8], [[1.5], [1.2]])
    second = coxnb.Trajectory([2], [1.5, 3.2], [[1], [1.9]])
    merged = coxnb.merge_trajectories([first, second], threshold=0.5)
    assert merged.start.tolist() == [1, 2]
    assert merged.times.tolist() == [0.7, 1.5, 3.2]
    assert merged.heights.tolist() == [[1.5, 0], [0, 1], [1.2, 1.9]]


def test_the_merge_threshold_is_the_papers_at_its_scale_and_a_day_at_most():
    assert _paper.merge_threshold(PAPER) == 0.01
    assert _paper.merge_threshold(Model(dict.fromkeys("AB", ShotNoise(0.01, 1, 1)))) == 1


def test_merge_keeps_every_margins_heights():
    margins = [
        PAPER.subset([name]).simulate(20, seed=g).trajectory
        for g, name in enumerate(PAPER.segments)
    ]
    merged = coxnb.merge_trajectories(margins)
    assert merged.common.any()
    for margin, heights in zip(margins, merged.heights.T, strict=True):
        np.testing.assert_array_equal(heights[heights > 0], margin.heights[:, 0])
        assert np.abs(merged.times[heights > 0] - margin.times).max() < 0.01
