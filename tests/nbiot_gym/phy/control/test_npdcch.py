import binascii
import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from nbiot_gym import phy
from nbiot_gym.luts import Link
from nbiot_gym.phy.control.dci import attach_masked_crc, read_dci
from nbiot_gym.phy.waveform import fading, subframe

MODES = ["standalone", "in-band"]
ANCHOR = (1, 2, 3, 4, 6, 7, 8, 1, 2, 3, 4, 6, 7, 8, 9)
DCI = phy.DciN1(i_delay=5, i_sf=2, i_mcs=9, i_rep=12, ndi=1, ack_resource=6, dci_repetition=3)


def any_of(dci_format):
    widths = {field.name: field.metadata["bits"] for field in dataclasses.fields(dci_format)}
    return st.builds(dci_format, **{name: st.integers(0, 2**bits - 1) for name, bits in widths.items()})


DCIS, RNTIS = any_of(phy.DciN0) | any_of(phy.DciN1), st.integers(1, 2**16 - 1)


def as_text(bits):
    return "".join(map(str, bits))


def test_the_fields_are_in_the_order_of_ts_36_212():
    grant = phy.DciN0(i_sc=18, i_ru=5, i_delay=1, i_mcs=12, rv=1, i_rep=3, ndi=0, dci_repetition=2)
    assert as_text(grant.bits) == "0 010010 101 01 1100 1 011 0 10".replace(" ", "")
    assert as_text(DCI.bits) == "1 0 101 010 1001 1100 1 0110 11".replace(" ", "")


@given(DCIS, RNTIS)
def test_the_crc_is_pythons_ccitt_masked_by_the_rnti(dci, rnti):
    block = attach_masked_crc(dci.bits, rnti)
    assert int(as_text(block[23:]), 2) == binascii.crc_hqx(int(as_text(dci.bits), 2).to_bytes(3), 0) ^ rnti
    assert (read_dci(block, rnti), read_dci(block, rnti ^ 4)) == (dci, None)


@pytest.mark.parametrize(("mode", "elements"), [("standalone", 160), ("in-band", 100)])
def test_a_subframe_has_the_elements_of_ts_36_101_in_any_cell(mode, elements):
    link = Link(direction="downlink", operation_mode=mode)
    assert {len(subframe.data_elements(link, cell_id).tones) for cell_id in range(6)} == {elements}
    assert link.symbols_per_ru == elements


