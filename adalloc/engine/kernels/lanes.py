"""Arithmetic on 64 values at once, for compiled code: a block's words, or a word's rows.

Loops over them are several times slower, as the compiler cannot vectorise most. Each function
takes arrays and the index of a run of 64 in them.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir  # type: ignore[import-untyped]
from numba.extending import intrinsic

from adalloc.arrays import Bits, Floats
from adalloc.engine.kernels.bits import WORD

_NUMBERS = ir.VectorType(ir.DoubleType(), WORD)
_WORDS = ir.VectorType(ir.IntType(WORD), WORD)
_MASK = ir.VectorType(ir.IntType(1), WORD)
_INDEX = ir.IntType(32)


class _Code:
    """Writes one function's instructions. Its arguments are named by their places."""

    def __init__(self, context: Any, builder: Any, signature: Any, args: Any) -> None:
        self._context, self.ir, self._types, self.args = context, builder, signature.args, args

    def run(self, array: int, index: int, kind: Any) -> Any:
        data = self._context.make_array(self._types[array])(
            self._context, self.ir, self.args[array]
        ).data
        first = self.ir.mul(self.args[index], self.args[index].type(WORD))
        return self.ir.bitcast(self.ir.gep(data, [first]), kind.as_pointer())

    def load(self, array: int, index: int, kind: Any) -> Any:
        return self.ir.load(self.run(array, index, kind), align=8)

    def words_at(self, array: int, index: int, lanes: Any) -> Any:
        """Only those in `lanes` are read, so the array may end before the run does."""
        args = [self.run(array, index, _WORDS), _INDEX(8), self.mask(lanes), _WORDS(None)]
        return self.call("llvm.masked.load.v64i64.p0", *args)

    def call(self, name: str, *args: Any) -> Any:
        kind = ir.FunctionType(_WORDS, [arg.type for arg in args])
        return self.ir.call(self.ir.module.declare_intrinsic(name, fnty=kind), args)

    def mask(self, word: Any) -> Any:
        return self.ir.bitcast(word, _MASK)

    def occupied(self, words: Any) -> Any:
        return self.ir.bitcast(self.ir.icmp_unsigned("!=", words, _WORDS(None)), ir.IntType(WORD))

    def repeated(self, number: Any) -> Any:
        first = self.ir.insert_element(_NUMBERS(ir.Undefined), number, _INDEX(0))
        return self._picked(first, [0] * WORD)

    def total(self, numbers: Any) -> Any:
        while half := numbers.type.count // 2:
            numbers = self.ir.fadd(
                *(self._picked(numbers, [*range(n, n + half)]) for n in (0, half))
            )
        return self.ir.extract_element(numbers, _INDEX(0))

    def _picked(self, vector: Any, lanes: list[int]) -> Any:
        return self.ir.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(lanes))(lanes))


def _written(signature: Any, write: Callable[[_Code], Any]) -> Any:
    return signature, lambda *args: write(_Code(*args))


def _sum(_: Any, numbers: Any, word: Any, bits: Any) -> Any:
    def write(code: _Code) -> Any:
        chosen = code.mask(code.args[2])
        return code.total(code.ir.select(chosen, code.load(0, 1, _NUMBERS), _NUMBERS(None)))

    return _written(numba.float64(numbers, numba.int64, numba.uint64), write)


def _scale(_: Any, numbers: Any, word: Any, bits: Any, factor: Any, new: Any, start: Any) -> Any:
    def write(code: _Code) -> Any:
        old, (chosen, by, fresh, first) = code.load(0, 1, _NUMBERS), code.args[2:]
        held = code.ir.select(code.mask(fresh), code.repeated(first), old)
        scaled = code.ir.select(code.mask(chosen), code.ir.fmul(held, code.repeated(by)), held)
        code.ir.store(scaled, code.run(0, 1, _NUMBERS), align=8)
        return code.args[1]

    word_type, number = numba.uint64, numba.float64
    return _written(numba.int64(numbers, numba.int64, word_type, number, word_type, number), write)


def _common(code: _Code) -> tuple[Any, Any]:
    own = code.load(0, 2, _WORDS)
    return own, code.ir.and_(own, code.words_at(1, 2, code.args[3]))


def _meeting(_: Any, own: Any, other: Any, block: Any, lanes: Any) -> Any:
    signature = numba.uint64(own, other, numba.int64, numba.uint64)
    return _written(signature, lambda code: code.occupied(_common(code)[1]))


def _remove(_: Any, own: Any, other: Any, block: Any, lanes: Any) -> Any:
    def write(code: _Code) -> Any:
        left = code.ir.xor(*_common(code))
        code.ir.store(left, code.run(0, 2, _WORDS), align=8)
        return code.occupied(left)

    return _written(numba.uint64(own, other, numba.int64, numba.uint64), write)


def _weight(_: Any, own: Any, other: Any, block: Any, lanes: Any, weights: Any) -> Any:
    def write(code: _Code) -> Any:
        counts = code.ir.sitofp(code.call("llvm.ctpop.v64i64", _common(code)[1]), _NUMBERS)
        return code.total(code.ir.fmul(counts, code.load(4, 2, _NUMBERS)))

    return _written(numba.float64(own, other, numba.int64, numba.uint64, weights), write)


_intrinsic: Any = intrinsic

masked_sum: Callable[[Floats, int, Any], float] = _intrinsic(_sum)
"""It adds those of a word's numbers whose bits are set."""
masked_scale: Callable[[Floats, int, Any, float, Any, float], int] = _intrinsic(_scale)
"""Multiplies those by a factor. First it sets those of a second word of bits to one number."""
meeting: Callable[[Bits, Bits, int, Any], Any] = _intrinsic(_meeting)
"""It gives a bit for each word of a block in which two bitsets meet. The last argument has a bit
for each word to look at."""
remove: Callable[[Bits, Bits, int, Any], Any] = _intrinsic(_remove)
"""Takes the second bitset from the first, and gives a bit for each word that has any left."""
common_weight: Callable[[Bits, Bits, int, Any, Floats], float] = _intrinsic(_weight)
"""It weighs the bits that both have, given each word's weight for one."""
