"""Gathering the chosen bits of a word, with one instruction where the CPU has it."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from fastrecon.kernels.simd import call_llvm, has_x86_feature


def _extract_by_loop(builder: Any, word: Any, mask: Any) -> Any:
    """One turn for each chosen bit that is set: it lands above the chosen bits below it."""
    zero, one = word.type(0), word.type(1)
    entry, chosen = builder.block, builder.and_(word, mask)
    test, turn, done = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    left, gathered = builder.phi(word.type), builder.phi(word.type)
    left.add_incoming(chosen, entry)
    gathered.add_incoming(zero, entry)
    builder.cbranch(builder.icmp_unsigned("!=", left, zero), turn, done)
    builder.position_at_end(turn)
    less = builder.sub(left, one)
    below = builder.and_(mask, builder.and_(less, builder.not_(left)))
    place = call_llvm(builder, "llvm.ctpop.i64", word.type, below)
    left.add_incoming(builder.and_(left, less), turn)
    gathered.add_incoming(builder.or_(gathered, builder.shl(one, place)), turn)
    builder.branch(test)
    builder.position_at_end(done)
    return gathered


@intrinsic
def extract_bits(typing: Any, word: Any, mask: Any) -> Any:
    """The bits of `word` at which `mask` is set, moved together to the low end."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if has_x86_feature(context, "bmi2"):
            return call_llvm(builder, "llvm.x86.bmi.pext.64", arguments[0].type, *arguments)
        return _extract_by_loop(builder, *arguments)

    return types.uint64(types.uint64, types.uint64), emit
