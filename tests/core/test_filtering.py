"""The filter against known targets, with controls that must fail."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from targets import PAPER, SMALL, STORMY, Z_LIMIT, A, B, C, assert_mean, mean_and_error, worst_z

import coxnb
from coxnb import Model, ShotNoise
from coxnb.core import chain as _chain
from coxnb.core import moves as _moves
from coxnb.core.base.panel import Panel
from coxnb.core.chain import Chain, sweep
from coxnb.core.filter import decompose, filter_end, filter_panel
from coxnb.core.tall_shots import TallShots, harmless_cut
from coxnb.reference import Sampler

MODELS = SMALL | STORMY
# Beyond three segments the shots and their frailties are drawn in another way.
MODELS["four"] = Model({**SMALL["three"].margins, "D": A}, coxnb.Clayton(1.2))
DAYS = 3
COUNTS = np.array([[4, 0, 1, 1], [1, 0, 5, 0], [3, 2, 0, 2]])
WEIGHTS = np.array([[0.5, 0.3, 0.2, 0.2], [0.2, 0.0, 0.4, 0.1], [0.4, 0.5, 0.1, 0.3]])


def features(integrals, common, closing, n):
    """Statistics of (draw, ...) arrays that between them see every part of the state."""
    integrals = integrals.reshape(len(n), -1)
    product = np.sqrt(integrals[:, 0] * integrals[:, -1])
    return np.column_stack([integrals, np.sqrt(integrals), product, common, closing, n, n == 0])


@cache
def prior_sample(name, size=300_000):
    """Independent draws from the prior, integrated here by the definition.

    With a tail the first level is built from nothing, by the shots of a long time before.
    """
    model, rng = MODELS[name], np.random.default_rng(1)
    rho, eta, kappa = np.array([[m.rho, m.eta, m.kappa] for m in model.margins.values()]).T
    before = 9 / kappa.min() if name in STORMY else 0
    size = min(size, int(4e6 / model.total_rate / (before + DAYS)))
    n = rng.poisson(model.total_rate * (before + DAYS), size)
    heights = model.draw_shots(n.sum(), rng)
    shared = np.r_[(heights > 0).sum(axis=1) > 1, np.zeros(size, bool)]
    start = rng.gamma(rho / kappa, 1 / eta, (size, len(rho))) * (before == 0)
    heights = np.vstack([heights, start])
    times = np.r_[rng.uniform(-before, DAYS, n.sum()), np.zeros(size)]
    owner = np.r_[np.repeat(np.arange(size), n), np.arange(size)]
    n = np.bincount(owner, times > 0)

    def total(values):
        return np.column_stack([np.bincount(owner, column, size) for column in values.T])

    left = [heights * np.exp(-np.outer(np.maximum(t - times, 0), kappa)) for t in range(DAYS + 1)]
    integrals = np.stack([total(left[d] - left[d + 1]) / kappa for d in range(DAYS)], axis=1)
    common = total((left[0] - left[-1]) * shared[:, None]) / kappa
    return integrals, features(integrals, common, total(left[-1]), n)


def table_of(name, scale=1):
    used = len(MODELS[name].segments)
    table = MODELS[name].simulate(DAYS, exposure=scale * WEIGHTS[:, :used], seed=1).counts
    return table.assign(count=scale * COUNTS[:, :used].ravel())


def panel_of(name, scale=1):
    return Panel.from_table(table_of(name, scale))


def importance_sampling(name, panel):
    integrals, values = prior_sample(name)
    means = panel.exposure * integrals
    log_weights = (panel.counts * np.log(means + 1e-300) - means).sum(axis=(1, 2))
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    assert 1 / (weights @ weights) > 2000
    mean = weights @ values
    return mean, np.sqrt(weights**2 @ (values - mean) ** 2)


def chain_features(name, panel, paper=False, draws=4000, redraw=False):
    """With `redraw`, new counts are drawn between runs: Geweke's chain on the joint law."""
    rng = np.random.default_rng(2)
    chain, rows = Chain(MODELS[name], panel, rng, paper), []
    chain.streak = _chain._RUN  # as on a long series
    for _ in range(draws + 50):
        if redraw:
            means = panel.exposure.T * np.maximum(chain.integrals[:, chain.lead :], 0)
            chain.counts[:, chain.lead : chain.days] = rng.poisson(means)
        chain.run(400)
        daily, common, closing = chain.integrate()
        n = (chain.times > chain.lead).sum()
        rows.append((daily.T, common.sum(axis=1), closing, n))
    mean, error = mean_and_error(features(*map(np.array, zip(*rows[50:], strict=True))), 100)
    error[-1] = max(error[-1], 1 / draws)  # a run that never emptied has not shown a chance of 0
    return mean, error


