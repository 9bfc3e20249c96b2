"""Exact simulation: draw the shots, integrate them day by day, then draw Poisson counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ._limits import MAX_DAYS, MAX_SHOTS, whole
from ._panel import exposure_array
from .model import Model
from .trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated counts, with the truth behind them.

    Attributes
    ----------
    model
        The model that was simulated.
    counts
        The tidy table: date, segment, count, exposure.
    trajectory
        The true initial levels and shots.
    integrated : (day, segment)
        The true daily integrals of the intensity, free of W.
    """

    model: Model
    counts: pd.DataFrame
    trajectory: Trajectory
    integrated: np.ndarray


def check_shots(model: Model, days: float) -> None:
    """Refuse, before anything is allocated, a trajectory that would not fit in memory."""
    if (expected := model.total_rate * days) > MAX_SHOTS:
        raise ValueError(
            f"{', '.join(model._log_rho)} would need about {expected:,.0f} latent shots "
            f"({model.total_rate:,.0f} a day for {days:,.0f} days), and the limit is "
            f"{MAX_SHOTS:,}. Use fewer days or segments. So many small shots make an intensity "
            "that hardly varies, which a Poisson or negative binomial GLM may describe as well."
        )


def prior_trajectory(model: Model, days: float, rng: np.random.Generator) -> Trajectory:
    """Draw from the paper's prior: independent Gamma initial levels, and Poisson shots."""
    check_shots(model, days)
    start = [
        m.mean if m.is_poisson else rng.gamma(m.shape, 1 / m.eta) for m in model.margins.values()
    ]
    times = np.sort(rng.uniform(0, days, rng.poisson(model.total_rate * days)))
    return Trajectory(np.array(start), times, model.draw_shots(len(times), rng))


def simulate(
    model: Model, days: int, rng: np.random.Generator, exposure: Any, start: Any
) -> Simulation:
    """See `Model.simulate`."""
    days = whole("days", days, MAX_DAYS)
    weights = exposure_array(exposure, days, model.segments)
    dates = pd.date_range(start, periods=days, normalize=True)
    trajectory = prior_trajectory(model, days, rng)
    if model._root is not None:
        # Run in until the covariance of the levels is within exp(-20) of its stationary value.
        run_in = 20 / np.sort(model._parameters[2, model._active])[:2].sum()
        levels = prior_trajectory(model, run_in, rng).intensity(model, run_in)[0]
        trajectory = Trajectory(levels, trajectory.times, trajectory.heights)
    integrated = trajectory.integrated(model, days)
    counts = pd.DataFrame(
        {
            "date": dates.repeat(len(model.segments)),
            "segment": model.segments * days,
            "count": rng.poisson(weights * integrated).ravel(),
            "exposure": weights.ravel(),
        }
    )
    return Simulation(model, counts, trajectory, integrated)
