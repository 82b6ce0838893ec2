"""Arithmetic on the 64 numbers that a word's bits stand for, all at once, for compiled code.

A loop over the set bits is several times slower, and the compiler cannot vectorise it.
"""

from collections.abc import Callable
from typing import Any, cast

import numba
from llvmlite import ir  # type: ignore[import-untyped]
from numba.extending import intrinsic

from adalloc.arrays import Floats
from adalloc.engine.inventory.bits import WORD

_NUMBERS = ir.VectorType(ir.DoubleType(), WORD)
_INDEX = ir.IntType(32)


def _place(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, Any]:
    """Where a word's numbers lie, and its bits as a mask on them."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    first = builder.gep(data, [builder.mul(args[1], args[1].type(WORD))])
    mask = builder.bitcast(args[2], ir.VectorType(ir.IntType(1), WORD))
    return builder.bitcast(first, _NUMBERS.as_pointer()), mask


def _picked(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(lanes))(lanes))


def _sum(_: Any, numbers: Any, word: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place, mask = _place(context, builder, signature, args)
        sums = builder.select(mask, builder.load(place, align=8), _NUMBERS([0.0] * WORD))
        while half := sums.type.count // 2:
            halves = (_picked(builder, sums, [*range(n, n + half)]) for n in (0, half))
            sums = builder.fadd(*halves)
        return builder.extract_element(sums, _INDEX(0))

    return numba.float64(numbers, numba.int64, numba.uint64), generate


def _scale(_: Any, numbers: Any, word: Any, bits: Any, factor: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place, mask = _place(context, builder, signature, args)
        old, one = builder.load(place, align=8), _NUMBERS(ir.Undefined)
        factors = _picked(builder, builder.insert_element(one, args[3], _INDEX(0)), [0] * WORD)
        builder.store(builder.select(mask, builder.fmul(old, factors), old), place, align=8)
        return context.get_dummy_value()

    return numba.void(numbers, numba.int64, numba.uint64, numba.float64), generate


masked_sum: Callable[[Floats, int, Any], float] = cast("Any", intrinsic)(_sum)
"""Of a word's numbers, those whose bits are set."""
masked_scale: Callable[[Floats, int, Any, float], None] = cast("Any", intrinsic)(_scale)