def no_data(name, paper=False):
    estimate = chain_features(name, panel_of(name, scale=0), paper)
    return worst_z(estimate, mean_and_error(prior_sample(name)[1]))


def few_days(name, paper=False):
    panel = panel_of(name)
    return worst_z(chain_features(name, panel, paper), importance_sampling(name, panel))


def joint_distribution(name, paper=False):
    # A storm and its count hold each other in place, so batch means need longer to be normal.
    draws = 20_000 if name in STORMY else 8000
    estimate = chain_features(name, panel_of(name), paper, draws, redraw=True)
    return worst_z(estimate, mean_and_error(prior_sample(name)[1]))


PROOFS = [no_data, few_days, joint_distribution]


@pytest.mark.parametrize("proof", PROOFS)
@pytest.mark.parametrize("name", MODELS)
def test_filter_is_exact(name, proof):
    assert proof(name) < Z_LIMIT


@pytest.mark.parametrize("name", ["one", "two", "four", "two, often empty"])
def test_filter_is_exact_with_the_tiers_that_a_spike_brings(monkeypatch, name):
    monkeypatch.setattr(_chain, "with_spike", lambda model, panel: "A")
    assert max(no_data(name), few_days(name)) < Z_LIMIT


def test_a_storm_of_exponential_shots_soon_has_the_right_number_of_them(monkeypatch):
    """Shots that fade at once make a day's count negative binomial, given their number."""
    model, storms = Model({"A": ShotNoise.from_mean(50, 7, 2000)}), np.arange(10, 1000, 50)
    counts = model.simulate(1000, seed=1).counts
    counts.loc[storms, "count"] = 1200
    n = np.arange(1, 300)
    weights = stats.poisson.pmf(n, 7) * stats.nbinom.pmf(1200, n, 7 / 57)

    def error():
        chain = Chain(model, Panel.from_table(counts), np.random.default_rng(1))
        chain.run(100 * sweep(model, 1000))
        found = np.bincount(chain.times.astype(int))[storms]
        return worst_z(mean_and_error(found), np.average(n, weights=weights))

    with_tiers = error()
    monkeypatch.setattr(_chain, "with_spike", lambda model, panel: None)
    assert with_tiers < Z_LIMIT < error()


@pytest.mark.parametrize("name", ["one", "three", "two, often empty"])
def test_filter_is_exact_with_the_papers_moves(name):
    assert few_days(name, paper=True) < Z_LIMIT


def test_the_empty_cases_are_often_empty():
    assert prior_sample("one, often empty")[1][:, -1].mean() > 0.5
    assert prior_sample("two, often empty")[1][:, -1].mean() > 0.5


BIRTH = "((n + 1) * (tune.chance[B] if n > 0 else _WHEN_EMPTY))"


def mutate(monkeypatch, right, wrong):
    source = Path(_moves.__file__).read_text(encoding="utf-8")
    assert right in source
    mutant = {"__name__": "coxnb.core.mutant", "__package__": "coxnb.core"}
    exec(source.replace(right, wrong), mutant)  # with no file, it is not cached
    monkeypatch.setattr(_chain, "run_moves", mutant["run_moves"])


@pytest.mark.parametrize(
    ("wrong", "names"),
    [
        (BIRTH.replace("n + 1", "n + 2"), ["one", "two", "three"]),
        (f"(1.2 * {BIRTH})", ["one, tail 3"]),
        (BIRTH.replace("_WHEN_EMPTY", "tune.chance[D] / 2"), ["one, often empty"]),
    ],
    ids=["off by one", "a fifth out, with a tail", "wrong at n = 0"],
)
def test_every_proof_rejects_a_wrong_birth_ratio(monkeypatch, wrong, names):
    mutate(monkeypatch, BIRTH, wrong)
    for name in names:
        for proof in PROOFS:
            assert proof(name) > Z_LIMIT, (name, proof.__name__)


