import tracemalloc

import pytest
from scipy import stats

from nbiot_gym import phy

CASES = {
    "npdcch": (phy.simulate_npdcch, -4, {}),
    "in-band": (phy.simulate_npdcch, -4, {"operation_mode": "in-band"}),
    "nprach": (phy.simulate_nprach, -3, {"frequency_offset_hz": 200}),
    "ack": (phy.simulate_ack, -12, {"spacing_khz": 3.75}),
}
SIMULATIONS = [phy.simulate_npdcch, phy.simulate_nprach, phy.simulate_ack]


def run(case, **options):
    simulate, snr_db, fields = CASES[case]
    return simulate(snr_db, 4, channel="etu", doppler_hz=5, **fields, **options)


@pytest.mark.parametrize(
    ("case", "misses"), [("npdcch", 367), ("in-band", 300), ("nprach", 414), ("ack", 546)]
)
def test_a_seed_gives_one_count_and_an_exact_interval(case, misses):
    one, three = (run(case, trials=2000, seed=2, threads=threads) for threads in (1, 3))
    assert one == three != run(case, trials=2000, seed=3)
    assert (one.misses, one.missed) == (misses, misses / 2000)
    assert one.ci95 == pytest.approx(stats.binomtest(misses, 2000).proportion_ci())


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_memory_does_not_grow_with_the_trials(case):
    def peak_bytes(trials):
        tracemalloc.start()
        run(case, trials=trials, threads=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    run(case, trials=1, threads=1)
    assert peak_bytes(40_000) < peak_bytes(2000) + 100_000  # one key for each trial would add 300,000


@pytest.mark.parametrize("simulate", SIMULATIONS)
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"repetitions": 3}, "repetitions must be one of 1, 2, 4, 8, 16, 32, 64, 128"),
        ({"repetitions": 4096}, "repetitions must be one of"),
        ({"snr_db": float("nan")}, "snr_db must be a number from -80 to 80"),
        ({"channel": "tu"}, "channel must be one of awgn, epa, eva, etu"),
        ({"antennas": 4}, "antennas must be one of 1, 2"),
        ({"doppler_hz": -1}, "doppler_hz must be a number from 0 to"),
        ({"trials": 0}, "trials must be a whole number from 1"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_input_lists_the_legal_values(simulate, arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate(**{"snr_db": 0, "repetitions": 1} | arguments)


@pytest.mark.parametrize(
    ("simulate", "arguments", "message"),
    [
        (phy.simulate_npdcch, {"operation_mode": "inband"}, "standalone, in-band.*Did you mean 'in-band'"),
        (phy.simulate_nprach, {"preamble_format": 2}, "preamble_format must be one of 0, 1"),
        (phy.simulate_nprach, {"frequency_offset_hz": 1e4}, "from -1000 to 1000"),
        (phy.simulate_ack, {"spacing_khz": 30}, "spacing_khz must be one of 15.0, 3.75"),
    ],
)
def test_a_channels_own_fields_list_theirs(simulate, arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate(0, 1, **arguments)


@pytest.mark.parametrize(
    ("simulate", "message"),
    [
        (lambda: phy.simulate_ack(0, 1, doppler_hz=300, trials=1), "doppler_hz .* the channel is awgn"),
        (lambda: phy.simulate_nprach(0, 1, doppler_hz=5, trials=1), "doppler_hz .* the channel is awgn"),
        (
            lambda: phy.simulate_npdcch(0, 1, channel_estimation="ideal", estimation_ms=8, trials=1),
            "is ideal",
        ),
        (lambda: phy.simulate_bler(blocks=1, doppler_hz=5), "doppler_hz .* the channel is awgn"),
    ],
)
def test_a_field_without_effect_gets_a_warning_at_the_users_line(simulate, message):
    with pytest.warns(UserWarning, match=message) as caught:
        simulate()
    assert caught[0].filename == __file__
