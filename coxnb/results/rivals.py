"""The models to beat: Poisson and negative binomial GLMs with the exposure GLM's formula."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import optimize, stats

from ..exposure.glm import Exposure, usable_rows


def glm_scores(glm: Exposure, share: pd.DataFrame, later: pd.DataFrame | None) -> pd.DataFrame:
    """Return both models' log scores on the fitted days, or on the `later` ones."""
    scores = {name: _scores(glm, name, share[name], later) for name in glm.weights}
    return pd.DataFrame(scores).T.rename_axis("segment")


def _scores(
    glm: Exposure, name: str, share: pd.Series, later: pd.DataFrame | None
) -> dict[str, float]:
    rows = usable_rows(glm.counts, name)
    scored = rows if later is None else usable_rows(later, name)
    known, matrix = glm.designs(name, scored)
    offset = rows["exposure"].to_numpy() * share.reindex(rows["date"]).to_numpy()
    volume, seen = offset if later is None else scored["exposure"].to_numpy(), offset > 0
    poisson = glm.coefficients[name].dropna().to_numpy()

    def fitted(log_size: float) -> Any:
        family = sm.families.NegativeBinomial(alpha=np.exp(-log_size))
        model = sm.GLM(rows["count"].to_numpy()[seen], known[seen], family, exposure=offset[seen])
        return model.fit(start_params=poisson)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # fit_exposure has warned of a level with no claims
        best = optimize.minimize_scalar(
            lambda x: -fitted(x).llf, bounds=(-5, 16), options={"xatol": 0.005}
        ).x
        size, mean = np.exp(best), volume * np.exp(matrix @ fitted(best).params)
    return {
        "poisson": stats.poisson.logpmf(scored["count"], volume * np.exp(matrix @ poisson)).sum(),
        "negative_binomial": stats.nbinom.logpmf(scored["count"], size, size / (size + mean)).sum(),
    }