def test_every_proof_rejects_a_run_that_does_not_turn_when_refused(monkeypatch):
    mutate(monkeypatch, "move = B + D - move", "pass")
    for proof in PROOFS:
        assert proof("one") > Z_LIMIT, proof.__name__


def test_every_proof_rejects_a_gamma_level_on_the_first_day_at_a_tail_of_3(monkeypatch):
    monkeypatch.setattr(Chain, "_lead_in", lambda self, days: None)
    for proof in PROOFS:
        assert proof("one, tail 3") > Z_LIMIT, proof.__name__


def test_new_parameters_keep_the_heights_and_lengthen_the_lead_in():
    chain = Chain(SMALL["two"], panel_of("two"), np.random.default_rng(1))
    chain.run(1000)
    before = chain.trajectory()
    chain.use(STORMY["two, tail 3"])
    assert chain.days - DAYS == chain.lead >= 10 / A.kappa
    np.testing.assert_allclose(chain.trajectory().heights, before.heights)
    np.testing.assert_allclose(chain.trajectory().times, before.times)
    chain.run(100_000)
    running = chain.integrals[:, chain.lead :].T
    np.testing.assert_allclose(running, chain.trajectory().integrated(chain.model, DAYS), 0, 1e-4)


@pytest.mark.parametrize("name", ["one", "two", "three", "one, often empty", "one, tail 3"])
def test_reference_sampler_matches_importance_sampling(name):
    model, panel = MODELS[name], panel_of(name)
    sampler = Sampler(model, table_of(name), seed=1)
    sampler.run(1, 200)
    draws = sampler.run(5000, 5 if sampler.lead else 2).reshape(5000, -1)
    truth = tuple(part[: draws.shape[1]] for part in importance_sampling(name, panel))
    assert_mean(draws, truth, batches=25)


def test_reference_ratios_reduce_to_the_papers():
    model = SMALL["two"]
    sampler = Sampler(model, model.simulate(10, seed=1).counts, seed=1)
    n, expected = len(sampler.state.times), 10 * model.total_rate
    for move, ratio in {"s": 1, "p": 1, "h": 1, "b": expected / (n + 1), "d": n / expected}.items():
        proposal = sampler.propose(move)
        assert np.exp(proposal.log_prior_ratio + proposal.log_proposal_ratio) == pytest.approx(
            ratio
        )


@pytest.mark.parametrize(
    "name", ["one", pytest.param("two", marks=pytest.mark.quick), "nested", "two, tail 3"]
)
def test_public_filter_matches_importance_sampling(name):
    model = MODELS[name]
    filtered = coxnb.filter_intensity(model, table_of(name), draws=4000, seed=1, thin=400)
    parts = filtered.integrated, filtered.common.sum(axis=1), filtered.closing
    truth = tuple(part[:-2] for part in importance_sampling(name, panel_of(name)))
    assert_mean(features(*parts, np.zeros(4000))[:, :-2], truth, batches=100)


@pytest.mark.parametrize(
    "model", [*SMALL.values(), PAPER, Model({"slow": ShotNoise(0.5, 1, 0.004)})], ids=repr
)
def test_cached_integrals_equal_recomputed_ones_after_a_long_run(model):
    panel = Panel.from_table(model.simulate(300, seed=1).counts)
    chain = Chain(model, panel, np.random.default_rng(1))
    chain.run(2_000_000)
    recomputed = chain.trajectory().integrated(model, 300).T
    assert chain.tally[1].min() > 0
    # Each shot is dropped once FADED of it is left, and some tens of shots overlap.
    assert np.abs(chain.integrals - recomputed).max() < 30 * _moves.FADED * recomputed.max()


