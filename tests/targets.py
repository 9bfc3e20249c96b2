"""Models and Monte Carlo comparisons that several test modules share."""

from itertools import cycle

import numpy as np

from coxnb import Clayton, Model, NestedClayton, ShotNoise

A, B, C = ShotNoise(1.2, 0.4, 0.7), ShotNoise(0.7, 0.25, 1.5), ShotNoise(0.9, 0.5, 0.3)
PAPER = Model(
    {"NSW": ShotNoise(33.77, 0.1672, 2.37), "VIC": ShotNoise(18.74, 0.1813, 1.28)}, Clayton(0.4214)
)
SMALL = {
    "one": Model({"A": A}),
    "two": Model({"A": A, "B": B}, Clayton(0.9)),
    "three": Model({"A": A, "B": B, "C": C}, Clayton(1.5)),
    "nested": Model(
        {"A": A, "B": B, "C": C}, NestedClayton(0.6, ["B", NestedClayton(2.5, ["A", "C"])])
    ),
    # On three days, these have no shot at all about 60% of the time.
    "one, often empty": Model({"A": ShotNoise(0.17, 0.1, 0.2)}),
    "two, often empty": Model(
        {"A": ShotNoise(0.1, 0.1, 0.2), "B": ShotNoise(0.12, 0.2, 0.1)}, Clayton(1.0)
    ),
}


def with_tails(model, *tails):
    """The same means, shots and copula, with these tails in turn."""
    margins = {
        name: ShotNoise.from_mean(m.mean, m.rho, m.kappa, tail)
        for (name, m), tail in zip(model.margins.items(), cycle(tails))
    }
    return Model(margins, model.copula)


STORMY = {
    "one, tail 3": with_tails(SMALL["one"], 3),
    "two, tail 3": with_tails(SMALL["two"], 3),
    "nested, mixed tails": with_tails(SMALL["nested"], 3, 1, 0.7),
    "one, often empty, tail 3": with_tails(SMALL["one, often empty"], 3),
}

# A correct program passes 1,000 such comparisons together with chance 99%.
Z_LIMIT = 4.5


def mean_and_error(draws, batches=None):
    """The mean of (draw, ...) and its standard error, by batch means if draws are dependent."""
    draws = np.asarray(draws, dtype=float)
    if batches:
        draws = draws.reshape(batches, -1, *draws.shape[1:]).mean(axis=1)
    return draws.mean(axis=0), draws.std(axis=0, ddof=1) / np.sqrt(len(draws))


def worst_z(estimate, truth):
    """The largest gap, in standard errors, from a (mean, error) to a number or to another."""
    value, error = truth if isinstance(truth, tuple) else (truth, 0.0)
    return np.max(np.abs(estimate[0] - value) / (np.hypot(estimate[1], error) + 1e-12))


def assert_mean(draws, truth, batches=None):
    assert worst_z(mean_and_error(draws, batches), truth) < Z_LIMIT
