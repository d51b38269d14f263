import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numba import njit
from scipy import stats

from fastrecon.kernels.elementary import expm1, log, log1p
from fastrecon.kernels.extract import extract_bits
from fastrecon.kernels.random import key_for, stream, uniform
from fastrecon.kernels.simd import full_add, load, popcount, splat, store, total, trailing_zeros
from fastrecon.kernels.transpose import add_counts, weigh_sums


@njit
def _exercise(words, out):
    first, second = load(words, 0), load(words, 9)
    store(out, 0, (first & second) | (~first ^ splat(words[8])))
    store(out, 8, first + popcount(second))
    return total(popcount(first)), popcount(words[8]), trailing_zeros(words[8])


@given(arrays(np.uint64, 17))
def test_vectors_act_as_numpy_does(words):
    out = np.zeros(16, np.uint64)
    counts, word = _exercise(words, out), int(words[8])
    first, second = words[:8], words[9:]
    assert np.array_equal(out[:8], (first & second) | (~first ^ words[8]))
    assert np.array_equal(out[8:], first + np.bitwise_count(second))
    lowest = (word & -word).bit_length() - 1 if word else 64
    assert counts == (np.bitwise_count(first).sum(), word.bit_count(), lowest)


@njit
def _add_three(words, out):
    carry, low = full_add(load(words, 0), load(words, 8), load(words, 16))
    store(out, 0, carry)
    store(out, 8, low)


@given(arrays(np.uint64, 24))
def test_a_full_adder_counts_three_bits(words):
    out = np.zeros(16, np.uint64)
    _add_three(words, out)
    carry, low = np.unpackbits(out.view(np.uint8)).reshape(2, -1)
    assert np.array_equal(
        2 * carry + low, np.unpackbits(words.view(np.uint8)).reshape(3, -1).sum(0)
    )


@njit
def _extract(word, mask):
    return extract_bits(word, mask)


@given(st.integers(0, 2**64 - 1), st.integers(0, 2**64 - 1))
def test_chosen_bits_are_gathered_at_the_low_end(word, mask):
    chosen = [word >> bit & 1 for bit in range(64) if mask >> bit & 1]
    expected = sum(bit << place for place, bit in enumerate(chosen))
    assert _extract(np.uint64(word), np.uint64(mask)) == expected


@njit
def _count_and_weigh(planes, sums, scale, lift):
    add_counts(planes, 0, sums, np.float32(0.5))
    return weigh_sums(sums, scale, lift, 64, np.float32(3), np.float32(50))


@given(arrays(np.uint64, 64))
def test_bit_planes_become_weighed_counts(planes):
    bits = np.unpackbits(planes.astype("<u8").view(np.uint8), bitorder="little").reshape(8, 512)
    expected = 1 + 0.5 * (2 ** np.arange(8) @ bits).reshape(64, 8).T.ravel()
    sums, scale, lift = np.float32([np.ones(512), np.full(512, 2), np.arange(512) % 7])
    passed = int(_count_and_weigh(planes, sums, scale, lift))
    expected[64:128] = (2 * expected + 3 * lift)[64:128]
    assert np.array_equal(sums, expected)
    assert [passed >> bit & 1 for bit in range(64)] == list(expected[64:128] > 50)


@njit
def _elementary(x):
    return log(x), expm1(np.float32(min(x, 80))), log1p(np.float32(x))


@given(st.floats(-20, 20))
def test_exp_and_log_are_as_precise_as_stated(exponent):
    x = np.exp(exponent)
    found = _elementary(x)
    assert abs(found[0] - np.log(x)) < 1e-12
    assert abs(found[1] / np.expm1(float(np.float32(min(x, 80)))) - 1) < 1e-5
    assert abs(found[2] - np.log1p(x)) < 3e-7 * max(1, np.log1p(x))


@given(st.integers(0, 2**64 - 1), st.integers(0, 2**40))
def test_the_stream_is_splitmix64(key, counter):
    word = (key + (counter + 1) * 0x9E3779B97F4A7C15) % 2**64
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
    assert stream(np.uint64(key), counter) == word ^ word >> 31


def test_draws_are_uniform_and_keys_are_unrelated():
    draws = [[uniform(key, count) for count in range(5000)] for key in map(key_for, (0, 1))]
    assert stats.kstest(np.ravel(draws), "uniform").pvalue > 0.001
    assert abs(np.corrcoef(draws)[0, 1]) < 0.05
