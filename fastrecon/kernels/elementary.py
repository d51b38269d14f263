"""exp and log as plain arithmetic, which LLVM can interleave and vectorise on any CPU."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from fastrecon.kernels.jit import inlined

_LN2, _ONE = np.float32(np.log(2)), np.float32(1)
_MANTISSA_BITS, _BIAS = 23, 127
_ROOT_HALF_BITS = int(np.float32(np.sqrt(0.5)).view(np.int32))
_LONG_MANTISSA_BITS, _LONG_ROOT_HALF_BITS = 52, int(np.sqrt(0.5).view(np.int64))
_FUSED = {"contract"}


def _reinterpreter(given: Any, wanted: Any) -> Any:
    def typed(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(wanted))

        return wanted(given), emit

    return intrinsic(typed)


_bits_of = _reinterpreter(types.float32, types.int32)
_float_of = _reinterpreter(types.int32, types.float32)
_long_bits_of = _reinterpreter(types.float64, types.int64)
_double_of = _reinterpreter(types.int64, types.float64)


@inlined(fastmath=_FUSED)
def log(x: float) -> float:
    """ln x for a normal, positive double, to within 1e-12."""
    bits = _long_bits_of(x)
    twos = (bits - _LONG_ROOT_HALF_BITS) >> _LONG_MANTISSA_BITS
    mantissa = _double_of(bits - (twos << _LONG_MANTISSA_BITS))
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    fourth = square * square
    high = (2 / 9 + 2 / 11 * square) + 2 / 13 * fourth
    series = (2 + 2 / 3 * square) + fourth * (2 / 5 + 2 / 7 * square) + fourth * fourth * high
    return twos * math.log(2) + ratio * series


@inlined(fastmath=_FUSED)
def expm1(x: np.float32) -> np.float32:
    """e^x − 1 for x from 0 to 80, with a relative error near 1e-6."""
    twos = np.int32(x * np.float32(1 / _LN2) + np.float32(0.5))
    rest = x - np.float32(twos) * _LN2
    series = np.float32(1 / 120) + rest * np.float32(1 / 720)
    series = np.float32(1 / 6) + rest * (np.float32(1 / 24) + rest * series)
    series = rest * (_ONE + rest * (np.float32(0.5) + rest * series))
    power = _float_of(np.int32((twos + _BIAS) << _MANTISSA_BITS))
    return power * series + (power - _ONE)


@inlined(fastmath=_FUSED)
def log1p(x: np.float32) -> np.float32:
    """ln(1 + x) for x of 0 or more, with an error near 1e-7 times the larger of it and 1."""
    bits = _bits_of(_ONE + x)
    twos = np.int32(np.int32(bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS)
    mantissa = _float_of(np.int32(bits - (twos << _MANTISSA_BITS)))
    ratio = (mantissa - _ONE) / (mantissa + _ONE)
    square = ratio * ratio
    series = np.float32(2 / 3) + square * (np.float32(2 / 5) + square * np.float32(2 / 7))
    return np.float32(twos) * _LN2 + ratio * (np.float32(2) + square * series)
