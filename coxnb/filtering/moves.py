"""The five reversible-jump moves, compiled. `coxnb.reference` is the same sampler in plain NumPy.

Each move takes away at most one shot and adds at most one. That changes the daily integrals only
until the shot has faded, so the likelihood ratio is summed over those days alone.

The paper's ratios hold as printed, with three differences that leave the posterior unchanged:

- Shots are not kept in order, so move p shifts one within a window and not between its neighbours.
- A share `walk` of moves s and h take a small step from the present value in place of a fresh draw
  from the prior. The prior almost never proposes a shot as tall as a storm's.
- The type of move is drawn once for a `run` of moves, which a processor can foresee. Births go on
  until one is refused and then turn into deaths, and the other way round. Think of the type as
  part of the state, with law p(move | n). An accepted birth leads to its reverse, a death. Then b
  and d are swapped, accepted or not, which keeps that law because they are equally likely if n > 0.

It is one long function for the sake of speed: propose, weigh, then apply.
"""

import math
from typing import Any

import numpy as np
from numba import njit, uint64
from numba.extending import register_jitable

from .lanes import LANES, block_add, block_ratio, exp, prefetch

S, P, H, B, D = range(5)
FADED = 1e-7  # a shot is followed until less than this share of it is left
AHEAD = 4  # moves between asking memory for a shot and using it
_STEPS = 2**16  # sizes that a step can take

_FAST = {"reassoc", "contract", "arcp", "nsz"}  # all but those that assume finite numbers


