"""Random streams: xoshiro128++ (Blackman and Vigna) in every lane, seeded through SplitMix64.

A stream is named by a key, never by the thread or rank that draws from it.
"""

from __future__ import annotations

import hashlib

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import inlined
from chemcli.compiled.lane_math import log32
from chemcli.compiled.lanes import WIDTH, Lanes, convert, load, splat, where

Stream = tuple[Lanes, Lanes, Lanes, Lanes]
GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # the golden ratio's fractional part, times 2^64
LONGEST_WAIT = 23.0  # no 31-bit uniform gives a larger exponential


def stream_key(*name: object) -> Array:
    """128 bits that identify a family of streams, such as (seed, "teeth", step)."""
    digest = hashlib.blake2b("/".join(map(str, name)).encode(), digest_size=16).digest()
    return np.frombuffer(digest, dtype="<u8").astype(np.uint64)


def numpy_generator(*name: object) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64([int(word) for word in stream_key(*name)]))


@inlined
def _mix(z: np.uint64) -> np.uint64:
    """SplitMix64's output function, with its published constants."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def open_stream(key: Array, block: int, words: Array) -> Stream:
    """Sixteen independent generators for one block of walkers. `words` is scratch space for 64 uint32."""
    for half in range(2):
        for lane in range(WIDTH):
            bits = _mix(key[half] + GOLDEN * np.uint64(block * WIDTH + lane + 1))
            words[2 * half * WIDTH + lane] = np.uint32(bits)
            words[(2 * half + 1) * WIDTH + lane] = np.uint32(bits >> np.uint64(32))
    return load(words, 0), load(words, WIDTH), load(words, 2 * WIDTH), load(words, 3 * WIDTH)


@inlined
def shared_stream(key: Array, block: int, words: Array) -> Stream:
    """One generator, copied into every lane."""
    open_stream(key, block, words)
    return splat(words[0]), splat(words[WIDTH]), splat(words[2 * WIDTH]), splat(words[3 * WIDTH])


@inlined
def draw(stream: Stream) -> tuple[Lanes, Stream]:
    a, b, c, d = stream
    both = a + d
    bits = ((both << 7) | (both >> 25)) + a
    c = c ^ a
    d = d ^ b
    return bits, (a ^ d, b ^ c, c ^ (b << 9), (d << 11) | (d >> 21))


@inlined
def draw_where(wanted: Lanes, stream: Stream) -> tuple[Lanes, Stream]:
    """Advance only some lanes, so that a walker's n-th number does not depend on its neighbours."""
    old_a, old_b, old_c, old_d = stream
    bits, (a, b, c, d) = draw(stream)
    return bits, (where(wanted, a, old_a), where(wanted, b, old_b), where(wanted, c, old_c), where(wanted, d, old_d))


@inlined
def uniform(bits: Lanes) -> Lanes:
    """float32 in (0, 1]."""
    return convert((bits >> 1) | 1, np.float32) * 2.0**-31


@inlined
def exponential(bits: Lanes) -> Lanes:
    return -log32(uniform(bits))


@inlined
def waiting_time(bits: Lanes, mean: float, discrete: bool) -> Lanes:
    """An exponential wait; or, rounded up, the geometric number of steps that the fixed-step walk waits."""
    wait = log32(uniform(bits)) * -mean
    if discrete:
        return convert(convert(wait, np.uint32) + 1, np.float32)
    return wait
