"""An estimate of one margin or one delta, and the covariance of several.

Margins are estimated as (log mean, log rho, log kappa), and a copula as log delta. Each estimate
carries every day's influence on it, from which the joint sandwich covariance follows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..model.cox import Model
from ..model.shotnoise import ShotNoise
from .estep import block_length, long_run


@dataclass(frozen=True)
class Estimate:
    """The result of one stage."""

    path: list[tuple[str, np.ndarray]]  # each iterate, and the kind of step that led to it
    influence: np.ndarray  # (day, parameter): 0 for a parameter that is at a bound
    variance: np.ndarray  # (parameter,)
    route: str
    converged: bool = True
    distance: float = np.nan  # of the last Newton step, in standard errors
    noise: float = np.nan  # its Monte Carlo error
    interval: tuple[float, float] = (np.nan, np.nan)  # for a delta that is at a bound

    @property
    def phi(self) -> np.ndarray:
        """The final log parameters."""
        return self.path[-1][1]


def to_phi(margin: ShotNoise) -> np.ndarray:
    """Return a margin's log mean, log rho and log kappa."""
    return np.log([margin.mean, margin.rho, margin.kappa])


def to_margin(phi: np.ndarray) -> ShotNoise:
    """Invert `to_phi`."""
    mean, rho, kappa = np.exp(phi)
    poisson = ShotNoise.poisson(mean)
    return poisson if rho > poisson.rho / 2 else ShotNoise.from_mean(mean, rho, kappa)


def joint_covariance(estimates: Sequence[Estimate], block: int) -> np.ndarray:
    """Return the covariance of all the estimates' log parameters."""
    sandwich = long_run(np.hstack([estimate.influence for estimate in estimates]), block)
    variance = np.concatenate([estimate.variance for estimate in estimates])
    scale = np.sqrt(variance / np.maximum(np.diag(sandwich), 1e-300))
    return sandwich * scale * scale[:, None]


def influence_of(
    scores: np.ndarray, covariance: np.ndarray, parts: list[Model]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the daily influences, and the larger of the sandwich and the model's own variance.

    The sandwich guards against a wrong model. The model's guards against a short series.
    """
    influence = scores @ covariance
    block = max(block_length(part, len(scores)) for part in parts)
    return influence, np.maximum(np.diag(long_run(influence, block)), np.diag(covariance))
