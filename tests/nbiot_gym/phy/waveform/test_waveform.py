import csv

import numpy as np
import pytest
from helpers import patterned_bits
from hypothesis import given
from hypothesis import strategies as st

from nbiot_gym import phy
from nbiot_gym.phy import NpuschGrant
from nbiot_gym.phy.simulation.symbol_channel import SymbolChannel
from nbiot_gym.phy.waveform.dmrs import dmrs
from nbiot_gym.phy.waveform.mapping import coded_length
from nbiot_gym.radio import timing
from nbiot_gym.radio.transmission import TRANSMISSION
from nbiot_gym.utils import rng

FORMATS = [(1, 3.75), (1, 15), (3, 15), (6, 15), (12, 15)]


def by_the_standard(payload, g):
    """TS 36.211 10.1 and 36.212 6.3.2 in plain loops, with time in units of Ts."""
    n_sc, wide = g.tones, g.spacing_khz == 15
    qm, n_slots = 1 if n_sc == 1 and g.itbs in (0, 2) else 2, {1: 16, 3: 8, 6: 4, 12: 2}[n_sc]
    e, copies = g.cell.units * n_slots * 6 * n_sc * qm, 1 if n_sc == 1 else min(4, -(-g.nr // 2))
    coded, slots = phy.turbo_encode(phy.attach_crc(payload)), []
    for j in range(g.nr // copies):
        groups = phy.rate_match(coded, e, (g.rv + 2 * j) % 4).reshape(g.cell.units, -1, qm)
        bits = np.ravel(
            [[ru[r * 6 * n_slots + c] for c in range(6 * n_slots) for r in range(n_sc)] for ru in groups]
        )
        frames, n_s = divmod(g.slot + len(slots), 20 if wide else 5)
        bits = bits ^ phy.gold_sequence(
            g.rnti * 2**14 + (g.frame + frames) % 2 * 2**13 + n_s // 2 * 2**9 + g.cell_id, e
        )
        rails = (1.0 - 2 * bits).reshape(-1, qm)
        data = np.fft.fft(((rails[:, 0] + 1j * rails[:, -1]) / np.sqrt(2)).reshape(-1, 2, 6, n_sc)) / np.sqrt(
            n_sc
        )
        slots += [slot for pair in data for _ in range(copies) for slot in pair]
    size, k = (2048, g.allocated_tones - 6) if wide else (8192, g.allocated_tones - 24)
    samples, m, phase = [], 0, 0.0
    for slot, pilot in zip(slots, g.pilots, strict=True):
        for symbol, values in enumerate(np.insert(slot, 3 if wide else 4, pilot, axis=0)):
            prefix = (144 if symbol else 160) if wide else 256
            phase += 2 * np.pi * (k[0] + 0.5) * (size + prefix) / size * (m > 0)
            turn = np.exp(1j * (np.pi / (2 * qm) * (m % 2) + phase)) if n_sc == 1 else 1
            samples += [
                turn * values @ np.exp(2j * np.pi * np.outer(k + 0.5, np.arange(-prefix, size, 16)) / size)
            ]
            m += 1
        samples += [np.zeros(0 if wide else 2304 // 16)]
    return np.concatenate(samples)


@pytest.mark.slow
@pytest.mark.parametrize(("tones", "spacing_khz"), FORMATS)
@pytest.mark.parametrize(("itbs", "tbs"), [(0, 32), (1, 56)])
def test_waveform_follows_the_standard(tones, spacing_khz, itbs, tbs):
    place = {"first_tone": 12 - tones, "rnti": 77, "cell_id": 301, "frame": 3, "slot": 4, "rv": 2}
    grant = NpuschGrant(
        tbs=tbs, itbs=itbs, nr=16 if tones > 1 else 4, tones=tones, spacing_khz=spacing_khz, **place
    )
    payload = patterned_bits(tbs)
    np.testing.assert_allclose(
        phy.generate_waveform(payload, grant), by_the_standard(payload, grant), atol=1e-4
    )


def test_dmrs_follows_the_standard(shared):
    for tones, u, *phi in list(csv.reader((shared / "spec/dmrs_phi.csv").read_text().splitlines()))[1:]:
        expected = np.exp(1j * np.pi / 4 * np.array(phi[: int(tones)], float))
        np.testing.assert_allclose(dmrs(int(tones), 1, cell_id=int(u))[0], expected, atol=1e-12)


def test_single_tone_dmrs_of_16_cells_are_orthogonal():
    pilots = np.array([dmrs(1, 16, cell)[:, 0] for cell in range(16)])
    np.testing.assert_allclose(pilots @ pilots.conj().T, 16 * np.eye(16), atol=1e-12)


def test_the_uplink_pauses_for_40_ms_after_256():
    grant = NpuschGrant(nr=8)
    silent = ~phy.generate_waveform(patterned_bits(256), grant).reshape(-1, 1920).any(axis=1)
    assert np.flatnonzero(silent).tolist() == list(range(256, 296))
    assert grant.duration_ms == timing.air_time_ms(grant.link, 64) == 552


@pytest.mark.slow
@given(st.sampled_from(FORMATS), st.integers(0, 13), st.integers(1, 2536), st.sampled_from([None, 30]))
def test_any_size_comes_back(form, itbs, tbs, snr_db):
    sizes = NpuschGrant(tones=form[0]).link.sizes
    itbs %= len(sizes)
    grant = NpuschGrant(tbs=1 + tbs % sizes[itbs][-1], itbs=itbs, nr=2, tones=form[0], spacing_khz=form[1])
    payload = patterned_bits(grant.tbs)
    got = phy.receive_waveform(phy.apply_channel(phy.generate_waveform(payload, grant), grant, snr_db), grant)
    assert got.crc_ok
    assert (got.payload == payload).all()


@pytest.mark.parametrize(("tones", "spacing_khz"), FORMATS)
def test_uncoded_errors_and_snr_estimates_match_the_closed_form(tones, spacing_khz):
    from scipy.stats import norm

    from nbiot_gym.phy.waveform.transmitter import data_symbols

    grant, payload = (
        NpuschGrant(tbs=1736, itbs=10, nr=2, tones=tones, spacing_khz=spacing_khz),
        patterned_bits(1736),
    )
    samples, sent = phy.generate_waveform(payload, grant), data_symbols(payload, grant).view(float)
    heard = [
        phy.receive_waveform(phy.apply_channel(samples, grant, 5, seed=s), grant, estimation_ms=256)
        for s in range(6)
    ]
    errors = np.mean([got.symbols.view(np.float32) * sent < 0 for got in heard])
    assert errors == pytest.approx(norm.sf(np.sqrt(10**0.5)), rel=0.1)
    for estimate in ("pilot_snr_db", "blind_snr_db", "data_aided_snr_db"):
        assert np.mean([getattr(got, estimate) for got in heard]) == pytest.approx(5, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tones", "nr", "snr_db", "channel", "antennas"),
    [(1, 2, -10.5, "awgn", 1), (1, 2, -9, "etu", 2), (3, 4, -11, "epa", 1), (12, 8, -15, "etu", 2)],
)
def test_the_per_symbol_link_equals_the_waveform(tones, nr, snr_db, channel, antennas):
    """In the mean and the power of its soft bits, and in BLER."""
    from dataclasses import replace

    grant, payload = NpuschGrant(tbs=32, itbs=0, nr=nr, tones=tones), patterned_bits(32)
    link = replace(grant.link, channel=channel, antennas=antennas, channel_estimation="dmrs")
    samples, coded = phy.generate_waveform(payload, grant), phy.turbo_encode(phy.attach_crc(payload))
    heard = (phy.apply_channel(samples, grant, snr_db + 3, channel, 1, antennas, seed) for seed in range(250))
    slow = np.array([phy.receive_waveform(one, grant).soft for one in heard])
    sent = np.zeros(4000, TRANSMISSION)
    sent["key"], sent["snr_db"], sent["nr"] = rng.words(1, np.arange(4000)), snr_db + 3, nr
    fast = np.zeros((4000, coded_length(link, grant.cell)), np.float32)
    SymbolChannel(link, [grant.cell], 4000).receive(
        sent, np.arange(4000), np.tile(coded.ravel(), (4000, 1)), fast
    )

    def statistics(soft):
        toward_truth = soft * (1.0 - 2 * coded)
        failed = (phy.turbo_decode(soft)[:, :32] != payload).any(axis=1)
        return np.array([toward_truth.mean(axis=(1, 2)), np.sqrt((soft**2).mean(axis=(1, 2))), failed])

    expected, found = statistics(fast.reshape(4000, 3, -1)), statistics(slow)
    assert 0.02 < expected[2].mean() < 0.9
    assert (
        np.abs(found.mean(axis=1) - expected.mean(axis=1)) < 3.5 * expected.std(axis=1) / np.sqrt(250)
    ).all()


def test_a_retransmission_combines_with_the_soft_buffer():
    payload, soft, passed = patterned_bits(256), None, []
    for seed, rv in enumerate((0, 2)):
        grant = NpuschGrant(rv=rv)
        got = phy.receive_waveform(
            phy.apply_channel(phy.generate_waveform(payload, grant), grant, -5, seed=seed), grant, soft
        )
        soft = got.soft
        passed.append(got.crc_ok)
    assert passed == [False, True]


def test_silence_does_not_pass_the_crc():
    assert not phy.receive_waveform(np.zeros(NpuschGrant().sample_count), NpuschGrant()).crc_ok


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: NpuschGrant(tones=3, spacing_khz=3.75), "one tone only"),
        (lambda: NpuschGrant(tones=3, first_tone=1), "first_tone must be one of 0, 3, 6, 9"),
        (lambda: phy.generate_waveform([0, 1], NpuschGrant()), "tbs=256"),
        (lambda: phy.receive_waveform(np.ones(9), NpuschGrant()), "122,880 samples"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_narrow_numpy_integers_give_the_same_waveform():
    narrow, plain = NpuschGrant(rnti=np.uint16(345), frame=np.uint8(201)), NpuschGrant(rnti=345, frame=201)
    assert (
        phy.generate_waveform(patterned_bits(256), narrow)
        == phy.generate_waveform(patterned_bits(256), plain)
    ).all()
