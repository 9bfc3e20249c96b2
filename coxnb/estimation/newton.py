"""Monte Carlo Newton: the default's M-step, which `fit.convergence` calls the route `MCEM`.

Plain EM scales its step by the complete-data information, which counts every latent shot as if it
had been seen. Here the scale is the observed information H, from E-steps a little to each side of
the estimate. With s the score and Omega its Monte Carlo covariance, in standard errors:

    distance = sqrt(s' H^-1 s),   error = sqrt(largest eigenvalue of H^-1 Omega)

A delta's standard error is wider than H^-1 says, so it has `metric` in its place.

Each round takes one Newton step. While the steps are long and lead uphill they need no probes: the
last H serves, or at first the covariance of the daily scores, as in the BHHH algorithm.

Once the distance is small, one longer E-step gives a last step. It has converged if what can be
left after that step, 2 error + 0.3 distance, is below 1, the two halves of that E-step agree, and
the probes surround the estimate. The other constants only share out the budget.
"""

from dataclasses import replace

import numpy as np

from .covariance import hac, influence_of, inverse, metric, variance_of
from .estep import EStep, Score
from .estimate import UNCHECKED, Estimate
from .optimise import MAX_ROUNDS, MAX_STEP, FirstStage, newton_step

DROP = 1.92  # in log-likelihood, at the ends of a 95% interval
_BUDGET = 300e6  # quick moves that a margin or a delta may spend at effort 1
_STEP_ERROR = 0.3  # the share of a Newton step that may be wrong because H is
_PROBE = 3  # standard errors from the estimate to a probe
_OUTLYING = 0.0025  # the share of the days, for each parameter, whose scores are winsorised
# The error that an E-step aims at, and the most of the budget that it may spend on that:
_ROUND = 0.4, 0.05  # in a round. That share is divided among the parameters
_LAST = (0.1, 0.04), (0.25, 0.3)  # in the last step, which takes the longer of the two
_SWEEPS = 20, 100  # in an E-step: the fewest, and the first


def affordable(estep: EStep, phi: np.ndarray, effort: float) -> bool:
    """Whether the budget allows two of the shortest E-steps. One round is finished in any case."""
    return 2 * _SWEEPS[0] * estep.cost(phi) <= effort * _BUDGET


