"""Three machine-level helpers for the filter's inner loop. Nothing statistical is decided here.

numba's own loops are slow over so few days, so two of these spell out arithmetic on `LANES` days
at once, which LLVM maps to whatever vector registers the processor has. Arrays must be
C-contiguous, indices are flat, and nothing checks bounds.

In both, day k of the block changes by `amount_k = after * fading[j + k]`, plus `own` if k = 0.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8

_INT = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


@intrinsic
def block_ratio(
    _typing: Any, counts: Any, exposure: Any, integrals: Any, at: Any, fading: Any, j: Any,
    own: Any, after: Any, floor: Any,
) -> Any:  # fmt: skip
    """Return the sum of N log(1 + amount / I) - W amount, or NaN if a change is too large.

    The log is 2 atanh(s), s = amount / (2 I + amount), by a series good to 2e-13 for |s| < 0.08.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        n, w, old = (_load(context, builder, signature, args, k, 3) for k in range(3))
        amount = _amounts(context, builder, signature, args, 4)
        old = builder.fadd(old, _spread(builder, args[8]))
        s = builder.fdiv(amount, builder.fadd(builder.fadd(old, old), amount))
        square, series = builder.fmul(s, s), _VECTOR([2 / 9] * LANES)
        for odd in (7, 5, 3, 1):
            series = _fused(builder, series, square, _VECTOR([2 / odd] * LANES))
        log_ratio = builder.fmul(s, series)
        terms = builder.fsub(builder.fmul(n, log_ratio), builder.fmul(w, amount))
        small = builder.fcmp_ordered("<", square, _VECTOR([0.08**2] * LANES))
        terms = builder.select(small, terms, _VECTOR([float("nan")] * LANES))
        for half in (4, 2, 1):
            swapped = ir.VectorType(_INT, LANES)([k ^ half for k in range(LANES)])
            terms = builder.fadd(terms, builder.shuffle_vector(terms, terms, swapped))
        return builder.extract_element(terms, _INT(0))

    return types.float64(counts, exposure, integrals, at, fading, j, own, after, floor), emit


@intrinsic
def block_add(
    _typing: Any, integrals: Any, at: Any, fading: Any, j: Any, own: Any, after: Any
) -> Any:
    """Add the amounts to the integrals."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        old = _load(context, builder, signature, args, 0, 1)
        new = builder.fadd(old, _amounts(context, builder, signature, args, 2))
        builder.store(new, _address(context, builder, signature, args, 0, 1), align=8)

    return types.void(integrals, at, fading, j, own, after), emit


@intrinsic
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Start loading `array.flat[index]`. On a long series the shots outgrow the cache."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(
            _address(context, builder, signature, args, 0, 1), cgutils.voidptr_t
        )
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, _INT(0), _INT(3), _INT(1)])  # read, keep close, data

    return types.void(array, index), emit


def _address(context: Any, builder: Any, signature: Any, args: Any, array: int, index: int) -> Any:
    data = context.make_array(signature.args[array])(context, builder, args[array]).data
    return builder.bitcast(builder.gep(data, [args[index]]), _VECTOR.as_pointer())


def _load(context: Any, builder: Any, signature: Any, args: Any, array: int, index: int) -> Any:
    return builder.load(_address(context, builder, signature, args, array, index), align=8)


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, LANES)(None))


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


def _amounts(context: Any, builder: Any, signature: Any, args: Any, k: int) -> Any:
    """Arguments k onwards are fading, j, own and after."""
    own = builder.insert_element(_VECTOR(None), args[k + 2], _INT(0))
    fading = _load(context, builder, signature, args, k, k + 1)
    return _fused(builder, fading, _spread(builder, args[k + 3]), own)
