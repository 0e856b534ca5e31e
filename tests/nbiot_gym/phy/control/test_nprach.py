import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from nbiot_gym import phy
from nbiot_gym.luts.control_link import control_link
from nbiot_gym.phy.control import nprach_detector, nprach_trials
from nbiot_gym.phy.control.simulation import count_false_alarms

TOLERANCE_US = 3.646
RESOURCE = phy.NprachResource(repetitions=8, cell_id=77, subcarrier_offset=36)


def heard_from(devices, resource=RESOURCE, snr_db=5, seed=0):
    """Each device is (preamble, delay in microseconds, offset in Hz, gain in dB)."""
    sent = sum(10 ** (db / 20) * phy.nprach_waveform(one, resource, us, hz) for one, us, hz, db in devices)
    return phy.apply_channel(sent, resource, snr_db, antennas=2, seed=seed)


def test_the_hopping_of_cell_0_is_the_one_worked_out_from_the_text():
    assert phy.nprach_subcarriers(0, 4, 0).tolist() == [0, 1, 7, 6, 3, 2, 8, 9, 4, 5, 11, 10, 2, 3, 9, 8]


def hopping_by_the_standard(preamble, groups, cell_id):
    """TS 36.211 10.1.6.1, case by case."""
    c, f, n = phy.gold_sequence(cell_id, 10 * groups).tolist(), [0], [preamble % 12]
    for t in range(groups // 4):
        f.append(
            (f[-1] + sum(c[k] * 2 ** (k - 10 * t - 1) for k in range(10 * t + 1, 10 * t + 10)) % 11 + 1) % 12
        )
    for i in range(1, groups):
        if i % 4 == 0:
            n.append((n[0] + f[1 + i // 4]) % 12)
        elif i % 4 == 2:
            n.append(n[-1] + (6 if n[-1] < 6 else -6))
        else:
            n.append(n[-1] + (-1 if n[-1] % 2 else 1))
    return n


@given(st.integers(0, 47), st.sampled_from([1, 2, 16, 128]), st.integers(0, 503))
def test_the_hopping_follows_the_standard(preamble, repetitions, cell_id):
    expected = hopping_by_the_standard(preamble, 4 * repetitions, cell_id)
    assert phy.nprach_subcarriers(preamble, repetitions, cell_id).tolist() == expected


def test_preambles_never_share_a_subcarrier():
    patterns = phy.NprachResource(repetitions=32, subcarriers=48, cell_id=5).patterns
    assert (np.arange(48) == np.sort(patterns, axis=0).T).all()


@pytest.mark.parametrize(("preamble_format", "prefix_ts", "ms"), [(0, 2048, 5.6), (1, 8192, 6.4)])
def test_the_waveform_follows_the_standard(preamble_format, prefix_ts, ms):
    resource = phy.NprachResource(
        repetitions=128, preamble_format=preamble_format, subcarriers=24, subcarrier_offset=18, cell_id=9
    )
    times_s = np.arange(-prefix_ts, 5 * 8192, 16) / 30.72e6
    subcarriers = 18 + 12 + np.array(hopping_by_the_standard(17, 512, 9))
    groups = np.exp(2j * np.pi * np.outer((subcarriers - 24 + 0.5) * 3750, times_s))
    expected = np.concatenate([groups[:256].ravel(), np.zeros(40 * 1920), groups[256:].ravel()])
    assert len(expected) / 1920 == pytest.approx(128 * ms + 40)
    assert np.abs(phy.nprach_waveform(17, resource) - expected).max() < 1e-4


@pytest.mark.slow
@given(
    st.integers(0, 1),
    st.integers(0, 23),
    st.floats(0, 0.98),
    st.floats(-250, 250),
    st.sampled_from([5, 60, None]),
)
def test_a_preamble_is_found_alone_with_its_delay_and_offset(
    preamble_format, preamble, share, offset_hz, snr_db
):
    resource = phy.NprachResource(
        repetitions=4, preamble_format=preamble_format, subcarriers=24, subcarrier_offset=2
    )
    delay_us = share * resource.prefix_us
    (found,) = phy.detect_nprach(heard_from([(preamble, delay_us, offset_hz, 0)], resource, snr_db), resource)
    assert found.preamble == preamble
    assert found.delay_us == pytest.approx(delay_us, abs=TOLERANCE_US)
    assert found.frequency_offset_hz == pytest.approx(offset_hz, abs=20)


@pytest.mark.parametrize("other", [5, 11], ids=["neighbours", "apart"])
@pytest.mark.parametrize("stronger_db", [0, 20])
def test_two_devices_on_different_preambles_are_both_found(other, stronger_db):
    found = phy.detect_nprach(heard_from([(4, 10, 200, stronger_db), (other, 55, -200, 0)]), RESOURCE)
    assert [one.preamble for one in found] == [4, other]
    assert [one.delay_us for one in found] == pytest.approx([10, 55], abs=TOLERANCE_US)


def test_twelve_devices_at_once_are_all_found():
    devices = [(one, 5 * one, 0, 20 * (one % 2)) for one in range(12)]
    assert [one.preamble for one in phy.detect_nprach(heard_from(devices, snr_db=0), RESOURCE)] == list(
        range(12)
    )


def test_a_device_40_db_under_another_is_lost_in_its_leakage():
    found = phy.detect_nprach(heard_from([(4, 10, 200, 40), (5, 55, -200, 0)]), RESOURCE)
    assert [one.preamble for one in found] == [4]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("gains_db", "delays_us"), [((6, 0), [10]), ((0, 6), [45]), ((0, 0), [10, 45])])
def test_two_devices_on_one_preamble_look_like_the_stronger(gains_db, delays_us, seed):
    devices = [(4, 10, 150, gains_db[0]), (4, 45, -120, gains_db[1])]
    (found,) = phy.detect_nprach(heard_from(devices, seed=seed), RESOURCE)
    assert found.preamble == 4
    assert np.abs(np.subtract(delays_us, found.delay_us)).min() < TOLERANCE_US


def test_two_devices_on_one_preamble_and_one_frequency_can_give_the_delay_of_neither():
    heard = phy.nprach_waveform(3, RESOURCE, 10) - 0.5 * phy.nprach_waveform(3, RESOURCE, 25)
    (found,) = phy.detect_nprach(heard, RESOURCE)
    assert found.delay_us < 10 - TOLERANCE_US


def test_silence_holds_no_preamble():
    silence = np.zeros(RESOURCE.sample_count)
    assert phy.detect_nprach(silence, RESOURCE) == []
    assert phy.detect_nprach(phy.apply_channel(silence, RESOURCE, 0, antennas=2), RESOURCE) == []


@pytest.mark.parametrize("preamble_format", [0, 1])
def test_the_simulations_symbols_are_the_waveforms(preamble_format):
    resource = phy.NprachResource(repetitions=2, preamble_format=preamble_format)
    link = control_link("nprach", preamble_format=preamble_format, frequency_offset_hz=200, antennas=1)
    occasion = nprach_trials.make_occasion(link, resource)
    nprach_trials.add_preamble(np.uint64(0), resource.patterns[3].astype(np.uint32), 31.3, 0.0, occasion)
    symbols = nprach_detector.demodulate_nprach(phy.nprach_waveform(3, resource, 31.3, 200), resource, 1.0)
    common_turn = symbols[0, 0, 0, 3] / occasion.heard[0, 0, 0, 3]
    assert abs(common_turn) == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(symbols, occasion.heard * common_turn, atol=1e-3)


@pytest.mark.slow
def test_the_simulation_misses_as_many_as_the_waveform_through_fading():
    resource, snr_db, generator = phy.NprachResource(repetitions=2), -2, np.random.default_rng(0)
    misses = []
    for seed in range(400):
        preamble, delay_us = int(generator.integers(12)), generator.uniform(0, 60)
        sent = phy.nprach_waveform(preamble, resource, delay_us, 200)
        found = phy.detect_nprach(phy.apply_channel(sent, resource, snr_db, "epa", 1, 2, seed), resource)
        misses.append(
            [(one.preamble, abs(one.delay_us - delay_us) < TOLERANCE_US) for one in found]
            != [(preamble, True)]
        )
    simulated = phy.simulate_nprach(snr_db, 2, channel="epa", frequency_offset_hz=200)
    assert 0.2 < simulated.missed == pytest.approx(np.mean(misses), abs=0.06)


@pytest.mark.slow
def test_on_awgn_detection_follows_the_noncentral_chi_square_and_timing_the_cramer_rao_bound():
    resource, generator = phy.NprachResource(repetitions=8), np.random.default_rng(0)
    occasion = nprach_trials.make_occasion(control_link("nprach"), resource)
    detector, found = nprach_detector.make_detector(resource, 2), np.zeros(12, nprach_detector.FOUND)

    def detections(snr_db):
        for delay_us in generator.uniform(10, 50, 1500):
            occasion.rails[:] = generator.normal(0, np.sqrt(0.5), len(occasion.rails))
            nprach_trials.add_preamble(np.uint64(0), detector.patterns[0], delay_us, snr_db, occasion)
            nprach_detector.detect(occasion.heard, detector, found)
            yield found["is_sent"][0], found["delay_us"][0] - delay_us

    def energy(snr_db):
        return 8 * 20 * 2 * 10 ** (snr_db / 10)

    # The search has at least the energy at the true delay and offset, and noise lends it a little more.
    at_least, at_most = stats.ncx2.sf(2 * detector.threshold, 32, 2 * energy(np.array([-11, -10.3])))
    assert 0.2 < at_least < np.mean([is_sent for is_sent, _ in detections(-11)]) < at_most
    bound_us = 1e6 / (2 * np.pi * 3750 * np.std([0, 1, 7, 6]) * np.sqrt(2 * energy(-4)))
    errors_us = [error_us for _, error_us in detections(-4)]
    assert bound_us < stats.median_abs_deviation(errors_us, scale="normal") < 1.3 * bound_us


@pytest.mark.slow
@pytest.mark.parametrize(("preamble_format", "repetitions", "antennas"), [(0, 1, 1), (0, 8, 2), (1, 4, 2)])
def test_false_alarms_stay_just_under_a_thousandth(preamble_format, repetitions, antennas):
    link = control_link("nprach", preamble_format=preamble_format, antennas=antennas)
    assert 30 < count_false_alarms(link, repetitions, 0, range(100_000)) < 100


def test_a_wrong_timing_is_a_miss_and_so_is_an_offset_beyond_the_search():
    assert phy.simulate_nprach(10, 1, frequency_offset_hz=250, trials=300).missed < 0.01
    assert phy.simulate_nprach(10, 1, frequency_offset_hz=400, trials=300).missed > 0.5


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: phy.nprach_subcarriers(0, 3, 0), "repetitions must be one of 1, 2, 4, 8, 16, 32, 64, 128;"),
        (lambda: phy.nprach_subcarriers(48, 1, 0), "preamble must be a whole number from 0 to 47"),
        (lambda: phy.nprach_subcarriers(0, 1, 504), "cell_id must be a whole number from 0 to 503"),
        (lambda: phy.NprachResource(preamble_format=2), "preamble_format must be one of 0, 1;"),
        (lambda: phy.NprachResource(subcarriers=24, subcarrier_offset=34), "do not fit"),
        (lambda: phy.nprach_waveform(12, RESOURCE), "from 0 to 11"),
        (lambda: phy.detect_nprach(np.ones(100), RESOURCE), "needs 86,016 samples"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
