"""What estimation leaves: the parameters, the GLM and their uncertainty, with no methods to act."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..base.panel import Panel
from ..exposure.glm import Exposure
from ..model.cox import Model
from ..reading.delays import Delays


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
        """Of the log parameters: each segment's mean, rho and kappa, and then the deltas."""
        return self._covariance

    @cached_property
    def panel(self) -> Panel:
        """The counts as arrays, with W times the share of each day's claims reported so far."""
        return self.glm.panel(self.delays)

    def summary(self) -> pd.DataFrame:
        """Return each parameter's estimate, standard error, 95% interval and status."""
        return self._summary.copy()
