import math

import numba
import numpy as np
import pytest

from chemcli.compiled import lane_math
from chemcli.compiled.lanes import WIDTH, load, store
from chemcli.micro.streams import draw, open_stream, stream_key


def on_lanes(function, values):
    inner = numba.njit(function)

    @numba.njit
    def apply(values):
        result = np.empty_like(values)
        for i in range(0, values.size, WIDTH):
            store(result, i, inner(load(values, i)))
        return result

    return apply(np.resize(values, -(-len(values) // WIDTH) * WIDTH))[: len(values)]


EDGES = [0.0, -1.0, -2.5, 1.0, math.inf, -math.inf, math.nan, 800.0, -800.0]


@pytest.mark.parametrize(
    "function",
    [lambda x: np.exp(x), lambda x: np.log(x), lambda x: x**10.3, lambda x: x**3.0, lambda x: x**-2, lambda x: 2.0**x],
)
def test_elementary_functions_agree_with_numpy(function):
    values = np.concatenate([np.linspace(-60, 60, 1001), np.geomspace(1e-12, 600, 1001), EDGES])
    with np.errstate(all="ignore"):
        expected = function(values)
    fair = ~(np.isinf(values) & (values < 0))  # numpy gives (−∞)^10.3 a value
    np.testing.assert_allclose(on_lanes(function, values)[fair], expected[fair], rtol=2e-13, atol=1e-200)


def test_single_precision_logarithm():
    values = np.geomspace(2.0**-31, 1, 100_000).astype(np.float32)
    found = on_lanes(lambda x: lane_math.log32(x), values)
    np.testing.assert_allclose(found, np.log(values.astype(float)), rtol=3e-7, atol=1e-9)
    assert found.max() <= 0


def xoshiro128_plus_plus(s):
    def rotate(x, k):
        return (x << k | x >> 32 - k) & 0xFFFFFFFF

    while True:
        yield (rotate((s[0] + s[3]) & 0xFFFFFFFF, 7) + s[0]) & 0xFFFFFFFF
        t = s[1] << 9 & 0xFFFFFFFF
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= t
        s[3] = rotate(s[3], 11)


def test_every_lane_is_the_published_generator_with_its_own_seed():
    @numba.njit
    def sample(key, block):
        words, numbers = np.empty(4 * WIDTH, np.uint32), np.empty(50 * WIDTH, np.uint32)
        stream = open_stream(key, block, words)
        for i in range(50):
            bits, stream = draw(stream)
            store(numbers, i * WIDTH, bits)
        return words.reshape(4, WIDTH), numbers.reshape(50, WIDTH)

    words, numbers = sample(stream_key(7), 3)
    for lane in range(WIDTH):
        plain = xoshiro128_plus_plus(words[:, lane].tolist())
        assert numbers[:, lane].tolist() == [next(plain) for _ in range(50)]
    others = [sample(stream_key(7), 4)[0], sample(stream_key(8), 3)[0]]
    assert np.unique([words, *others]).size == 3 * words.size
