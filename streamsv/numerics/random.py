"""Counter-based random numbers.

A draw is a hash of a seed, a counter and a lane. The whole state of a stream is
two integers, and lanes share nothing, so they fill a vector register at once.
"""

import hashlib

import numpy as np

from streamsv.numerics.arrays import Singles
from streamsv.numerics.jit import f32, inlined, kernel
from streamsv.numerics.vector_math import larger, log32, sin_cos32

u32 = np.uint32
u64 = np.uint64


def stream_seed(seed: int, name: str) -> int:
    """A 63-bit seed for the stream with this name, the same in every process."""
    digest = hashlib.blake2b(f"{seed}:{name}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


@inlined
def _key(seed: int, counter: int) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood 2014) at position `counter`."""
    bits = u64(seed) + u64(counter) * u64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> u64(27))) * u64(0x94D049BB133111EB)
    return bits ^ (bits >> u64(31))


@inlined
def _scramble(bits: np.uint32) -> np.uint32:
    """MurmurHash3's 32-bit finaliser. Each cast stops numba from widening to 64 bits."""
    bits = u32(u32(bits ^ (bits >> u32(16))) * u32(0x85EBCA6B))
    bits = u32(u32(bits ^ (bits >> u32(13))) * u32(0xC2B2AE35))
    return u32(bits ^ (bits >> u32(16)))


@inlined
def _lane_bits(key: np.uint64, lane: int) -> np.uint32:
    # Two keyed rounds: after one, two keys would give shifted copies of one sequence.
    return _scramble(u32(_scramble(u32(u32(lane) + u32(key))) ^ u32(key >> u64(32))))


@kernel
def uniform(seed: int, counter: int) -> float:
    """One draw from [0, 1)."""
    return float(_key(seed, counter) >> u64(11)) * 2.0**-53


@kernel
def fill_normal(out: Singles, seed: int, counter: int) -> None:
    """Fill an array of even length with standard normals (Box and Muller 1958)."""
    key = _key(seed, counter)
    pairs = out.size // 2
    first, second = out[:pairs], out[pairs:]
    for i in range(pairs):
        # 31 bits reach 6.6 standard deviations.
        level = (f32(np.int32(_lane_bits(key, i) >> u32(1))) + f32(0.5)) * f32(2.0**-31)
        first[i] = np.sqrt(larger(f32(-2) * log32(level), f32(0)))
    for i in range(pairs):
        angle = f32(np.int32(_lane_bits(key, pairs + i))) * f32(np.pi * 2.0**-31)
        sine, cosine = sin_cos32(angle)
        second[i] = first[i] * sine
        first[i] *= cosine
