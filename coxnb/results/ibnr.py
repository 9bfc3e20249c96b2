"""Claims that have occurred but are not yet reported."""

import numpy as np

from ..estimation.fitted import Fitted
from ..filtering.draws import filter_end
from ..model.forecast import Forecast, check_paths, labelled

_DRAWS = 1000  # of the delays


def ibnr(fit: Fitted, paths: int, rng: np.random.Generator) -> Forecast:
    """See `Fit.ibnr`."""
    if fit.delays is None:
        raise ValueError("IBNR needs reporting delays: fit(records.counts, delays=records.delays).")
    paths = check_paths(paths, len(fit.model.margins))
    filtered = filter_end(fit.model, fit.panel, len(fit.delays.cdf), rng)
    dates, segments = filtered.dates, fit.model.segments
    weights = fit.exposure.loc[dates].fillna(0).to_numpy()
    share = fit.delays.share(dates)[segments].to_numpy()
    expected = []
    for k in range(min(paths, _DRAWS)):
        # The counts pin down intensity x share, so a smaller share means a higher intensity.
        drawn = fit.delays.share(dates, rng)[segments].to_numpy()
        scale = np.divide(share, drawn, out=np.ones_like(share), where=drawn > 0)
        integrated = filtered.integrated[k % len(filtered.integrated)]
        expected.append((weights * integrated * scale * (1 - drawn)).sum(axis=0))
    return labelled(rng.poisson(rng.choice(expected, paths)), fit.model.arrays)
