import numpy as np
import plain
import pytest
from helpers import patterned_bits

from nbiot_gym import phy
from nbiot_gym.luts import Link
from nbiot_gym.luts.grants import all_cells
from nbiot_gym.phy.coding.soft_bits import quantise
from nbiot_gym.phy.coding.turbo_decoder import PRECISIONS

in_each_precision = pytest.mark.parametrize("precision", PRECISIONS)


def noisy(tbs, count, sigma):
    blocks = phy.attach_crc(patterned_bits((count, tbs)))
    signs = 1.0 - 2 * phy.turbo_encode(blocks)
    return blocks, (signs + sigma * np.random.default_rng(0).normal(size=signs.shape)).astype(np.float32)


@pytest.mark.slow
@pytest.mark.parametrize(("receiver", "scale"), [("paper", 1), ("scaled", 0.75)])
@pytest.mark.parametrize("sparse", [False, True])
def test_decoder_equals_the_plain_version_bit_for_bit(receiver, scale, sparse):
    blocks, llr = noisy(56, 70, 1.3)
    if sparse:  # runs of saturated values, to push the metrics as far as they go
        llr[:, :, 40:52] *= 1000
    quantised = np.zeros(llr.shape, np.int16)
    for row, out in zip(llr, quantised, strict=True):
        quantise(row.ravel(), out.reshape(-1))
    decoded = phy.turbo_decode(llr, 5, early_stop=False, receiver=receiver)
    assert (decoded != blocks).any()
    assert (decoded == plain.turbo_decode(quantised, 5, scale)).all()


@pytest.mark.slow
@pytest.mark.parametrize(("receiver", "scale"), [("paper", 1), ("scaled", 0.75)])
@pytest.mark.parametrize("shape", ["even", "saturated", "punctured"])
def test_int8_decoder_equals_the_plain_version_bit_for_bit(receiver, scale, shape):
    blocks, llr = noisy(56, 70, 0.7 if shape == "punctured" else 1.3)
    if shape == "saturated":
        llr[:, :, 40:52] *= 1000
    if shape == "punctured":
        llr[:, 1:, np.arange(84) % 5 > 0] = 0
    quantised = np.zeros(llr.shape, np.int8)
    for row, out in zip(llr, quantised, strict=True):
        quantise(row.ravel(), out.reshape(-1), PRECISIONS["int8"].received)
    decoded = phy.turbo_decode(llr, 5, early_stop=False, receiver=receiver, precision="int8")
    assert (decoded != blocks).any()
    assert (decoded == plain.turbo_decode_int8(quantised, 5, scale)).all()


def test_int8_quantiser_scales_to_a_mean_of_12_over_sent_and_unsent_bits():
    llr, out = noisy(256, 1, 1.0)[1].ravel(), np.zeros(852, np.int8)
    llr[::2] = 0
    quantise(llr, out, PRECISIONS["int8"].received)
    assert np.abs(out - np.clip(12 * llr / np.abs(llr).mean(), -31, 31)).max() < 0.6


def test_every_score_of_a_branch_fits_int8():
    levels, extrinsic_limit = PRECISIONS["int8"]
    assert 2 * levels.limit + extrinsic_limit <= np.iinfo(np.int8).max


def test_many_certain_bits_hurt_int8_unless_their_llrs_are_moderate():
    blocks, llr = noisy(256, 1000, 1.25)

    def failures(magnitude, precision):
        llr[:, 0, :85] = magnitude * (1.0 - 2 * blocks[:, :85])
        return (phy.turbo_decode(llr, precision=precision) != blocks).any(axis=1).sum()

    moderate = 3 * np.abs(llr).mean()
    assert failures(1e9, "int8") > 1.5 * failures(1e9, "int16")
    assert failures(moderate, "int8") < 1.2 * failures(1e9, "int16")


def test_a_precision_that_does_not_exist_is_refused():
    with pytest.raises(ValueError, match=r"precision.*int8"):
        phy.turbo_decode(np.ones((3, 44)), precision="float32")
    with pytest.raises(ValueError, match=r"precision.*int8"):
        phy.simulate_bler(precision="int32")
    with pytest.raises(ValueError, match="On the downlink, use int16"):
        phy.simulate_bler(direction="downlink", precision="int8")


def test_quantiser_scales_to_a_mean_of_32():
    llr, out = noisy(256, 1, 1.0)[1].ravel(), np.zeros(852, np.int16)
    quantise(llr, out)
    assert np.abs(out - 32 * llr / np.abs(llr).mean()).max() < 1


@in_each_precision
def test_early_stop_returns_the_first_iteration_that_passes_the_crc(precision):
    _, llr = noisy(256, 200, 1.12)
    by_iteration = np.array(
        [phy.turbo_decode(llr, count, early_stop=False, precision=precision) for count in range(1, 9)]
    )
    passes = phy.check_crc(by_iteration)
    assert 0 < passes[-1].sum() < 200
    passes[-1] = True
    assert (
        phy.turbo_decode(llr, 8, precision=precision) == by_iteration[passes.argmax(axis=0), np.arange(200)]
    ).all()


@in_each_precision
def test_every_size_decodes(precision):
    for tbs in {cell.tbs for cell in all_cells(Link())}:
        blocks, llr = noisy(tbs, 3, 0.6)
        assert (phy.turbo_decode(llr, precision=precision) == blocks).all()


@pytest.mark.parametrize("scale", [1e-20, 1e-3, 1e4, 1e30, np.inf])
@in_each_precision
def test_any_scale_decodes_through_all_iterations(scale, precision):
    blocks, llr = noisy(256, 5, 0.1)
    assert (phy.turbo_decode(llr * np.float32(scale), early_stop=False, precision=precision) == blocks).all()


@in_each_precision
def test_a_few_certain_bits_do_not_drown_the_others(precision):
    blocks, llr = noisy(256, 20, 0.8)
    llr[:, 0, :8] = 1e9 * (1.0 - 2 * blocks[:, :8])
    assert (phy.turbo_decode(llr, precision=precision) == blocks).all()


@in_each_precision
def test_results_do_not_depend_on_threads_or_batch(precision):
    _, llr = noisy(40, 2500, 1.2)
    whole = phy.turbo_decode(llr, threads=1, precision=precision)
    assert (phy.turbo_decode(llr, threads=3, precision=precision) == whole).all()
    assert (phy.turbo_decode(llr[7:40], precision=precision) == whole[7:40]).all()
    assert (phy.turbo_decode(llr[5], precision=precision) == whole[5]).all()
    assert phy.turbo_decode(llr[:0], precision=precision).shape == (0, 64)


@in_each_precision
def test_nan_is_refused(precision):
    _, llr = noisy(40, 4, 1)
    llr[2, 1, 5] = np.nan
    with pytest.raises(ValueError, match="NaN in block 2"):
        phy.turbo_decode(llr, precision=precision)
