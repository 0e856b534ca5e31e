"""Counter-based random numbers: a draw is a pure function of a key and an index.

A key is derived in steps, seed -> episode -> block -> (transmission, purpose), so what one block meets never
depends on what was drawn before it. The words of a key are the SplitMix64 sequence that starts there
(Steele, Lea and Flood, 2014). Gaussians come from the Box-Muller transform, with polynomials in place of the
C library's logarithm and sine: they vectorise, and give the same bits on every machine.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from nbiot_gym.utils.arrays import Floats, Floats32, Keys
from nbiot_gym.utils.jit import inline, kernel

Key = Any  # np.uint64

# Purposes. Their numbers are part of every episode: add to them, never reorder them.
# Drawn from an episode's key:
MEAN_SNR, BIAS, TRACE_START, BLOCKS, IMPAIRMENTS, SNR_PROCESS, ELEVATION, TERRAIN = range(8)
# Drawn from a block's key:
SHADOWING, OBSTACLE, DECODING, PAYLOAD, FADING, ESTIMATE, NOISE, PILOT_NOISE, PROBE, SILENCE = range(10)
_PURPOSES = 16

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_SQRT_HALF_BITS = 0x3F3504F3  # sqrt(1/2) as a float32
_MANTISSA_BITS = 23
_F = np.float32


@intrinsic  # type: ignore[untyped-decorator]
def reinterpret(_: Any, value: Any) -> Any:
    """The bits of a float32 as an int32, or the reverse."""
    result = types.int32 if value == types.float32 else types.float32

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return (result(value), generate) if value in (types.float32, types.int32) else None


def _splitmix(key: Key, index: Any) -> Key:
    """A word: 64 random bits. They also serve as the key of a stream further down. Numbers or arrays."""
    z = np.uint64(key) + (np.uint64(index) + np.uint64(1)) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


word = inline(_splitmix)


@inline
def episode_key(seed: Key, episode: int) -> Key:
    """The key of a seed's episode with this number."""
    return word(word(np.uint64(0), np.int64(seed)), episode)  # the usual types, so `word` compiles once


@inline
def block_key(episode: Key, block: int) -> Key:
    """The key of the block with this number, from its episode's key."""
    return word(word(episode, BLOCKS), block)


@inline
def draw(block: Key, purpose: int, transmission: int = 0) -> Key:
    """The word of a block for one purpose and transmission."""
    return word(block, transmission * _PURPOSES + purpose)


def _unit_interval(bits: Any) -> Any:
    """The number in [0, 1) that a word's top 53 bits stand for. Numbers or arrays."""
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


uniform: Callable[[Key], float] = inline(_unit_interval)
uniforms: Callable[[Keys], Floats] = _unit_interval


@inline
def _log(x: Any) -> Any:
    """Natural logarithm of a positive float32, from its exponent and the series of artanh."""
    exponent = np.int32(np.int32(reinterpret(x) - _SQRT_HALF_BITS) >> _MANTISSA_BITS)
    mantissa = reinterpret(np.int32(reinterpret(x) - np.int32(exponent << _MANTISSA_BITS)))  # 0.707 to 1.414
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    t = s * s
    return _F(exponent) * _F(math.log(2)) + s * (_F(2) + t * (_F(2 / 3) + t * (_F(2 / 5) + t * _F(2 / 7))))


@inline
def _on_half_circle(radius: Any, angle: Any) -> tuple[Any, Any]:
    """The point at an int32 angle, whose range stands for -pi/2 to pi/2."""
    x = _F(angle) * _F(math.pi / 2**33)  # half of the angle
    t = x * x
    sine = x * (_F(1) - t * (_F(1 / 6) - t * (_F(1 / 120) - t * _F(1 / 5040))))
    cosine = _F(1) - t * (_F(1 / 2) - t * (_F(1 / 24) - t * (_F(1 / 720) - t * _F(1 / 40320))))
    return radius * (_F(1) - _F(2) * sine * sine), radius * _F(2) * sine * cosine


@inline
def phasor(angle: Any) -> tuple[Any, Any]:
    """Cosine and sine, as float32, of an integer angle of which 2**32 is a full turn."""
    return _on_half_circle(_F(-1) if np.int32(angle + 2**30) < 0 else _F(1), np.int32(angle << 1))


@inline
def normal_pair(bits: Key) -> tuple[Any, Any]:
    """Two independent standard Gaussians, as float32. The tails reach 6.6 standard deviations."""
    radius = np.sqrt(_F(-2) * _log((_F(np.int32(bits >> np.uint64(33))) + _F(0.5)) * _F(2.0**-31)))
    sign_bit = np.int32(bits >> np.uint64(32) << np.uint64(31))  # a branch would often be mispredicted
    return _on_half_circle(reinterpret(np.int32(reinterpret(radius) ^ sign_bit)), np.int32(bits))


@inline
def normal(bits: Key) -> float:
    """One standard Gaussian from a word, as float64."""
    return np.float64(normal_pair(bits)[0])


@kernel
def fill_normal(key: Key, out: Floats32) -> None:
    """Fill a float32 array of even length with the standard Gaussians of one key."""
    for i in range(len(out) // 2):
        out[2 * i], out[2 * i + 1] = normal_pair(word(key, i))


def words(keys: Any, indices: Any) -> Keys:
    """`word` on arrays, with broadcasting."""
    with np.errstate(over="ignore"):  # words wrap round
        return np.asarray(_splitmix(np.asarray(keys, np.uint64), np.asarray(indices)))


def episode_keys(seeds: Any, episodes: Any) -> Keys:
    """`episode_key` on arrays."""
    return words(words(0, seeds), episodes)


def block_keys(episodes: Any, blocks: Any) -> Keys:
    """`block_key` on arrays."""
    return words(words(episodes, BLOCKS), blocks)
