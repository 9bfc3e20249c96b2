"""The five reversible-jump moves, compiled. `coxnb.reference` is the same sampler in plain NumPy.

A proposal is accepted with probability min(1, likelihood x prior x proposal ratios) (3.6). With n
shots, rho T expected, and p(r | n) the probability of trying move r, the last two multiply to::

    s  new initial levels    1                                          (3.7), (3.8)
    p  a shot's position     1
    h  a shot's heights      1                                          (3.9), (3.10)
    b  a birth               rho T p(d | n + 1) / ((n + 1) p(b | n))    (3.11), (3.12)
    d  a death               n p(b | n - 1) / (rho T p(d | n))          (3.13), (3.14)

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

`run_moves` is the loop: propose, weigh, then apply. Each of the five moves writes its proposal in
`work.shot`, and returns its prior ratio times its proposal ratio. Every Jacobian is 1.
One uniform v gives a move its small step, by `_signed`, and then decides it, by `_split`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from .base.kernel import kernel, part
from .simd import LANES, block_add, block_ratio, exp, log, prefetch

S, P, H, B, D = range(5)
FADED = 1e-7  # a shot is followed until less than this share of it is left
_AHEAD = 4  # moves between asking memory for a shot and using it
_LINE = 8  # numbers that memory hands over at a time
_STEPS = 2**16  # sizes that a step can take
_WHEN_EMPTY = 0.5  # p(s | 0) and p(b | 0)
_EVERYTHING, _FRAILTIES = -1, -2  # what move h can step in, besides one segment

_FAST = {"reassoc", "contract", "arcp", "nsz"}  # all but those that assume finite numbers
# Nothing here allocates. Without _nrt=False, each call would count references to its arrays.
_OPTIONS = {"fastmath": _FAST, "_nrt": False}
_inlined = part(forceinline=True, **_OPTIONS)


class State(NamedTuple):
    """A trajectory, which the moves change in place, and the counts that it is weighed by."""

    shots: np.ndarray  # (room, 1 + segments + groups): time, z, frailties. The first n rows count
    start: np.ndarray  # (segment,): initial levels
    integrals: np.ndarray  # (segment, days + LANES)
    counts: np.ndarray  # the same shape
    exposure: np.ndarray  # the same shape


class Prior(NamedTuple):
    """The model, in the form that the moves need, and unused draws from it."""

    days: int
    expected: float  # shots over all the days
    margins: np.ndarray  # (column, segment): see the names below
    reach: np.ndarray  # (segment,): the days until a shot has faded
    fading: np.ndarray  # (segment, days + LANES): 0, 0, and then 1, exp(-kappa), exp(-2 kappa), ...
    delta: np.ndarray  # (group,)
    home: Any  # (segment,): its group. None for one segment, which compiles to much less work
    shots: np.ndarray  # (draw, segments + groups), from f_X
    starts: np.ndarray  # (draw, segment)


# SIZE is the whole integral of a shot with z = 1. An initial level is Gamma(SHAPE, RATE).
# Every shot has z above CUT in some segment. It is 0 in the paper: see `tall_shots`.
LOG_RHO, KAPPA, TAIL, SIZE, SHAPE, RATE, MEAN, CUT = range(8)


class Tuning(NamedTuple):
    """How moves are proposed."""

    chance: np.ndarray  # p(move | n) for n > 0, and equal for b and d
    run: int  # moves from one draw of the type to the next
    walk: float  # the share of moves s and h that are small steps
    window: float  # half-width of move p, at most a day
    stride: float = 3.0  # the longest step of move h, in z


class Work(NamedTuple):
    """Room for one proposal, and the record of those made."""

    shot: np.ndarray  # a row of `State.shots`. Move s puts its levels there, like a shot at time 0
    change: np.ndarray  # (segment, 3): to three days' integrals; after those it fades
    touched: np.ndarray  # (segment,): those that change are listed first
    tally: np.ndarray  # (2, move): proposed, accepted
    journal: np.ndarray  # empty, or (move, 2, 2 + segments) to record the accepted moves in


@kernel(nogil=True, **_OPTIONS)
def run_moves(
    moves: int, key: int, n: int, state: State, prior: Prior, tune: Tuning, work: Work
) -> tuple[int, int, int, int]:
    """Make the moves, or fewer if room or fresh draws run out. `key` names a stream of uniforms.

    Returns the moves made, the number of shots, and the fresh shots and levels used.
    """
    chance, width = tune.chance, _width(prior.home, work)
    up_to_p = chance[S] + chance[P]
    up_to_h, up_to_b = up_to_p + chance[H], up_to_p + chance[H] + chance[B]
    u, move, next_run, used, used_starts = 0.0, S, 0, 0, 0

    for made in range(moves):
        # u picks the move, `spot` a time or a shot, and v decides. A look at a later move's `spot`
        # gives its shot time to arrive from memory.
        spot, v = _uniform(key, 3 * made), _uniform(key, 3 * made + 1)
        later = _uniform(key, 3 * (made + _AHEAD))
        prefetch(state.shots, int(later * (n - _AHEAD * (move == D))) * width)
        if made == next_run:
            # Stopping within a run would redraw the type at a time that depends on the state.
            stock = min(len(prior.shots) - used, len(prior.starts) - used_starts)
            if min(stock, len(state.shots) - n) < tune.run:
                return made, n, used, used_starts
            u, next_run = _uniform(key, 3 * made + 2), made + tune.run
            move = (u > chance[S]) + (u > up_to_p) + (u > up_to_h) + (u > up_to_b)
            if n == 0:
                move = S if u < _WHEN_EMPTY else B
        elif move == D and n == 0:
            move = B
        work.tally[0, uint64(move)] += 1
        i = uint64(n if move == B else int(spot * n))
        if width > _LINE:  # a long row takes several requests. The next move's is known for sure
            row = int(_uniform(key, 3 * made + 3) * (n - (move == D))) * width
            for c in range(0, width + _LINE - 1, _LINE):
                prefetch(state.shots, row + c)

        if move == B:
            ratio, used = _birth(n, spot, used, prior, tune, work), used + 1
        elif move == D:
            ratio = _death(n, i, state, prior, tune, work)
        elif move == H and u - up_to_p >= tune.walk * chance[H]:
            ratio, used = _height(state.shots[i, 0], used, prior, work), used + 1
        elif move == H:
            ratio, v = _step(state.shots[i], work.shot, v, tune.stride, prior, prior.home)
        elif move == P:
            ratio, v = _position(i, v, state, prior, tune, work), _split(v, _STEPS)
        else:
            ratio = _start(spot, v, prior.starts[used_starts], state, prior, tune, work)
            v, used_starts = _split(v, _STEPS), used_starts + 1
        if ratio == 0:
            continue

        day = int(min(work.shot[0], state.shots[i, 0]) if move == P else work.shot[0])
        touched = _touched(move, i, state, prior.home, work)
        # Many segments' days outgrow the cache too.
        for t in range(touched if width > _LINE else 0):
            at = _segment(t, prior.home, work) * (prior.days + LANES) + day
            for series in (state.integrals, state.counts, state.exposure):
                prefetch(series, at)
                prefetch(series, at + LANES - 1)
        log_ratio = _log_likelihood_ratio(move, i, day, touched, state, prior, work)
        # exp(x) >= 1 + x settles most moves without the exponential.
        if v < ratio * (1 + log_ratio) or v < ratio * exp(log_ratio):
            _record(made, move, i, state, work)
            n = _apply(move, n, i, day, touched, state, prior, work)
        elif move >= B and n > 0:
            move = B + D - move
    return moves, n, used, used_starts


@_inlined
def _start(
    spot: float, v: float, fresh: np.ndarray, state: State, prior: Prior, tune: Tuning, work: Work
) -> float:
    """Move s: initial levels from their Gamma priors, or a step in the log of one.

    The step's ratio is exp(shape x step - rate x the level's change), with its Jacobian.
    """
    work.shot[0], levels = 0.0, work.shot[1:]
    _copy(fresh if spot >= tune.walk else state.start, levels, len(fresh))
    if spot >= tune.walk:
        return 1.0
    g, step = int(spot / tune.walk * len(fresh)), _signed(v) ** 3
    levels[g] *= exp(step)
    rise = levels[g] - state.start[g]
    return exp(prior.margins[SHAPE, g] * step - prior.margins[RATE, g] * rise)


@_inlined
def _position(i: int, v: float, state: State, prior: Prior, tune: Tuning, work: Work) -> float:
    """Move p: shot i, a little earlier or later."""
    _copy(state.shots[i], work.shot, _width(prior.home, work))
    work.shot[0] += tune.window * _signed(v)
    return 1.0 if 0 <= work.shot[0] < prior.days else 0.0


@_inlined
def _height(time: float, k: int, prior: Prior, work: Work) -> float:
    """Move h: the shot at `time` gets fresh heights, draw k from f_X: (3.9), (3.10)."""
    work.shot[0] = time
    _copy(prior.shots[uint64(k)], work.shot[1:], _width(prior.home, work) - 1)
    return 1.0


@_inlined
def _birth(n: int, spot: float, k: int, prior: Prior, tune: Tuning, work: Work) -> float:
    """Move b: a new shot at a uniform time, with heights from f_X: (3.11), (3.12)."""
    _height(spot * prior.days, k, prior, work)
    return prior.expected * tune.chance[D] / ((n + 1) * (tune.chance[B] if n > 0 else _WHEN_EMPTY))


@_inlined
def _death(n: int, i: int, state: State, prior: Prior, tune: Tuning, work: Work) -> float:
    """Move d: shot i goes. It is the reverse of a birth: (3.13), (3.14)."""
    work.shot[0] = state.shots[i, 0]
    return n * (tune.chance[B] if n > 1 else _WHEN_EMPTY) / (prior.expected * tune.chance[D])


@_inlined
def _step(
    old: np.ndarray, new: np.ndarray, v: float, stride: float, prior: Prior, home: Any
) -> tuple[float, float]:
    """Move h as a step: in everything, the frailties or one segment. Returns the ratio, and v.

    With frailties r as in `shots`, the prior's density is exp(r_root) x the stable laws' x the
    product of exp(e_g - exp(e_g)), where e_g = delta (z_g + r - log rho_g). Moving all frailties
    together leaves the stable laws' as they were.
    """
    step, v = stride * _signed(v) ** 3, _split(v, _STEPS)
    new[0], new[1] = old[0], old[1] + step
    if home is None:
        return exp(-step) if new[1] > prior.margins[CUT, 0] else 0.0, v
    segments, tallest = len(home), 0.0
    which, v = int(v * (segments + 2)) + _FRAILTIES, _split(v, segments + 2)
    for g in range(segments):
        new[1 + g] = old[1 + g] + (step if which in (_EVERYTHING, g) else 0.0)
        tallest = max(tallest, new[1 + g] - prior.margins[CUT, g])
    for c in range(1 + segments, len(old)):
        new[c] = old[c] - (step if which < 0 else 0.0)
    log_prior = -step if which < 0 else 0.0
    for g in range(segments):
        if which in (_FRAILTIES, g):  # e = log E_g has density exp(e - exp(e))
            power, frailty = prior.delta[home[g]], old[1 + segments + home[g]]
            e = power * (old[1 + g] + frailty - prior.margins[LOG_RHO, g])
            rise = power * (step if which == g else -step)
            log_prior += rise - exp(e + rise) + exp(e)
    return exp(log_prior) if tallest > 0 else 0.0, v


@_inlined
def _touched(move: int, i: int, state: State, home: Any, work: Work) -> int:
    """List the segments that the proposal changes, with no branch to guess. Returns how many."""
    if home is None:
        return 1
    touched = 0
    for g in range(len(home)):
        gain = 0.0 if move == D else max(work.shot[1 + g], 0.0)
        loss = 0.0 if (move == B) | (move == P) else max(state.shots[i, 1 + g], 0.0)
        work.touched[uint64(touched)] = g
        touched += (gain != loss) | (move == S)
    return touched


@_inlined
def _log_likelihood_ratio(
    move: int, i: int, day: int, touched: int, state: State, prior: Prior, work: Work
) -> float:
    """Return the change in (3.4), the sum of N log(I' / I) - W (I' - I), from `day` on.

    I and I' are the daily integrals before and after. I' - I is left in `work`.
    """
    shots, _, integrals, counts, exposure = state
    margins, fading, total = prior.margins, prior.fading, 0.0
    for t in range(touched):
        g = _segment(t, prior.home, work)
        gain = 0.0 if move == D else max(work.shot[1 + g], 0.0)
        loss = 0.0 if move == B else max(shots[i, 1 + g], 0.0)
        size, kappa, tail = margins[SIZE, g], margins[KAPPA, g], margins[TAIL, g]
        if move == S:  # an initial level acts like a shot at time 0
            loss, size = state.start[g], 1 / kappa
        elif tail != 1:
            loss = _power(loss, tail)
            gain = loss if move == P else _power(gain, tail)
        net = gain if move == P else gain - loss
        first, second, after = _effect(net * size, work.shot[0], kappa, fading[g, 3])
        if move == P:
            old = _effect(loss * size, shots[i, 0], kappa, fading[g, 3])
            if int(work.shot[0]) > day:
                first, second, after = 0.0, first, second
            if int(shots[i, 0]) > day:
                old = 0.0, old[0], old[1]
            first, second, after = first - old[0], second - old[1], after - old[2]
        work.change[g, 0], work.change[g, 1], work.change[g, 2] = first, second, after
        floor = FADED * margins[MEAN, g]  # keeps rounding from making an integral negative
        j = k = g * (prior.days + LANES)
        while j < k + _span(move, day, g, prior):
            total += block_ratio(
                counts, exposure, integrals, j + day, fading, j, first, second, after, floor
            )
            j, first, second = j + LANES, 0.0, 0.0
    return total


@_inlined
def _apply(
    move: int, n: int, i: int, day: int, touched: int, state: State, prior: Prior, work: Work
) -> int:
    """Make the proposal the state. Returns the number of shots."""
    for t in range(touched):
        g = _segment(t, prior.home, work)
        first, second, after = work.change[g, 0], work.change[g, 1], work.change[g, 2]
        j = k = g * (prior.days + LANES)
        while j < k + _span(move, day, g, prior):
            block_add(state.integrals, j + day, prior.fading, j, first, second, after)
            j, first, second = j + LANES, 0.0, 0.0
    if move == S:
        _copy(work.shot[1:], state.start, len(state.start))
    else:  # the last shot fills the place of one that dies
        new = state.shots[uint64(n - 1)] if move == D else work.shot
        _copy(new, state.shots[i], _width(prior.home, work))
    return n + (move == B) - (move == D)


@_inlined
def _record(made: int, move: int, i: int, state: State, work: Work) -> None:
    """Count an accepted move. The journal gets what leaves and what enters, then 1 + the move."""
    work.tally[1, uint64(move)] += 1
    if len(work.journal):
        _copy(state.shots[i], work.journal[made, 0], 1 + len(state.start))
        _copy(work.shot, work.journal[made, 1], 1 + len(state.start))
        work.journal[made, 0, -1] = work.journal[made, 1, -1] = 1 + move


@_inlined
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    """Do target[:count] = source[:count], for which numba would allocate."""
    for c in range(count):
        target[c] = source[c]


@_inlined
def _segment(t: int, home: Any, work: Work) -> int:
    return 0 if home is None else max(work.touched[t], 0)  # numba then spares a test of the sign


@_inlined
def _span(move: int, day: int, g: int, prior: Prior) -> int:
    """Return the number of days from `day` on whose integrals change."""
    return min(prior.reach[g] + (move == P), prior.days - day)


@_inlined
def _width(home: Any, work: Work) -> int:
    return 2 if home is None else len(work.shot)


@_inlined
def _power(z: float, tail: float) -> float:
    return exp(tail * log(z)) if z > 0 else 0.0


@_inlined
def _uniform(key: int, k: int) -> float:
    """Return number k of a SplitMix64 stream, in [0, 1). A Generator's would cost twice as much."""
    x = uint64(key) + uint64(k) * uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> uint64(27))) * uint64(0x94D049BB133111EB)
    return np.int64((x ^ (x >> uint64(31))) >> uint64(11)) * 2.0**-53


@_inlined
def _split(u: float, cells: int) -> float:
    """Return where u lies within its cell: a second uniform, independent of which cell it is."""
    return u * cells - np.floor(u * cells)


@_inlined
def _signed(u: float) -> float:
    """Return the middle of u's cell, as a symmetric step in (-1, 1)."""
    return (2 * int(u * _STEPS) + 1) / _STEPS - 1


@_inlined
def _effect(total: float, time: float, kappa: float, decay: float) -> tuple[float, float, float]:
    """Return what a shot with this whole integral adds to its own day and to the next two."""
    left = total * exp(kappa * (time - np.floor(time) - 1))
    return total - left, left * (1 - decay), left * (1 - decay) * decay