def monte_carlo_newton(
    estep: EStep, start: Estimate, bounds: np.ndarray, effort: float, first_stage: FirstStage = 0.0
) -> Estimate:
    """Move from `start` to the exact maximum, if the budget allows.

    A mean that its bounds fix is a first stage too: the rest move with it by -H^-1 H_mean.
    """
    if not affordable(estep, start.phi, effort):
        return replace(start, route=UNCHECKED, converged=False)
    phi, path, free = start.phi, list(start.path), bounds[:, 0] < bounds[:, 1]
    budget, model = effort * _BUDGET, estep.parts(phi)[0]

    def allowed(wanted: float, share: float) -> int:
        return int(max(_SWEEPS[0], min(wanted, share * budget / estep.cost(phi))))

    def judged(score: Score) -> tuple[np.ndarray, bool, np.ndarray]:
        """Return the next phi; if the step is long; the distance, its error and the drift's."""
        after, covariance = newton_step(phi, score.total, information, bounds)
        m, influence = covariance, influence_of(score.daily, covariance) + first_stage
        if len(phi) == 1:
            m = metric(covariance, variance_of(influence, covariance, model))
        error = np.linalg.eigvals(m @ score.error).real.max()
        squares = np.array([score.total @ m @ score.total, error, score.drift @ m @ score.drift])
        long = np.abs(after - phi).max() > MAX_STEP / 2
        return after, long, np.sqrt(np.maximum(squares, 0))

    def probes() -> np.ndarray:
        """Return steps of `length` standard errors along the principal axes, one to a row."""
        variances, directions = np.linalg.eigh(inverse(information, free)[np.ix_(free, free)])
        return (directions * np.minimum(length * np.sqrt(variances), MAX_STEP)).T

    def covered() -> bool:
        """Whether the last probes surround phi, at half the distance that H calls for or more."""
        points = np.vstack([(phi - centre)[free], probes() / 2])
        return bool(np.linalg.norm(points @ np.linalg.inv(axes), axis=1).max() < 1)

    share, information = _ROUND[1] / free.sum(), np.zeros((len(phi), len(phi)))
    sweeps, pooled, before, climbing = allowed(_SWEEPS[1], share / 2), 0, phi, True
    estep(phi, sweeps // 2)  # the chains forget the prior
    for rounds_left in range(MAX_ROUNDS, 0, -1):
        score, ending = estep(phi, sweeps), estep.spent > budget or rounds_left == 1
        if climbing:
            information[free] = hac(_winsorised(score.daily), model)[free]
        _, long, (distance, error, _) = judged(score)
        onward = long or (climbing and distance > _PROBE / 2 + 2 * error)
        if probing := ending or not (onward and score.total @ (phi - before) >= 0):
            # H is the mean of the probes that have covered phi, weighted by their sweeps.
            pooled = sweeps + pooled * (not climbing and covered())
            centre, length, climbing = phi, _PROBE * max(1, error), False
            # A chain that lags behind a probe makes H too large, so probes run longer if they can.
            steps, n = (axes := probes()) @ np.eye(len(phi))[free], allowed(3 * sweeps, share)
            falls = [estep(phi - e, n).total - estep(phi + e, n).total for e in steps]
            measured = np.linalg.solve(axes, falls) / 2
            information[free] += (measured - information[free]) * sweeps / pooled
        before, (phi, long, (distance, error, _)) = phi, judged(score)
        path.append(("MCEM", phi))
        needed = sweeps * error**2  # for an error of 1
        enough = allowed(needed / _ROUND[0] ** 2, share)
        near = distance < _PROBE / 2 + 2 * error and not (long and distance > 4 * error)
        ready = (near and enough < 1.5 * sweeps) or estep.spent > budget
        if ending or (probing and covered() and ready):
            score = estep(phi, max(allowed(needed / aim**2, most) for aim, most in _LAST))
            phi, _, (distance, noise, drift) = judged(score)
            path.append(("MCEM", phi))
            settled = covered() and drift < _ROUND[0] + 3 * noise
            converged = settled and 2 * noise + _STEP_ERROR * distance < 1
            if converged or ending or (estep.spent > budget and 2 * noise > 1):  # or it never can
                break
            enough = allowed(max(needed / _ROUND[0] ** 2, 2 * sweeps), share)
        # Far from the maximum, an error that is small beside the distance will do.
        sweeps = max(_SWEEPS[0], int(enough / max(1, distance / _PROBE) ** 2))

    inside = (bounds[:, 0] < phi) & (phi < bounds[:, 1])
    model, covariance, interval = estep.parts(phi)[0], inverse(information, inside), start.interval
    influence = influence_of(score.daily, covariance) + first_stage * inside
    if free[-1] and not inside[-1]:
        row = inverse(information, np.append(inside[:-1], True))[-1]
        interval = _at_bound(phi[-1], bounds[-1], row @ score.total, row[-1])
    if not free[0]:
        moved = np.eye(len(phi))[0] - covariance @ information[:, 0]
        total = model.moments(len(influence))
        of_mean = max(start.variance[0], total.cov.iloc[0, 0] / total.mean.iloc[0] ** 2)
        influence += np.outer(start.influence[:, 0], moved)
        covariance = covariance + of_mean * np.outer(moved, moved)
    variance = variance_of(influence, covariance, model)
    return Estimate(path, influence, variance, "MCEM", converged, distance, noise, interval)


def _winsorised(daily: np.ndarray) -> np.ndarray:
    """Centre the scores, and pull in those of the outlying days. A storm's would swamp the rest."""
    centred = daily - np.median(daily, axis=0)
    size = np.linalg.norm(np.linalg.qr(centred)[0], axis=1, keepdims=True) + 1e-300
    centred *= np.minimum(np.quantile(size, 1 - _OUTLYING * daily.shape[1]) / size, 1)
    return centred - centred.mean(axis=0)


def _at_bound(phi: float, bounds: np.ndarray, step: float, variance: float) -> tuple[float, float]:
    """Return the 95% interval of a parameter on a bound, from its Newton step were it free.

    With that step b outwards, the profile falls by ((x + b)^2 - b^2) / (2 variance) at x inside.
    """
    outwards = np.sign(phi - bounds.mean())
    b = max(outwards * step, 0)
    x = np.sqrt(b**2 + 2 * DROP * variance) - b
    return tuple(np.sort(np.exp([phi, phi - outwards * x])))