def by_the_standard(dci, c):
    """TS 36.211 10.2.5, 10.2.6 and 6.3.4.3 in plain loops."""
    in_band = c.operation_mode == "in-band"
    grid = np.zeros((1 + in_band, c.repetitions, 14, 12), complex)
    coded = phy.tail_biting_rate_match(
        phy.tail_biting_encode(attach_masked_crc(dci.bits, c.rnti)), 200 if in_band else 320
    )
    numbers = list(c.subframes) * 8
    for i in range(c.repetitions):
        place, taken = c.index * c.repetitions + i, set()
        for port, half, symbol, m in np.ndindex(len(grid), 2, 2, 2):
            n_s, k = 2 * numbers[place] + half, 6 * m + (3 * (symbol != port) + c.cell_id) % 6
            c_init = 1024 * (7 * (n_s + 1) + 5 + symbol + 1) * (2 * c.cell_id + 1) + 2 * c.cell_id + 1
            real, imaginary = 1.0 - 2 * phy.gold_sequence(c_init, 222)[2 * m + 218 :][:2]
            grid[port, i, 7 * half + 5 + symbol, k] = (real + 1j * imaginary) / np.sqrt(2)
            taken.add((7 * half + 5 + symbol, k))
        lte = {
            (s, k) for s, k in np.ndindex(14, 12) if s < 3 or (s % 7 in (0, 1, 4) and k % 3 == c.cell_id % 3)
        }
        free = [one for one in np.ndindex(14, 12) if one not in taken and not (in_band and one in lte)]
        rails = 1.0 - 2 * (coded ^ phy.gold_sequence(512 * numbers[place // 4 * 4] + c.cell_id, len(coded)))
        x = (rails[::2] + 1j * rails[1::2]) / np.sqrt(2 * len(grid))
        for n, (symbol, k) in enumerate(free):
            grid[0, i, symbol, k] = x[n]
            if in_band:
                grid[1, i, symbol, k] = x[n - 1].conj() if n % 2 else -x[n + 1].conj()
    return grid


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("repetitions", "index", "cell_id"), [(8, 1, 301), (2, 3, 17), (1, 0, 0)])
def test_the_grid_follows_the_standard(mode, repetitions, index, cell_id):
    candidate = phy.NpdcchCandidate(
        repetitions=repetitions,
        operation_mode=mode,
        rnti=4321,
        cell_id=cell_id,
        index=index,
        subframes=ANCHOR,
    )
    np.testing.assert_allclose(phy.npdcch_grid(DCI, candidate), by_the_standard(DCI, candidate), atol=1e-6)


@pytest.mark.slow
@given(DCIS, RNTIS, st.integers(0, 503), st.sampled_from(MODES), st.sampled_from([1, 4]), st.integers(1, 2))
def test_a_dci_reaches_its_device_and_no_other(dci, rnti, cell_id, mode, repetitions, antennas):
    candidate = phy.NpdcchCandidate(repetitions=repetitions, operation_mode=mode, rnti=rnti, cell_id=cell_id)
    sent = phy.npdcch_grid(dci, candidate)
    gains = np.array([[0.03j, -0.02], [0.01, 0.05 + 0.01j]])[:antennas, : len(sent)]
    heard = np.tensordot(gains, sent, 1) * np.exp(0.1j * np.arange(12))
    assert phy.receive_npdcch(heard, candidate) == dci
    assert phy.receive_npdcch(heard, dataclasses.replace(candidate, rnti=rnti % 65535 + 1)) is None


def test_silence_holds_no_dci():
    assert phy.receive_npdcch(np.zeros((1, 14, 12)), phy.NpdcchCandidate()) is None


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_the_simulation_misses_as_many_as_the_grid_through_fading(mode):
    candidate, snr_db, trials = phy.NpdcchCandidate(repetitions=8, operation_mode=mode), -8, 1500
    sent, generator = phy.npdcch_grid(DCI, candidate), np.random.default_rng(0)
    delays_s, amplitudes = fading.taps("etu")
    taps = amplitudes[:, None] * np.exp(-2j * np.pi * np.outer(delays_s, 15e3 * np.arange(12)))

    def gaussian(*shape):
        return generator.normal(0, np.sqrt(0.5), (*shape, 2)).view(complex)[..., 0]

    misses = 0
    for _ in range(trials):
        heard = np.einsum("pk,prsk->rsk", gaussian(len(sent), len(taps)) @ taps, sent)
        misses += phy.receive_npdcch(heard * 10 ** (snr_db / 20) + gaussian(8, 14, 12), candidate) != DCI
    simulated = phy.simulate_npdcch(snr_db, 8, operation_mode=mode, channel="etu", doppler_hz=0)
    assert 0.2 < simulated.missed == pytest.approx(misses / trials, abs=0.035)


def union_bound(k, sent_bits, snr):
    """On maximum likelihood's errors, from every error event of the tail-biting code that spans up to 14 bits."""
    events = np.arange(1, 2**14, 2)[:, None] >> np.arange(k).clip(max=20) & 1
    coded = phy.tail_biting_encode(events).astype(np.float32)
    copies = phy.tail_biting_rate_recover(np.ones(sent_bits), k)
    weights = [(coded * np.roll(copies, shift, axis=1)).sum(axis=(1, 2)) for shift in range(k)]
    return stats.norm.sf(np.sqrt(np.multiply(weights, snr))).sum()


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "sent_bits", "snr_db"), [("standalone", 320, -9), ("in-band", 200, -7)])
def test_on_awgn_misses_lie_just_under_the_union_bound(mode, sent_bits, snr_db):
    ideal = phy.simulate_npdcch(snr_db, 4, operation_mode=mode, channel_estimation="ideal", trials=60_000)
    bound = union_bound(39, sent_bits, 4 * 10 ** (snr_db / 10))
    assert bound / 3 < ideal.missed < bound
    assert phy.simulate_npdcch(snr_db, 4, operation_mode=mode).missed > 3 * ideal.missed


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "sent_bits", "snr_db"), [("standalone", 320, -5.5), ("in-band", 200, -3.2)])
def test_so_do_the_errors_of_npdsch(mode, sent_bits, snr_db):
    estimate = phy.simulate_bler(56, 4, 4, snr_db, 60_000, direction="downlink", operation_mode=mode)
    bound = union_bound(80, sent_bits, 4 * 10 ** (snr_db / 10))
    assert bound / 3 < estimate.bler < bound


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: phy.DciN0(i_sc=64), "i_sc must be a whole number from 0 to 63"),
        (lambda: phy.NpdcchCandidate(repetitions=192), "repetitions must be one of 1, 2, 4, .*, 2048"),
        (lambda: phy.NpdcchCandidate(repetitions=1024, index=2), "index must be one of 0, 1;"),
        (lambda: phy.NpdcchCandidate(subframes=()), "subframes must be a sequence"),
        (lambda: phy.NpdcchCandidate(subframes=[10]), "subframes must be a whole number from 0 to 9"),
        (lambda: phy.npdcch_grid(DCI.bits, phy.NpdcchCandidate()), "DciN0 or DciN1; got ndarray"),
        (lambda: phy.receive_npdcch(np.ones((14, 12)), phy.NpdcchCandidate()), r"grid of \(1, 14, 12\)"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
