"""SIMD intrinsics for the filter's inner loop. Nothing statistical is decided here.

numba's own loops are slow over so few days, so the `block_` helpers spell out arithmetic on `LANES`
days at once, which LLVM maps to whatever vector registers the processor has. Arrays must be
C-contiguous, indices are flat, and nothing checks bounds.

Day k of a block changes by `after * fading[j + k]`, plus `first` if k = 0 and `second` if k = 1.
"""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8

_INT, _LONG, _REAL = ir.IntType(32), ir.IntType(64), ir.DoubleType()
_VECTOR, _BITS = ir.VectorType(_REAL, LANES), ir.VectorType(_LONG, LANES)


def _operation(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a function that writes LLVM code into one that kernels call, without its `builder`.

    It gets each array as the address of its first number.
    """

    def decorate(write: Callable[..., Any]) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            values = cgutils.unpack_tuple(builder, args[0])
            for k, kind in enumerate(signature.args[0]):
                if isinstance(kind, types.Array):
                    values[k] = context.make_array(kind)(context, builder, values[k]).data
            return write(builder, *values)

        return intrinsic(lambda _, *kinds: (result(types.StarArgTuple.from_types(kinds)), emit))

    return decorate


@_operation(types.float64)
def block_ratio(
    builder: Any, counts: Any, exposure: Any, integrals: Any, at: Any, fading: Any, j: Any,
    first: Any, second: Any, after: Any, floor: Any,
) -> Any:  # fmt: skip
    """Return the sum of N log(1 + amount / I) - W amount, with no integral below `floor`."""
    n, w, old = (_load(builder, array, at) for array in (counts, exposure, integrals))
    amount, floor = _amounts(builder, fading, j, first, second, after), _spread(builder, floor)
    old = _larger(builder, builder.fadd(old, floor), floor)
    log_ratio = _log_ratio(builder, _larger(builder, builder.fadd(old, amount), floor), old)
    terms = _fused(builder, n, log_ratio, builder.fneg(builder.fmul(w, amount)))
    for half in (4, 2, 1):
        swapped = ir.VectorType(_INT, LANES)([k ^ half for k in range(LANES)])
        terms = builder.fadd(terms, builder.shuffle_vector(terms, terms, swapped))
    return builder.extract_element(terms, _INT(0))


@_operation(types.void)
def block_add(builder: Any, integrals: Any, at: Any, *change: Any) -> None:
    """Add the amounts to the integrals. `change` is fading, j, first, second and after."""
    new = builder.fadd(_load(builder, integrals, at), _amounts(builder, *change))
    builder.store(new, _address(builder, integrals, at), align=8)


@_operation(types.float64)
def exp(builder: Any, x: Any) -> Any:
    """Return exp(x) to 1e-12, with x held within 700 of 0. A library call would spill registers."""
    x = _larger(builder, _REAL(-700), x)
    x = builder.select(builder.fcmp_ordered(">", x, _REAL(700)), _REAL(700), x)
    nearest = builder.module.declare_intrinsic("llvm.rint", [_REAL])
    k = builder.call(nearest, [builder.fmul(x, _REAL(1 / math.log(2)))])
    rest = _fused(builder, k, _REAL(-math.log(2)), x)
    series = _polynomial(builder, rest, [_REAL(1 / math.factorial(j)) for j in range(11)])
    two_to_k = builder.shl(builder.add(builder.fptosi(k, _LONG), _LONG(1023)), _LONG(52))
    return builder.fmul(series, builder.bitcast(two_to_k, _REAL))


@_operation(types.float64)
def log(builder: Any, x: Any) -> Any:
    """Return log(x) to 1e-13, for x above 0."""
    logs = _log_ratio(builder, _spread(builder, x), _VECTOR([1.0] * LANES))
    return builder.extract_element(logs, _INT(0))


@_operation(types.void)
def prefetch(builder: Any, array: Any, index: Any) -> None:
    """Start loading `array.flat[index]`. On a long series the shots outgrow the cache."""
    address = builder.bitcast(_address(builder, array, index), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(hint, [address, _INT(0), _INT(3), _INT(1)])  # read, keep close, data


def _address(builder: Any, array: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(array, [index]), _VECTOR.as_pointer())


def _load(builder: Any, array: Any, index: Any) -> Any:
    return builder.load(_address(builder, array, index), align=8)


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, LANES)(None))


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _polynomial(builder: Any, x: Any, terms: list[Any]) -> Any:
    """Sum terms[k] x^k in pairs (Estrin's scheme), so that few steps wait for another."""
    while len(terms) > 1:
        pairs = [_fused(builder, b, x, a) for a, b in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], builder.fmul(x, x)
    return terms[0]


def _log_ratio(builder: Any, new: Any, old: Any) -> Any:
    """Return log(new / old) to 1e-13, as k log 2 + 2 atanh(s).

    A positive number's bits, read as an integer, are nearly linear in its log. So their difference
    gives a k that brings old 2^k close to new. Then s, their gap over their sum, is below 0.21.
    """
    bits = builder.bitcast(old, _BITS)
    gap = builder.add(builder.sub(builder.bitcast(new, _BITS), bits), _BITS([1 << 51] * LANES))
    gap = builder.and_(gap, _BITS([-1 << 52] * LANES))
    near = builder.bitcast(builder.add(bits, gap), _VECTOR)
    s = builder.fdiv(builder.fsub(new, near), builder.fadd(new, near))
    odd = [_VECTOR([2 / (2 * k + 1)] * LANES) for k in range(8)]
    whole = builder.fmul(builder.sitofp(gap, _VECTOR), _VECTOR([math.log(2) / 2**52] * LANES))
    return _fused(builder, s, _polynomial(builder, builder.fmul(s, s), odd), whole)


def _amounts(builder: Any, fading: Any, j: Any, first: Any, second: Any, after: Any) -> Any:
    own = builder.insert_element(_VECTOR(None), first, _INT(0))
    own = builder.insert_element(own, second, _INT(1))
    return _fused(builder, _load(builder, fading, j), _spread(builder, after), own)
