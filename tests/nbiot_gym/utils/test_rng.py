import numpy as np
from scipy import stats

from nbiot_gym.scoring.seeds import PURPOSES, first_episode_seed
from nbiot_gym.utils import rng


def test_words_are_splitmix64():
    assert rng.words(0, [0, 1]).tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


def test_the_uniforms_of_one_word_are_still_an_array():
    assert rng.uniforms(rng.words(0, [0])).tolist() == [(0xE220A8397B1DCDAF >> 11) / 2**53]


def test_gaussians_equal_box_muller_in_numpy():
    bits, out = rng.words(7, np.arange(50_000)), np.empty(100_000, np.float32)
    rng.fill_normal(np.uint64(7), out)
    radius = np.sqrt(-2 * np.log(((bits >> 33) + 0.5) / 2**31)) * np.where(bits >> 32 & 1, -1, 1)
    plain = radius * np.exp(1j * np.pi * bits.astype(np.int32) / 2**32)
    np.testing.assert_allclose(out.view(np.complex64), plain, atol=2e-5)


def test_gaussians_are_normal_and_independent():
    out = np.empty(2_000_000, np.float32)
    rng.fill_normal(np.uint64(1), out)
    assert stats.kstest(out, "norm").pvalue > 0.01
    assert abs(np.corrcoef(out[:-1] ** 2, out[1:] ** 2)[0, 1]) < 0.003
    assert stats.binomtest(int((np.abs(out) > 4).sum()), len(out), 2 * stats.norm.sf(4)).pvalue > 0.01


def test_runs_and_purposes_share_no_episodes():
    starts = sorted(first_episode_seed(seed, purpose) for seed in range(20) for purpose in PURPOSES)
    assert min(np.diff(starts)) > 10**9
