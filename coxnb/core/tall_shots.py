"""The shots that a chain draws: all, unless a heavy tail comes with hundreds a day.

Not in the paper. With a heavy tail most shots are so small that their sum hardly varies. A chain
may then draw only the *tall* shots, which have z above the cut c in some segment, and take the
rest at their mean. The two kinds are independent, and z - c of the tall ones has the law of z at
the rates rho exp(-c), under the same copula.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .model import Model
from .rates import small_moment

_LOST = 0.02  # of a variance, at most


def harmless_cut(model: Model, enough: float = 100) -> np.ndarray:
    """Return each segment's c: 0 unless its tail is above 1, and leaving `enough` shots a day.

    In the long run, shots add d = mean / rho x Gamma(1 + 2 tail) / Gamma(1 + tail)^2 to a count's
    variance for each unit that Poisson noise adds. Those below c bring the share P(1 + 2 tail, c)
    of that, where P is the regularised incomplete gamma function. The cut keeps this share below
    0.02 / (1 + d), so that what is lost is under 2% of either variance.
    """
    rho, tail = model.arrays.parameters[0], model.arrays.tail
    d = model.arrays.means / rho * special.gamma(1 + 2 * tail) / special.gamma(1 + tail) ** 2
    highest = special.gammaincinv(1 + 2 * tail, _LOST / (1 + d))
    return np.clip(np.log(rho / enough), 0, highest) * (tail > 1)


class TallShots:
    """The tall shots of a model with no Poisson segment. At a cut of 0, they are all its shots.

    Attributes
    ----------
    cut : (segment,)
        c. One number serves for all the segments.
    model
        The model at the rates of the tall shots.
    """

    def __init__(self, model: Model, cut: ArrayLike) -> None:
        rho = model.arrays.parameters[0]
        self._whole, self.model, self.cut = model, model, np.zeros_like(rho) + cut
        if self.cut.any():
            rates = zip(model.margins.items(), rho * np.exp(-self.cut), strict=True)
            self.model = Model({n: replace(m, rho=rate) for (n, m), rate in rates}, model.copula)

    @cached_property
    def rest(self) -> np.ndarray:
        """The mean intensity (2, segment, 1) from the other shots: unique ones, then common."""
        arrays, log_tall = self._whole.arrays, self.model.arrays.log_rho
        (_, eta, kappa), root, log_rho = arrays.parameters, arrays.root, arrays.log_rho
        rest, tail = np.zeros((2, len(eta), 1)), arrays.tail
        for g, name in enumerate(log_rho if self.cut.any() else []):
            every = small_moment(root, log_rho, log_tall, name, tail[g])
            unique = small_moment(root, log_rho, log_rho | {name: log_tall[name]}, name, tail[g])
            rest[:, g, 0] = np.array([unique, max(every - unique, 0)]) / (eta[g] * kappa[g])
        return rest

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Draw n of them from the prior, as in `Arrays.draw`."""
        shots = self.model.arrays.draw(rng, n)
        if self.cut.any():
            shots[:, : len(self.cut)] += self.cut
        return shots