def test_intervals_cover_the_true_integrals_on_a_long_series():
    truth = PAPER.simulate(400, seed=1, exposure=np.linspace(0.3, 2, 400))
    filtered = coxnb.filter_intensity(PAPER, truth.counts, draws=199, seed=1)
    ranks = (filtered.integrated < truth.integrated).sum(axis=0)
    assert_mean((ranks >= 10) & (ranks < 190), 0.9, batches=40)
    assert filtered.r_hat.median().max() < 1.02
    assert filtered.ess.median().min() > 100
    assert list(filtered.acceptance.index) == list("sphbd")
    assert filtered.acceptance["rate"].between(0.1, 1).all()
    np.testing.assert_allclose(filtered.trajectory.integrated(PAPER, 400), filtered.integrated[-1])
    np.testing.assert_allclose(filtered.trajectory.intensity(PAPER, 400)[0], filtered.closing[-1])
    np.testing.assert_allclose(filtered.decomposition()["common"], PAPER.common_share(), atol=0.03)
    assert (filtered.unique > 0).all()
    assert_mean(filtered.residuals().to_numpy() ** 2, 1.0)
    assert filtered.residuals(draw=None).std().max() < 0.75


def test_independent_and_poisson_segments_keep_the_models_order():
    model = Model({"z": A, "flat": ShotNoise.poisson(3), "b": B})
    filtered = coxnb.filter_intensity(model, model.simulate(30, seed=1).counts, 20, seed=1)
    np.testing.assert_allclose(filtered.integrated[:, :, 1], 3)
    assert not filtered.common.any()
    np.testing.assert_allclose(filtered.trajectory.integrated(model, 30), filtered.integrated[-1])
    assert filtered.ess["flat"].isna().all()


def test_six_segments():
    model = Model({f"s{g}": ShotNoise(1 + g, 0.3, 1) for g in range(6)}, coxnb.Clayton(0.8))
    truth = model.simulate(200, seed=1)
    filtered = coxnb.filter_intensity(model, truth.counts, draws=98, seed=1)
    assert_mean((filtered.integrated < truth.integrated).mean(axis=0), 0.5, batches=40)


def test_an_unobserved_day_is_not_a_zero():
    model = PAPER.subset(["NSW"])
    counts = model.simulate(21, seed=1).counts.drop(index=10)
    day = {
        missing: coxnb.filter_intensity(model, counts, 40, 1, missing=missing).integrated[:, 10]
        for missing in ("zero", "unobserved")
    }
    assert day["zero"].mean() < 50 < day["unobserved"].mean()


def test_unmixed_chains_are_reported():
    counts = PAPER.simulate(100, seed=1).counts
    with pytest.warns(coxnb.CoxnbWarning, match="chains disagree"):
        filtered = coxnb.filter_intensity(PAPER, counts, 100, 1, thin=1, burn_in=0)
    assert filtered.r_hat.median().min() > 1.5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"draws": 0}, "draws must be a whole number"),
        ({"seed": -1}, "seed must be"),
        ({"model": PAPER}, "Use the same names"),
        ({"model": Model({"A": ShotNoise(1e7, 1, 1)})}, "latent shots"),
        ({"counts": pd.DataFrame({"date": ["2020-01-01"], "A": [-1]})}, "negative"),
    ],
)
def test_bad_input_is_refused_before_any_kernel_runs(monkeypatch, change, message):
    arguments = {"model": SMALL["one"], "counts": SMALL["one"].simulate(5, seed=1).counts}
    monkeypatch.setattr(_chain, "run_moves", None)
    with pytest.raises(ValueError, match=message):
        coxnb.filter_intensity(**arguments | change)


BUSY_STORMS = Model(
    {"A": ShotNoise.from_mean(30, 400, 2, 4), "B": ShotNoise.from_mean(10, 8, 1.5)},
    coxnb.Clayton(0.7),
)


def test_the_rest_is_the_mean_of_the_small_shots_in_a_sample_of_all():
    arrays, cut = BUSY_STORMS.arrays, np.array([2.0, 0.8])
    z = arrays.draw(np.random.default_rng(1), 400_000)[:, :2]
    small = arrays.to_heights(z) * (z <= cut).all(axis=1)[:, None] / arrays.parameters[2]
    shared = (z > 0).all(axis=1)[:, None]
    parts = np.stack([small * ~shared, small * shared], axis=1) * arrays.total_rate
    assert_mean(parts, TallShots(BUSY_STORMS, cut).rest[..., 0])


