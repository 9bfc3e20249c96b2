"""The five reversible-jump moves, compiled. `coxnb.reference` is the same sampler in plain NumPy.

Each move takes away at most one shot and adds at most one. That changes the daily integrals only
until the shot has faded, so the likelihood ratio is summed over those days alone.

The paper's ratios hold as printed, with two differences that leave the posterior unchanged:

- Shots are not kept in order, so move p shifts one within a window and not between its neighbours.
- A share `walk` of moves s and h take a small step from the present value in place of a fresh draw
  from the prior. The prior almost never proposes a shot as tall as a storm's.
"""

import math
from typing import Any

import numpy as np
from numba import njit, uint64

from ._prefetch import prefetch

S, P, H, B, D = range(5)
FADED = 1e-10  # a shot is followed until less than this share of it is left
LANES = 16  # days are taken in blocks of this many, so each series is padded by one block
AHEAD = 4  # the shot that a move will pick is fetched from memory this many moves early
SMALL = 0.15  # a relative change below this needs no logarithm

_FAST = {"reassoc", "contract", "arcp", "nsz"}  # all but those that assume finite numbers


@njit(cache=True, nogil=True, error_model="numpy", fastmath=_FAST)
def run_moves(
    rng: np.random.Generator,
    uniforms: np.ndarray,  # (moves + AHEAD, 2): which move and where, and whether to accept it
    shots: np.ndarray,  # (room, 1 + segments + groups): time, z = eta x, frailties
    n: int,  # the first n rows are the shots
    start: np.ndarray,  # (segment,): initial levels
    integrals: np.ndarray,  # (segment, days + LANES)
    counts: np.ndarray,  # the same shape
    exposure: np.ndarray,  # the same shape
    fading: np.ndarray,  # the same shape: exp(-kappa day)
    fresh: np.ndarray,  # (shot, segments + groups): unused draws from f_X
    margins: np.ndarray,  # (3, segment): rho, eta, kappa
    delta: np.ndarray,  # (group,)
    home: Any,  # (segment,): its group. None for one segment, which compiles to much less work
    rate: float,  # shots a day, in all
    chance: np.ndarray,  # p(move | n) for n > 0, in whole hundredths
    walk: float,
    window: float,  # half-width of move p, at most a day
    tally: np.ndarray,  # (2, move): proposed, accepted
    picked: np.ndarray,  # (moves,): the row of `shots` that each move acted on
) -> tuple[int, int, int]:
    """Make the moves in place, or fewer if room or fresh shots run out.

    Returns the moves made, the number of shots and the fresh shots used.
    """
    segments = 1 if home is None else len(home)
    width = 2 if home is None else shots.shape[1]
    days = integrals.shape[1] - LANES
    rho, eta, kappa = margins[0], margins[1], margins[2]
    edges = np.zeros(6)
    for move in range(5):
        edges[move + 1] = edges[move] + chance[move]
    new, new_start = np.zeros(width), start.copy()
    change = np.zeros((segments, 3))  # to the day before, the day itself and the next, which fades
    reach = np.zeros(segments, dtype=np.int64)
    for g in range(segments):
        reach[g] = math.ceil(min(-math.log(FADED) / kappa[g], days))
    expected, used = rate * days, 0

    for made in range(len(uniforms) - AHEAD):
        if used == len(fresh) or n == len(shots):
            return made, n, used
        prefetch(shots, int(_spot(uniforms[made + AHEAD, 0]) * n) * width)
        u, spot = uniforms[made, 0], _spot(uniforms[made, 0])
        if n > 0:
            move = (u > edges[1]) + (u > edges[2]) + (u > edges[3]) + (u > edges[4])
        else:
            move = S if u < 0.5 else B
        tally[0, uint64(move)] += 1
        i = picked[made] = uint64(n if move == B else int(spot * n))
        ratio = 1.0  # prior ratio x proposal ratio; every Jacobian is 1

        if move == B:  # birth: a uniform time, and heights from f_X
            new[0] = spot * days
            for c in range(1, width):
                new[c] = fresh[uint64(used), c - 1]
            used += 1
            ratio = expected * chance[D] / ((n + 1) * (chance[B] if n > 0 else 0.5))
        elif move == D:  # death: the reverse of a birth
            new[0] = shots[i, 0]
            ratio = n * (chance[B] if n > 1 else 0.5) / (expected * chance[D])
        elif move == P:  # position: the same shot, a little earlier or later
            for c in range(width):
                new[c] = shots[i, c]
            new[0] += window * (2 * rng.random() - 1)
            if not 0 <= new[0] < days:
                continue
        elif move == H and u - edges[H] >= walk * chance[H]:  # height: a fresh draw from f_X
            new[0] = shots[i, 0]
            for c in range(1, width):
                new[c] = fresh[uint64(used), c - 1]
            used += 1
        elif move == H:  # height: a step in everything (-1), the frailties (-2) or one segment
            step = 3 * (2 * rng.random() - 1) ** 3
            part = -1 if home is None else int(rng.random() * (segments + 2)) - 2
            new[0], tallest = shots[i, 0], 0.0
            for g in range(segments):
                new[1 + g] = shots[i, 1 + g] + (step if part == -1 or part == g else 0.0)
                tallest = max(tallest, new[1 + g])
            if tallest == 0:
                continue
            log_prior = -step if part < 0 else 0.0
            if home is not None:
                for c in range(1 + segments, width):
                    new[c] = shots[i, c] - (step if part < 0 else 0.0)
                for g in range(segments):
                    if part == -2 or part == g:  # e = log E_g has density exp(e - exp(e))
                        k, c = delta[home[g]], 1 + segments + home[g]
                        before = k * (shots[i, 1 + g] + shots[i, c] - math.log(rho[g]))
                        after = before + k * (step if part == g else -step)
                        log_prior += after - before - math.exp(after) + math.exp(before)
            ratio = math.exp(log_prior)
        else:  # start: initial levels from their Gamma priors, or a step in the log of one
            new[0], stepping = 0.0, rng.random() < walk
            for g in range(segments):
                new_start[g] = start[g]
                if not stepping:
                    new_start[g] = rng.standard_gamma(rho[g] / kappa[g]) / eta[g]
                elif g == int(spot * segments):
                    step = (2 * rng.random() - 1) ** 3
                    new_start[g] *= math.exp(step)
                    ratio = math.exp(rho[g] / kappa[g] * step - eta[g] * (new_start[g] - start[g]))

        # The likelihood ratio: the sum of N log(I' / I) - W (I' - I) over the days that change.
        day = int(max(new[0], shots[i, 0]) if move == P else new[0])
        log_likelihood = 0.0
        for g in range(segments):
            if move == S:  # an initial level acts like a shot at time 0
                gain, loss = new_start[g] * eta[g], start[g] * eta[g]
            else:
                gain = 0.0 if move == D else max(new[1 + g], 0.0)
                loss = 0.0 if move == B else max(shots[i, 1 + g], 0.0)
            change[g, 1] = change[g, 2] = 0.0
            if gain == 0 and loss == 0:
                continue
            k, decay, size = kappa[g], fading[g, 1], 1 / (eta[g] * kappa[g])
            floor = FADED * rho[g] * size  # keeps rounding from making an integral negative
            net = gain if move == P else gain - loss
            before, own, after = _effect(net * size, new[0] - day, k, decay)
            if move == P:
                old = _effect(loss * size, shots[i, 0] - day, k, decay)
                before, own, after = before - old[0], own - old[1], after - old[2]
            change[g, 0], change[g, 1], change[g, 2] = before, own, after
            if before != 0:
                d = uint64(day - 1)
                log_likelihood += _day(counts[g, d], exposure[g, d], integrals[g, d], before, floor)
            d = uint64(day)  # an unsigned index skips the test for a negative one
            log_likelihood += _day(counts[g, d], exposure[g, d], integrals[g, d], own, floor)
            span, first = _blocks(min(reach[g], days - day - 1)), 0
            while first < span:  # until the change is small: it then fades faster than I does
                d, amount = uint64(day + 1 + first), after * fading[g, uint64(first)]
                if abs(amount) < SMALL * (integrals[g, d] + floor):
                    break
                log_likelihood += _day(counts[g, d], exposure[g, d], integrals[g, d], amount, floor)
                first += 1
            for j in range(first, span):
                d, amount = uint64(day + 1 + j), after * fading[g, uint64(j)]
                log_ratio = _log_of_ratio(max(integrals[g, d], abs(amount)) + floor, amount)
                log_likelihood += counts[g, d] * log_ratio - exposure[g, d] * amount

        v = uniforms[made, 1]  # exp(x) >= 1 + x settles most moves without the exponential
        if not (v < ratio * (1 + log_likelihood) or v < ratio * math.exp(log_likelihood)):
            continue

        tally[1, uint64(move)] += 1
        for g in range(segments):
            if change[g, 1] != 0 or change[g, 2] != 0:
                if move == P and day > 0:
                    integrals[g, uint64(day - 1)] += change[g, 0]
                integrals[g, uint64(day)] += change[g, 1]
                after = change[g, 2]
                for j in range(_blocks(min(reach[g], days - day - 1))):
                    integrals[g, uint64(day + 1 + j)] += after * fading[g, uint64(j)]
        if move == S:
            for g in range(segments):
                start[g] = new_start[g]
        elif move == D:
            n -= 1
            for c in range(width):
                shots[i, c] = shots[uint64(n), c]
        else:
            n += move == B
            for c in range(width):
                shots[i, c] = new[c]
    return len(uniforms) - AHEAD, n, used


