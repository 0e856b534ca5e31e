import numpy as np
import pytest

from nbiot_gym import InputError, phy
from nbiot_gym.luts import BlerTable, Link
from nbiot_gym.phy.receiver.frequency import offset_in

DMRS = {"channel_estimation": "dmrs"}


def test_the_offsets_error_is_near_the_bound_of_rife_and_boorstyn():
    """For a tone in noise, over eight windows of 64 pilots that each have a phase of their own."""
    generator, link, snr = np.random.default_rng(0), Link(frequency_offset_hz=200), 1.0
    times_s, errors_hz = np.arange(512) * 0.0005, []
    for offset_hz in generator.uniform(-200, 200, 400):
        phases = 2 * np.pi * (offset_hz * times_s + generator.random(8).repeat(64))
        noise = generator.normal(size=(512, 2)) @ [1, 1j] / np.sqrt(2)
        errors_hz.append(
            offset_in((np.sqrt(snr) * np.exp(1j * phases) + noise)[:, None, None], link) - offset_hz
        )
    bound_hz = np.sqrt(6 / (snr * 64 * (64**2 - 1) * 8)) / (2 * np.pi * 0.0005)
    assert 0.9 * bound_hz < np.sqrt(np.mean(np.square(errors_hz))) < 1.2 * bound_hz


@pytest.mark.parametrize("fields", [{}, {"tones": 12}, {"spacing_khz": 3.75}])
def test_a_waveform_with_an_offset_decodes_only_if_the_receiver_looks_for_it(fields):
    grant, payload = phy.NpuschGrant(tbs=104, itbs=3, nr=16, **fields), np.arange(104) % 3 // 2
    heard = phy.apply_channel(phy.generate_waveform(payload, grant), grant, 5, frequency_offset_hz=-130)
    assert not phy.receive_waveform(heard, grant).crc_ok
    got = phy.receive_waveform(heard, grant, frequency_offset_hz=150)
    assert got.crc_ok
    assert (got.payload == payload).all()
    assert got.frequency_offset_hz == pytest.approx(-130, abs=1)


@pytest.mark.slow
def test_the_simulation_per_symbol_fails_as_often_as_the_waveform():
    grant, payload, snr_db = phy.NpuschGrant(tbs=56, itbs=3, nr=4), np.arange(56) % 2, -6.5
    samples = phy.generate_waveform(payload, grant)
    heard = (
        phy.apply_channel(samples, grant, snr_db, seed=seed, frequency_offset_hz=200) for seed in range(500)
    )
    failed = np.mean([not phy.receive_waveform(one, grant, frequency_offset_hz=200).crc_ok for one in heard])
    with_offset, without = (
        phy.simulate_bler(56, 3, 4, snr_db, 10_000, frequency_offset_hz=hz, **DMRS).bler for hz in (200, 0)
    )
    assert 0.05 < without < with_offset < 0.6
    assert failed == pytest.approx(with_offset, abs=3 * np.sqrt(0.25 / 500))


@pytest.mark.slow
def test_a_gap_costs_its_share_of_the_energy():
    """A slot in each four. The same bits are lost in each repetition, which costs a little more."""
    snr_db = float(BlerTable.shipped().curve(256, 1, 8).required_snr_db(0.3))
    lost_db = -10 * np.log10(3 / 4)
    assert phy.simulate_bler(256, 1, 8, snr_db + lost_db - 0.4, 500, segment_ms=2).bler > 0.4
    assert phy.simulate_bler(256, 1, 8, snr_db + lost_db + 0.6, 500, segment_ms=2).bler < 0.2


@pytest.mark.slow
def test_short_segments_shorten_the_estimators_windows():
    def bler(**fields):
        return phy.simulate_bler(256, 1, 16, -12.2, 400, **DMRS, **fields).bler

    assert bler(segment_ms=256) < 0.01
    assert bler(segment_ms=8) >= bler(estimation_ms=8) - 0.02 > 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"channel": "etu", "antennas": 2, "tones": 6, **DMRS},
        {"estimation_ms": 0.5, **DMRS},
        {"estimation_ms": 256, **DMRS},
        {"spacing_khz": 3.75, **DMRS},
    ],
)
def test_any_receiver_follows_an_offset_through_segments_at_a_high_snr(fields):
    assert phy.simulate_bler(104, 2, 4, 20, 200, frequency_offset_hz=-190, segment_ms=16, **fields).bler == 0


@pytest.mark.slow
@pytest.mark.parametrize("segment_ms", [None, 32])
def test_a_satellites_table_holds_what_its_link_does_today(segment_ms):
    fields = DMRS | {"frequency_offset_hz": 200, "segment_ms": segment_ms}
    curve = BlerTable.shipped(**fields).curve(256, 7, 2)
    point = np.abs(curve.measured_bler - 0.3).argmin()
    again = phy.simulate_bler(256, 7, 2, curve.snr_db[point], int(curve.blocks[point]), **fields)
    assert again.errors == pytest.approx(curve.errors[point], abs=2)
    assert (
        BlerTable.shipped(**fields | {"frequency_offset_hz": -200}).digest
        == BlerTable.shipped(**fields).digest
    )


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"frequency_offset_hz": 900}, "from -800 to 800"),
        ({"frequency_offset_hz": 201, "spacing_khz": 3.75}, "from -200 to 200"),
        ({"segment_ms": 30}, "one of 2, 4, 8"),
        ({"segment_ms": 2, "spacing_khz": 3.75}, "one of 4, 8"),
        ({"frequency_offset_hz": 50, "direction": "downlink"}, "for the uplink"),
        (
            {"frequency_offset_hz": 50},
            "lut build --tbs 256 --frequency-offset-hz 50.0 --out .*offset50hz.npz",
        ),
    ],
)
def test_what_the_link_cannot_do_is_named(fields, message):
    with pytest.raises(InputError, match=message):
        BlerTable.shipped(**fields)
