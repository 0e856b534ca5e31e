import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from nbiot_gym import phy

SPACINGS = [15, 3.75]


def grid_by_the_standard(ack, g):
    """TS 36.211 10.1.3 and 10.1.4.1.1 in plain loops: (slots, 7), before the rotation of a single tone."""
    per_frame, first_pilot, burst = (20, 2, 512) if g.spacing_khz == 15 else (5, 0, 128)
    c, covers = phy.gold_sequence(35, 4 * g.nr), phy.gold_sequence(g.cell_id, 160).tolist()
    slots = []
    for n in range(4 * g.nr):
        frames, n_s = divmod(g.slot + n + n // burst * 4 * per_frame, per_frame)
        if n % 4 == 0:
            c_init = g.rnti * 2**14 + (g.frame + frames) % 2 * 2**13 + n_s // 2 * 2**9 + g.cell_id
            data = (1.0 - 2 * (ack ^ phy.gold_sequence(c_init, 16))) * (1 + 1j) / np.sqrt(2)
        base = (1 + 1j) / np.sqrt(2) * (1.0 - 2 * c[n]) * (-1) ** (g.cell_id % 16 & n % 16).bit_count()
        q = sum(covers[8 * n_s + i] * 2**i for i in range(8)) % 3
        slots.append(
            np.insert(data[4 * (n % 4) :][:4], first_pilot, base * np.exp(2j * np.pi * q * np.arange(3) / 3))
        )
    return np.array(slots)


@pytest.mark.parametrize("ack", [True, False])
@pytest.mark.parametrize(("spacing_khz", "nr", "ms"), [(15, 8, 16), (3.75, 64, 512 + 40)])
def test_the_waveform_follows_the_standard(spacing_khz, nr, ms, ack):
    place = {"spacing_khz": spacing_khz, "first_tone": 3, "rnti": 77, "cell_id": 301, "frame": 3, "slot": 4}
    grant = phy.AckGrant(nr=nr, **place)
    samples = phy.ack_waveform(ack, grant)
    assert len(samples) == 1920 * ms
    by_slot = samples.reshape(-1, grant.numerology.slot_samples)
    symbols = grant.numerology.demodulate(by_slot[by_slot.any(axis=1)], np.array([3]))
    # A single tone turns as in format 1 with BPSK, which the tests of that waveform hold to the text.
    rotation = phy.NpuschGrant(tbs=16, itbs=0, nr=nr // 4, **place).rotation
    np.testing.assert_allclose((symbols / rotation)[..., 0], grid_by_the_standard(ack, grant), atol=1e-4)


@pytest.mark.slow
@given(
    st.booleans(), st.sampled_from(SPACINGS), st.sampled_from([1, 4]), st.integers(0, 503), st.integers(0, 4)
)
def test_an_ack_and_a_nack_are_told_apart(ack, spacing_khz, nr, cell_id, slot):
    grant = phy.AckGrant(nr=nr, spacing_khz=spacing_khz, cell_id=cell_id, slot=slot, first_tone=cell_id % 12)
    heard = phy.apply_channel(phy.ack_waveform(ack, grant), grant, 3, antennas=1 + slot % 2, seed=cell_id)
    assert phy.receive_ack(heard * 1e-3j, grant) is ack


@pytest.mark.slow
@pytest.mark.parametrize("spacing_khz", SPACINGS)
def test_an_ack_that_was_never_sent_is_told_from_one_that_was(spacing_khz):
    grant = phy.AckGrant(spacing_khz=spacing_khz)
    silence = np.zeros(grant.sample_count)
    read = [phy.receive_ack(phy.apply_channel(silence, grant, 0, seed=seed), grant) for seed in range(400)]
    assert read.count(None) > 380
    assert phy.receive_ack(silence, grant) is None


@pytest.mark.slow
@pytest.mark.parametrize(("spacing_khz", "nr"), [(15, 4), (3.75, 1)])
def test_the_simulation_misses_as_many_as_the_waveform_through_fading(spacing_khz, nr):
    grant, snr_db = phy.AckGrant(nr=nr, spacing_khz=spacing_khz), -9 - 3 * np.log2(nr)
    sent = phy.ack_waveform(True, grant)
    heard = (phy.apply_channel(sent, grant, snr_db, "epa", 5, 2, seed) for seed in range(300))
    missed = np.mean([phy.receive_ack(one, grant) is not True for one in heard])
    simulated = phy.simulate_ack(snr_db, nr, spacing_khz=spacing_khz, channel="epa", doppler_hz=5)
    assert 0.2 < simulated.missed == pytest.approx(missed, abs=0.08)


@pytest.mark.parametrize("spacing_khz", SPACINGS)
@pytest.mark.parametrize(("repetitions", "antennas", "snr_db"), [(1, 1, -4), (16, 2, -16.5)])
def test_on_awgn_misses_follow_the_noncentral_chi_square(spacing_khz, repetitions, antennas, snr_db):
    estimate = phy.simulate_ack(
        snr_db, repetitions, spacing_khz=spacing_khz, antennas=antennas, trials=400_000
    )
    degrees = 2 * antennas * max(1, repetitions // 2)  # a window is two repetitions
    energy = 28 * repetitions * antennas * 10 ** (snr_db / 10)
    expected = stats.ncx2.cdf(stats.chi2.isf(0.008, degrees), degrees, 2 * energy)
    assert 0.01 < estimate.missed == pytest.approx(expected, rel=0.03)
    assert 0.007 < estimate.false_alarms < 0.009


def test_under_rayleigh_fading_misses_follow_the_chi_square():
    expected = stats.chi2.cdf(stats.chi2.isf(0.008, 4) / (1 + 28 * 10**-0.3), 4)
    estimate = phy.simulate_ack(-3, 1, channel="epa", doppler_hz=0, trials=100_000)
    assert estimate.missed == pytest.approx(expected, rel=0.06)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="nr must be one of 1, 2, 4, 8, 16, 32, 64, 128;"):
        phy.AckGrant(nr=256)
    with pytest.raises(ValueError, match="ack must be True or False"):
        phy.ack_waveform("nack", phy.AckGrant())
    with pytest.raises(ValueError, match="class AckGrant; got NpuschGrant"):
        phy.ack_waveform(True, phy.NpuschGrant())
    with pytest.raises(ValueError, match="class NpuschGrant; got AckGrant"):
        phy.generate_waveform([0, 1], phy.AckGrant())