@njit
def _spot(u: float) -> float:
    """Return a second uniform from u's later digits: the first three choose the move."""
    return u * 1000 - int(u * 1000)


@njit
def _blocks(days: int) -> int:
    """Round up to whole blocks."""
    return (days + LANES - 1) & -LANES


@njit(error_model="numpy", fastmath=_FAST)
def _effect(total: float, time: float, kappa: float, decay: float) -> tuple[float, float, float]:
    """Spread a shot's whole integral, from `time` in [-1, 1), over days -1, 0 and 1."""
    left = total * math.exp(-kappa * ((time >= 0) - time))
    if time >= 0:
        return 0.0, total - left, left * (1 - decay)
    return total - left, left * (1 - decay), left * (1 - decay) * decay


@njit(error_model="numpy", fastmath=_FAST)
def _day(count: float, exposure: float, integral: float, amount: float, floor: float) -> float:
    """Return the change in one day's log-likelihood when its integral grows by `amount`."""
    old = max(integral, 0.0) + floor
    if abs(amount) < SMALL * old:
        return count * _log_of_ratio(old, amount) - exposure * amount
    if count == 0:
        return -exposure * amount
    return count * math.log(max(old + amount, floor) / old) - exposure * amount


@njit(error_model="numpy", fastmath=_FAST)
def _log_of_ratio(old: float, amount: float) -> float:
    """Return log(1 + amount / old) by its atanh series, to 2e-13 for a SMALL change."""
    s = amount / (2 * old + amount)
    t = s * s
    return s * (2 + t * (2 / 3 + t * (2 / 5 + t * (2 / 7 + t * (2 / 9)))))