def test_a_cut_is_for_heavy_tails_with_many_shots_and_loses_little_variance():
    assert not harmless_cut(Model({"A": ShotNoise(5000, 1, 1), "B": ShotNoise(90, 1, 1, 4)})).any()
    margin = ShotNoise.from_mean(50, 1e5, 1.5, 3)
    z = np.linspace(0, harmless_cut(Model({"A": margin}))[0], 1000)
    claims = z**margin.tail / margin.eta / margin.kappa
    every = special.gamma(7) / (margin.eta * margin.kappa) ** 2
    lost = integrate.trapezoid(claims**2 * np.exp(-z), z)
    assert 0.01 < max(lost / every, margin.rho * lost / margin.mean) < 0.02


@pytest.mark.parametrize(("name", "cut"), [("one, tail 3", 0.9), ("two, tail 3", [1.1, 0.4])])
def test_with_no_data_a_chain_holds_the_priors_tall_shots(name, cut):
    model, rng = MODELS[name], np.random.default_rng(1)
    chain, rows = Chain(model, panel_of(name, scale=0), rng, cut=cut), []
    for _ in range(3000):
        chain.run(400)
        assert (cut < chain.z.T).any(axis=1).all()
        daily, common, _ = chain.integrate()
        rows.append([*daily[:, -1], *common[:, -1], chain.n / chain.days])
    z, means = model.arrays.draw(rng, 10**6)[:, : len(model.margins)], model.arrays.means
    rate = model.total_rate * (z > cut).any(axis=1).mean()
    assert_mean(rows, np.r_[means, means * model.common_share(), rate], batches=50)


def slow_counts():
    """The level stays half above its mean, so that a window too short to learn it is wrong."""
    model = Model({"A": ShotNoise.from_mean(6, 0.4, 0.004)})
    return model, model.simulate(1500, seed=1, exposure=1.5).counts.assign(exposure=1.0)


def storm_counts():
    counts = BUSY_STORMS.simulate(12, seed=1).counts
    counts.loc[counts.query("segment == 'A'").index[-1], "count"] = 200
    return BUSY_STORMS, counts


@pytest.mark.parametrize("case", [slow_counts, storm_counts])
def test_the_closing_level_is_that_of_a_long_exact_run_on_all_the_days(case):
    model, counts = case()
    panel, rng = Panel.from_table(counts), np.random.default_rng(1)
    brief = filter_end(model, panel, 1, rng)
    assert len(brief.dates) < 300
    long = filter_panel(model, panel, 400, rng, 3 * sweep(model, len(panel.dates)) // 2).closing
    moments = [np.hstack([x, (x - long.mean(axis=0)) ** 2]) for x in (brief.closing, long)]
    assert worst_z(*(mean_and_error(x, batches=20) for x in moments)) < Z_LIMIT


def test_unobserved_days_lengthen_the_window_of_the_closing_level():
    model, counts = slow_counts()
    counts.loc[counts.index[-400:], ["count", "exposure"]] = 0
    assert len(filter_end(model, Panel.from_table(counts), 1, np.random.default_rng(1)).dates) > 500


def test_the_decomposition_in_blocks_is_that_of_the_whole_filter(monkeypatch):
    model = Model({"flat": ShotNoise.poisson(2), "A": A, "C": C}, coxnb.Clayton(1.5))
    panel = Panel.from_table(model.simulate(200, seed=1).counts).matching(model.segments)
    whole = filter_panel(model, panel, 400, np.random.default_rng(1), 2000)
    monkeypatch.setattr("coxnb.core.filter._HELD", 1)  # five blocks, of the least length
    monkeypatch.setattr("coxnb.core.filter._BRIEF_WORK", 1e6)
    blocks = decompose(model, panel, np.random.default_rng(2))
    spread = (whole.common.sum(axis=1) / whole.integrated.sum(axis=1)).std(axis=0)
    # Each run is worth at least 100 independent draws.
    assert ((blocks - whole.decomposition())["common"].abs() <= Z_LIMIT * spread / 50**0.5).all()
    assert not decompose(Model(model.margins), panel, np.random.default_rng(1))["common"].any()
