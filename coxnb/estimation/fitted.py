"""What estimation leaves: the parameters, the GLM and their uncertainty, as a plain record."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..base.panel import Panel
from ..base.work import serial_algebra
from ..exposure.glm import Exposure, reported_share
from ..exposure.projection import Projection
from ..model.cox import Model
from ..reading.delays import Delays
from .solution import model_phi, with_phi


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """The state of a `coxnb.Fit`, which describes the fields. All in `results` works from it."""

    model: Model
    start: Model
    glm: Exposure
    delays: Delays | None
    closing: np.ndarray
    trace: pd.DataFrame
    convergence: pd.DataFrame
    warnings: tuple[str, ...]
    settings: dict[str, Any]
    versions: dict[str, str]
    _summary: pd.DataFrame
    _covariance: np.ndarray

    @property
    def counts(self) -> pd.DataFrame:
        """The tidy table that was fitted."""
        return self.glm.counts

    @property
    def exposure(self) -> pd.DataFrame:
        """W, as date x segment, scaled to mean 1 in each segment."""
        return self.glm.weights

    @property
    def covariance(self) -> np.ndarray:
        """Of the log parameters: each segment's mean, rho, kappa and any tail, then the deltas."""
        return self._covariance

    @cached_property
    def panel(self) -> Panel:
        """The counts as arrays, with W times the share of each day's claims reported so far."""
        return self.glm.panel(self.delays)

    @cached_property
    def projections(self) -> dict[str, Projection]:
        """Each segment's level, past and future, worked out when first asked for."""
        share = reported_share(self.panel, self.delays)
        with serial_algebra():
            margins = self.model.margins.items()
            return {name: Projection(self.glm, name, share[name], m) for name, m in margins}

    def draw_models(
        self, n: int, rng: np.random.Generator, keep_means: bool = False
    ) -> list[Model]:
        """Draw the parameters from their sampling distribution, or all but the segments' means."""
        width = 3 + (self._summary["parameter"] == "tail").any()
        centre = model_phi(self.model, width)
        draws = rng.multivariate_normal(centre, self.covariance, n, method="eigh")
        if keep_means:
            means = slice(0, width * len(self.model.margins), width)
            draws[:, means] = centre[means]
        return [with_phi(self.model, phi) for phi in draws]

    def summary(self) -> pd.DataFrame:
        """Return each parameter's estimate, standard error, 95% interval and status."""
        return self._summary.copy()
