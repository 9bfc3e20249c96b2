"""The default estimate of one margin.

The quasi-likelihood takes the parameters from their start to near the maximum, and decides which of
them belong on a bound. The exact likelihood then has the last word: through `transform` where shots
are many and exponential, and otherwise through Monte Carlo `newton`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.base.limits import MAX_SHOTS
from ..core.base.panel import Panel
from ..core.matching import KAPPA_RANGE, TAIL_RANGE, deviations, match_tail, spike
from ..core.model import Model
from ..core.shotnoise import ShotNoise, carry
from . import kalman, optimise, transform
from .cox_reid import EstimatedPanel, adjustment
from .estep import EStep, thinned
from .estimate import Estimate, to_margin, to_phi, with_tail
from .newton import monte_carlo_newton
from .scores import margin_scores

_TAIL_PRIOR = 2.0  # the SD of log tail, which holds it near 0 where the counts say nothing
_KAPPAS = (3, 0.3, 0.03)  # other starts: real counts can have two modes


def estimate_margin(
    panel: Panel, start: ShotNoise, tail: float | None, rng: np.random.Generator, effort: float
) -> tuple[Estimate, Estimate]:
    """Return the quasi-likelihood estimate of one segment, and the final one.

    `tail` is that of the heights, or None to estimate it.
    """
    (name,), days, width = panel.segments, len(panel.dates), 3 if tail == 1 else 4
    if not _overdispersed(panel):
        (mean,), residual = deviations(panel)
        own, claims = np.eye(width)[0], panel.counts.sum()
        ends = {"start": start, "Poisson": ShotNoise.poisson(mean)}
        steps = [(step, to_phi(margin, width)) for step, margin in ends.items()]
        poisson = Estimate(steps, residual * own / claims, own / claims, "Poisson")
        return poisson, poisson

    def build(phi: np.ndarray) -> Model:
        return Model({name: to_margin(phi)})

    def terms(likelihood: Callable[[Model, Panel], np.ndarray], phi: np.ndarray) -> np.ndarray:
        model = build(phi)
        return likelihood(model, panel) + adjustment(model, panel) / days

    quasi, bounds = _quasi(partial(terms, kalman.daily_terms), panel, with_tail(start, 1.0))
    first, model = quasi, build(quasi.phi)
    model.arrays.check_room(days)
    # A spike makes the quasi-likelihood's shots too few, so the transform may yet find them many.
    if tail == 1 and (transform.is_busy(model) or spike(model.margins[name], panel) is not None):
        exact = partial(optimise.derivatives, partial(terms, transform.daily_terms), h=0.01)
        held = np.where(quasi.variance[:, None] > 0, bounds, quasi.phi[:, None])
        found = optimise.check_or_move(exact, quasi, held, model)
        if found and transform.is_busy(build(found.phi)):
            return quasi, found
    if tail != 1:
        guess = tail or (start.tail if start.tail != 1 else match_tail(model.margins[name], panel))
        first = _with_tail(quasi, guess)
        bounds = np.vstack([bounds, np.log(TAIL_RANGE if tail is None else (tail, tail))])
    if tail != 1 or (isinstance(panel, EstimatedPanel) and panel.absorbed.any()):
        # Left free, the mean would rise with heights never seen, or with the allowance for W.
        bounds[0] = first.phi[0]
    bounds[1, 1] = np.log(MAX_SHOTS / days) - optimise.MAX_STEP
    sample = thinned(panel, [first])

    def penalty(phi: np.ndarray) -> float:
        return adjustment(build(phi), sample) - ((phi[3:] / _TAIL_PRIOR) ** 2).sum() / 2

    scores = partial(margin_scores, width=width)
    estep = EStep(sample, lambda phi: [build(phi)], scores, rng, penalty)
    final = monte_carlo_newton(estep, first, bounds, effort)
    return (quasi if tail == 1 else final), final


def _quasi(terms: optimise.Terms, panel: Panel, start: ShotNoise) -> tuple[Estimate, np.ndarray]:
    """Return the quasi-likelihood's estimate with exponential heights, and its bounds."""
    (name,), days = panel.segments, len(panel.dates)
    (mean,), residual = deviations(panel)
    slowest = max(KAPPA_RANGE[0], 1 / days)
    bounds = np.log([[mean / 10, mean * 10], [0.1 / days, 1e8], [slowest, KAPPA_RANGE[1]]])
    excess = max((residual**2).sum() - panel.counts.sum(), 0.1 * panel.counts.sum())
    shape = mean**2 * (panel.exposure**2).sum() / excess
    others = [np.log([mean, shape * min(kappa, 2), kappa]) for kappa in _KAPPAS]
    path = optimise.maximise(terms, [to_phi(start), *others], bounds)
    no_memory = np.vstack([bounds[:2], bounds[2, [1, 1]]])
    null = optimise.maximise(terms, others[:1], no_memory)[-1]
    path = optimise.unless_rejected(terms, path, null, optimise.NO_EVIDENCE)
    model = Model({name: to_margin(path[-1])})
    return optimise.quasi_estimate(terms, path, bounds, model), bounds


def _with_tail(quasi: Estimate, tail: float) -> Estimate:
    """Give a quasi-likelihood estimate a tail. Its second moments stay, and say nothing of it."""
    path = [(step, to_phi(with_tail(to_margin(phi), tail), 4)) for step, phi in quasi.path]
    influence, variance = np.pad(quasi.influence, ((0, 0), (0, 1))), np.r_[quasi.variance, 0]
    return replace(quasi, path=path, influence=influence, variance=variance)


def _overdispersed(panel: Panel) -> bool:
    """Score-test a constant intensity against one that varies fast or slowly, at three SDs.

    With Q(v, k) the sum of v_s v_t exp(-k |s - t|), Poisson residuals r with means mu have
    E Q(r, k) = the total count, and Var Q(r, k) = 2 Q(mu, 2 k).
    """
    (mean,), residual = deviations(panel)
    residual, expected = residual[:, 0], mean * panel.exposure[:, 0]

    def form(values: np.ndarray, kappa: float) -> float:
        return values @ (values + 2 * np.exp(-kappa) * carry(values.copy(), kappa, 0.0)[:-1])

    claims, kappas = panel.counts.sum(), (KAPPA_RANGE[1], 1.0, 0.1, 0.02)
    return any(form(residual, k) - claims > 3 * np.sqrt(2 * form(expected, 2 * k)) for k in kappas)
