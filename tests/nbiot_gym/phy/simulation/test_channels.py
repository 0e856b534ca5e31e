import numpy as np
import pytest
from scipy import special, stats

from nbiot_gym import phy
from nbiot_gym.experiments.link.estimation import estimator_errors
from nbiot_gym.luts import Cell, Link
from nbiot_gym.phy.simulation.symbol_channel import SymbolChannel
from nbiot_gym.phy.waveform import fading
from nbiot_gym.phy.waveform.mapping import coded_length, rail_positions
from nbiot_gym.radio.transmission import TRANSMISSION
from nbiot_gym.utils import rng

IN_BAND = {"direction": "downlink", "operation_mode": "in-band"}


def test_a_tap_is_rayleigh_with_the_autocorrelation_j0():
    times_ms = np.linspace(0, 300, 31)
    gains = fading.tap_gains(3, 5, 20_000, times_ms)
    correlation = (gains * gains[:, :1].conj()).mean(axis=0)
    np.testing.assert_allclose(correlation, special.j0(2 * np.pi * 5 * times_ms / 1000), atol=0.025)
    assert stats.kstest(np.abs(gains[:, 7]) ** 2, "expon").statistic < 0.012


def test_a_tap_equals_its_sum_of_sinusoids_in_numpy():
    words = rng.words(rng.words(3, 0), np.arange(33))
    angles = np.pi * (np.arange(32) + (words[32] >> 38) / 2**26) / 32
    plain = np.exp(2j * np.pi * ((words[:32] >> 32) / 2**32 + 5 * np.cos(angles) * 0.7)).sum() / np.sqrt(32)
    assert fading.tap_gains(3, 5, 1, np.array([700]))[0, 0] == pytest.approx(plain, abs=1e-3)


@pytest.mark.parametrize(("channel", "spread_ns"), [("epa", 45), ("eva", 357), ("etu", 991)])
def test_profiles_have_the_delay_spreads_of_ts_36_104(channel, spread_ns):
    delays_s, amplitudes = fading.taps(channel)
    assert 1e9 * np.sqrt(np.cov(delays_s, aweights=amplitudes**2, ddof=0)) == pytest.approx(spread_ns, abs=2)


def uncoded_error_rate(link, cell, snr, count=20_000):
    sent = np.zeros(count, TRANSMISSION)
    sent["key"], sent["snr_db"], sent["nr"] = rng.words(2, np.arange(count)), 10 * np.log10(snr), 1
    soft = np.zeros((count, coded_length(link, cell)), np.float32)
    SymbolChannel(link, [cell], count).receive(sent, np.arange(count), np.zeros(soft.shape, np.uint8), soft)
    return (soft[:, rail_positions(link, cell, 0)] < 0).mean()


def rayleigh_ber(snr_per_bit, antennas):
    p = (1 - np.sqrt(snr_per_bit / (1 + snr_per_bit))) / 2
    return p if antennas == 1 else p**2 * (3 - 2 * p)


@pytest.mark.slow
@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize(
    ("fields", "cell"),
    [
        ({}, Cell(256, 2, 6)),
        ({"tones": 6}, Cell(256, 8, 2)),
        ({"channel": "epa", "doppler_hz": 70}, Cell(256, 2, 6)),
        ({"channel": "etu", "doppler_hz": 5, "spacing_khz": 3.75}, Cell(256, 8, 2)),
        ({"channel": "etu", "direction": "downlink"}, Cell(256, 8, 2)),
    ],
)
def test_uncoded_error_rates_match_their_closed_forms(fields, cell, antennas):
    link, snr = Link(antennas=antennas, **fields), 1.5
    per_bit = snr / link.bits_per_symbol(cell.itbs)
    expected = (
        rayleigh_ber(per_bit, antennas) if link.fades else stats.norm.sf(np.sqrt(2 * per_bit * antennas))
    )
    assert uncoded_error_rate(link, cell, snr) == pytest.approx(expected, rel=0.035)


@pytest.mark.slow
@pytest.mark.parametrize("channel", ["awgn", "epa"])
@pytest.mark.parametrize("antennas", [1, 2])
def test_two_ports_are_maximum_ratio_combining_at_half_the_power(antennas, channel):
    link, cell, snr = Link(antennas=antennas, channel=channel, **IN_BAND), Cell(120, 4, 2), 1.5
    branches = 2 * antennas
    p = rayleigh_ber(snr / 4, 1)
    faded = p**branches * sum(special.comb(branches - 1 + k, k) * (1 - p) ** k for k in range(branches))
    expected = faded if link.fades else stats.norm.sf(np.sqrt(snr * antennas))
    assert uncoded_error_rate(link, cell, snr) == pytest.approx(expected, rel=0.035)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"tones": 12},
        {"direction": "downlink"},
        {"channel": "etu", **IN_BAND},
        {"channel": "etu", "antennas": 2},
        {"channel": "eva", "tones": 6},
    ],
)
def test_with_dmrs_bler_never_rises_with_snr(fields):
    errors = [
        phy.simulate_bler(256, 4, 4, snr_db, 400, channel_estimation="dmrs", **fields).errors
        for snr_db in range(-18, 31, 3)
    ]
    assert errors == sorted(errors, reverse=True)
    assert (errors[0] > 390, errors[-1]) == (True, 0)


@pytest.mark.slow
def test_estimators_meet_or_stay_above_their_cramer_rao_bounds():
    for row in estimator_errors():
        ratio = row["relative_mse"] / row["bound"]
        if row["estimator"] == "data-aided":
            assert ratio == pytest.approx(1, abs=0.08)
        elif row["snr_db"] >= 20:  # M2M4 sees the radial half of the noise alone
            assert ratio == pytest.approx(2, rel=0.15)
        elif row["snr_db"] >= 0:
            assert ratio > 0.95


@pytest.mark.parametrize(
    "fields", [{"direction": "downlink"}, {"tones": 12, "doppler_hz": 300, "channel_estimation": "dmrs"}]
)
def test_deep_fades_leave_no_error_floor(fields):
    assert phy.simulate_bler(256, 13, 1, 45, 3000, channel="etu", **fields).errors <= 1