@njit(cache=True, nogil=True, error_model="numpy", fastmath=_FAST, no_cfunc_wrapper=True)
def run_moves(
    moves: int,
    key: int,  # random: it names this call's stream of uniforms
    shots: np.ndarray,  # (room, 1 + segments + groups): time, z = eta x, frailties
    n: int,  # the first n rows are the shots
    start: np.ndarray,  # (segment,): initial levels
    integrals: np.ndarray,  # (segment, days + LANES)
    counts: np.ndarray,  # the same shape
    exposure: np.ndarray,  # the same shape
    fading: np.ndarray,  # the same shape: 0, 0, and then 1, exp(-kappa), exp(-2 kappa), ...
    fresh: np.ndarray,  # (shot, segments + groups): unused draws from f_X
    fresh_starts: np.ndarray,  # (draw, segment): unused draws of the initial levels
    margins: np.ndarray,  # (3, segment): rho, eta, kappa
    delta: np.ndarray,  # (group,)
    home: Any,  # (segment,): its group. None for one segment, which compiles to much less work
    rate: float,  # shots a day, in all
    chance: np.ndarray,  # p(move | n) for n > 0, and equal for b and d
    run: int,  # moves from one draw of the type to the next
    walk: float,
    window: float,  # half-width of move p, at most a day
    tally: np.ndarray,  # (2, move): proposed, accepted
    journal: np.ndarray,  # empty, or (move, 2, 2 + segments) to record the accepted moves in
    scratch: np.ndarray,  # (6, columns of shots). Allocating in here would be slow to compile
    lengths: np.ndarray,  # (2, segment) integers, likewise
    coming: np.ndarray,  # (AHEAD,), likewise: the spots of the next moves
) -> tuple[int, int, int, int]:
    """Make the moves in place, or fewer if room or fresh draws run out.

    Returns the moves made, the number of shots, and the fresh shots and levels used.
    """
    segments = 1 if home is None else len(home)
    width = 2 if home is None else shots.shape[1]
    days = integrals.shape[1] - LANES
    rho, eta, kappa = margins[0], margins[1], margins[2]
    new, new_start, size = scratch[0], scratch[1], scratch[2]
    first, second, after = scratch[3], scratch[4], scratch[5]  # changes to 3 days; then it fades
    reach, span = lengths[0], lengths[1]  # days that a shot lasts, and that this move changes
    for g in range(segments):
        size[g] = 1 / (eta[g] * kappa[g])  # the whole integral of a shot with z = 1
        reach[g] = 1 + math.ceil(min(-math.log(FADED) / kappa[g], days))
    up_to_p = chance[S] + chance[P]
    up_to_h, up_to_b = up_to_p + chance[H], up_to_p + chance[H] + chance[B]
    expected, used, used_starts = rate * days, 0, 0
    for k in range(AHEAD):
        coming[k] = _uniform(key, 3 * k)
    u, move, next_run = 0.0, S, 0

    for made in range(moves):
        # u picks the move, `spot` a time or a shot, and v decides. Drawing `spot` early gives its
        # shot time to arrive from memory.
        spot, later = coming[uint64(made % AHEAD)], _uniform(key, 3 * (made + AHEAD))
        coming[uint64(made % AHEAD)] = later
        v = _uniform(key, 3 * made + 1)
        prefetch(shots, int(later * (n - AHEAD * (move == D))) * width)
        if made == next_run:
            # Stopping within a run would redraw the type at a time that depends on the state.
            if min(len(fresh) - used, len(fresh_starts) - used_starts, len(shots) - n) < run:
                return made, n, used, used_starts
            u, next_run = _uniform(key, 3 * made + 2), made + run
            move = (u > chance[S]) + (u > up_to_p) + (u > up_to_h) + (u > up_to_b)
            if n == 0:
                move = S if u < 0.5 else B
        elif move == D and n == 0:
            move = B
        tally[0, uint64(move)] += 1
        i = uint64(n if move == B else int(spot * n))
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
        elif move == H and u - up_to_p >= walk * chance[H]:  # height: a fresh draw from f_X
            new[0] = shots[i, 0]
            for c in range(1, width):
                new[c] = fresh[uint64(used), c - 1]
            used += 1
        elif move == P:  # position: the same shot, a little earlier or later
            for c in range(width):
                new[c] = shots[i, c]
            new[0], v = new[0] + window * _signed(v), _split(v, _STEPS)
            if not 0 <= new[0] < days:
                continue
        elif move == H:  # height: a step in everything (-1), the frailties (-2) or one segment
            step, v = 3 * _signed(v) ** 3, _split(v, _STEPS)
            part = -1
            if home is not None:
                part, v = int(v * (segments + 2)) - 2, _split(v, segments + 2)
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
                        power, c = delta[home[g]], 1 + segments + home[g]
                        e = power * (shots[i, 1 + g] + shots[i, c] - math.log(rho[g]))
                        rise = power * (step if part == g else -step)
                        log_prior += rise - exp(e + rise) + exp(e)
            ratio = exp(log_prior)
        else:  # start: initial levels from their Gamma priors, or a step in the log of one
            new[0], step, v = 0.0, _signed(v) ** 3, _split(v, _STEPS)
            for g in range(segments):
                new_start[g] = fresh_starts[used_starts, g] if spot >= walk else start[g]
            used_starts += 1
            if spot < walk:
                g = int(spot / walk * segments)
                new_start[g] *= exp(step)
                ratio = exp(rho[g] / kappa[g] * step - eta[g] * (new_start[g] - start[g]))

        # The likelihood ratio: the sum of N log(I' / I) - W (I' - I) over the days that change.
        day = int(min(new[0], shots[i, 0]) if move == P else new[0])
        log_ratio = 0.0
        for g in range(segments):
            if move == S:  # an initial level acts like a shot at time 0
                gain, loss = new_start[g] * eta[g], start[g] * eta[g]
            else:
                gain = 0.0 if move == D else max(new[1 + g], 0.0)
                loss = 0.0 if move == B else max(shots[i, 1 + g], 0.0)
            if home is not None and gain == 0 and loss == 0:
                span[g] = 0
                continue
            net = gain if move == P else gain - loss
            head, neck, tail = _effect(net * size[g], new[0], kappa[g], fading[g, 3])
            span[g] = min(reach[g], days - day)
            if move == P:
                old = _effect(loss * size[g], shots[i, 0], kappa[g], fading[g, 3])
                if int(new[0]) > day:
                    head, neck, tail = 0.0, head, neck
                if int(shots[i, 0]) > day:
                    old = 0.0, old[0], old[1]
                head, neck, tail = head - old[0], neck - old[1], tail - old[2]
                span[g] = min(reach[g] + 1, days - day)
            first[g], second[g], after[g] = head, neck, tail
            floor = FADED * rho[g] * size[g]  # keeps rounding from making an integral negative
            j = k = g * (days + LANES)
            while j < k + span[g]:
                log_ratio += block_ratio(
                    counts, exposure, integrals, j + day, fading, j, head, neck, tail, floor
                )
                j, head, neck = j + LANES, 0.0, 0.0

        # exp(x) >= 1 + x settles most moves without the exponential.
        if not (v < ratio * (1 + log_ratio) or v < ratio * exp(log_ratio)):
            if move >= B and n > 0:
                move = B + D - move
            continue

        tally[1, uint64(move)] += 1
        if len(journal):  # what leaves and what enters, each followed by 1 + the move
            for c in range(1 + segments):
                journal[made, 0, c] = shots[i, c]
                journal[made, 1, c] = new_start[c - 1] if move == S else new[c]
            journal[made, 0, -1] = journal[made, 1, -1] = 1 + move
        for g in range(segments):
            head, neck = first[g], second[g]
            j = k = g * (days + LANES)
            while j < k + span[g]:
                block_add(integrals, j + day, fading, j, head, neck, after[g])
                j, head, neck = j + LANES, 0.0, 0.0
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
    return moves, n, used, used_starts


@register_jitable
def _uniform(key: int, k: int) -> float:
    """Return number k of a SplitMix64 stream, in [0, 1). A Generator's would cost twice as much."""
    x = uint64(key) + uint64(k) * uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> uint64(27))) * uint64(0x94D049BB133111EB)
    return np.int64((x ^ (x >> uint64(31))) >> uint64(11)) * 2.0**-53


@register_jitable
def _split(u: float, cells: int) -> float:
    """Return where u lies within its cell: a second uniform, independent of which cell it is."""
    return u * cells - np.floor(u * cells)


@register_jitable
def _signed(u: float) -> float:
    """Return the middle of u's cell, as a symmetric step in (-1, 1)."""
    return (2 * int(u * _STEPS) + 1) / _STEPS - 1


@register_jitable(fastmath=_FAST)
def _effect(total: float, time: float, kappa: float, decay: float) -> tuple[float, float, float]:
    """Return what a shot with this whole integral adds to its own day and to the next two."""
    left = total * exp(kappa * (time - np.floor(time) - 1))
    return total - left, left * (1 - decay), left * (1 - decay) * decay
