import numpy as np
import pytest
from scipy import stats

from nbiot_gym import phy
from nbiot_gym.luts import BlerTable

# The authors' SNR in dB at 10% BLER for 256 bits, by I_TBS, at NR 1, 2 and 128.
THRESHOLDS_DB = {
    0: (-4.40, -7.43, -25.49),
    1: (-3.43, -6.48, -24.54),
    2: (-1.60, -5.13, -23.19),
    3: (-1.38, -4.41, -22.47),
}


@pytest.mark.parametrize("itbs", THRESHOLDS_DB)
def test_paper_receiver_is_within_015_db_of_the_twelve_thresholds(itbs):
    for nr, snr_db in zip((1, 2, 128), THRESHOLDS_DB[itbs], strict=True):
        below, above = (
            phy.simulate_bler(256, itbs, nr, snr_db + d, 4000, 5, "paper").bler for d in (-0.15, 0.15)
        )
        assert below > 0.1 > above


@pytest.mark.slow
def test_paper_receiver_follows_the_authors_whole_waterfalls(shared):
    authors = BlerTable.load(shared / "reference/authors_bler.csv")
    assert len(authors.curves) == 32
    for (_, itbs, nr), curve in authors.curves.items():
        for bler in (0.9, 0.5, 0.02):
            snr_db = float(curve.required_snr_db(bler))
            below, above = (
                phy.simulate_bler(256, itbs, nr, snr_db + d, 3000, 5, "paper").bler for d in (-0.15, 0.15)
            )
            assert below > bler > above, (itbs, nr)


def test_scaling_gains_about_02_db():
    paper = phy.simulate_bler(snr_db=-24.54, blocks=20_000, receiver="paper").bler
    assert phy.simulate_bler(snr_db=-24.69, blocks=20_000).bler < paper
    assert phy.simulate_bler(snr_db=-24.79, blocks=20_000).bler > paper


@pytest.mark.parametrize("receiver", ["paper", "scaled"])
def test_no_errors_at_30_db(receiver):
    for itbs in range(11):
        for nr in (1, 128):
            assert phy.simulate_bler(256, itbs, nr, 30, 200, receiver=receiver).errors == 0


@pytest.mark.slow
def test_one_draw_a_bit_equals_sending_every_repetition():
    count, snr_db, generator = 6000, -9.7, np.random.default_rng(1)
    blocks = phy.attach_crc(generator.integers(2, size=(count, 256)))
    coded, snr, soft = phy.turbo_encode(blocks), 10 ** (snr_db / 10), 0
    for rv in (0, 2, 0, 2):
        rails = (1.0 - 2 * phy.rate_match(coded, 8 * 96 * 2, rv)) / np.sqrt(2)
        soft += phy.rate_recover(rails + generator.normal(size=rails.shape) / np.sqrt(2 * snr), 280, rv)
    explicit = (phy.turbo_decode(soft) != blocks).any(axis=1).mean()
    assert phy.simulate_bler(256, 1, 4, snr_db, 30_000).bler == pytest.approx(explicit, abs=0.015)


def test_a_seed_gives_one_count_and_an_exact_interval():
    one, three = (phy.simulate_bler(snr_db=-25, blocks=5000, seed=2, threads=n) for n in (1, 3))
    assert one == three != phy.simulate_bler(snr_db=-25, blocks=5000, seed=3)
    assert one.ci95 == pytest.approx(stats.binomtest(one.errors, 5000).proportion_ci())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"nr": 3}, "nr must be one of"),
        ({"itbs": 11}, "itbs must be"),
        ({"tbs": 1000, "itbs": 0}, "Use I_TBS 6"),
        ({"snr_db": float("nan")}, "snr_db must be"),
        ({"blocks": 0}, "blocks must be"),
        ({"receiver": "papr"}, "Did you mean 'paper'"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        phy.simulate_bler(**arguments)
