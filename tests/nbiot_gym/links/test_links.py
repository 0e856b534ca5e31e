import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import make, make_vec

from nbiot_gym import FlatActions, Observation, phy, score
from nbiot_gym.agents import POLICIES, make_policy
from nbiot_gym.luts import BlerTable, shipped

IN_BAND = {"direction": "downlink", "operation_mode": "in-band"}
LINKS = [
    {"tones": 3},
    {"tones": 12, "antennas": 2},
    {"spacing_khz": 3.75},
    {"direction": "downlink"},
    IN_BAND,
    {"channel_estimation": "dmrs"},
]


@pytest.mark.slow
@pytest.mark.parametrize("fields", LINKS)
def test_each_links_table_fits_its_bit_true_link(fields):
    snr_db = float(BlerTable.shipped(**fields).curve(256, 4, 8).required_snr_db(0.3))
    assert phy.simulate_bler(256, 4, 8, snr_db, 3000, seed=9, **fields).bler == pytest.approx(0.3, abs=0.04)
    table, bit = (
        score(partial(make_policy, "luts"), episodes=60, phy=p, snr_db=(-18, -8), **fields)
        for p in ("table", "bit")
    )
    assert table.cost == pytest.approx(bit.cost, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["ack", "unack"])
def test_on_fading_the_links_agree_within_5_percent(mode):
    table, bit = (
        score(partial(make_policy, "luts"), "fading", 100, mode=mode, phy=p) for p in ("table", "bit")
    )
    assert table.cost == pytest.approx(bit.cost, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("phy", ["table", "bit"])
def test_the_fading_table_and_the_dmrs_estimate_fit_both_links(phy):
    envs = make_vec(4000, scenario="fading", phy=phy, snr_db=-12, shadowing_db=0)
    probed = Observation(envs.reset(seed=0)[0]).snr_db
    obs, *_, info = envs.step(np.tile([4, 3], (4000, 1)))
    assert 1 - info["ack"].mean() == pytest.approx(
        BlerTable.for_link(envs.scenario).bler(256, -12, 4, 8), abs=0.035
    )
    for estimate_db in (probed, Observation(obs).snr_db):
        assert np.mean(10 ** (estimate_db / 10)) == pytest.approx(10**-1.2, rel=0.05)
    assert Observation(obs).snr_db[info["ack"]].mean() > Observation(obs).snr_db[~info["ack"]].mean() + 3
    assert info["reference_ru"][0] == pytest.approx(256 / 96 / np.log2(1 + 2 * 10**-1.2))


@pytest.mark.parametrize("phy", ["table", "bit"])
def test_fading_is_continuous_within_a_block_and_new_for_the_next(phy):
    def correlation(**fields):
        envs = make_vec(1500, scenario="fading", phy=phy, shadowing_db=0, **fields)
        envs.reset(seed=0)
        return np.corrcoef([envs.step(np.tile([8, 1], (1500, 1)))[0][:, 0] for _ in range(2)])[0, 1]

    assert correlation(snr_db=-8) > 0.6
    assert abs(correlation(snr_db=-8, mode="unack")) < 0.08


@pytest.mark.slow
@pytest.mark.parametrize("phy", ["table", "bit"])
def test_the_downlink_passes_the_checker_and_counts_subframes(phy):
    env = gym.make("nbiot_gym/NPDSCH-v0", phy=phy)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=0)
    info = env.step([0, 15])[4]
    assert (info["nr"], info["ru"], info["ack"]) == (2048, 20480, True)
    assert info["reference_ru"] == pytest.approx(256 / 160 / np.log2(1 + 10 ** (info["snr_db"] / 10)))
    assert (env.action_space.nvec.tolist(), FlatActions(env).action_space.n) == ([14, 16], 224)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nbiot_gym.agents.ppo.agent.AgentMismatchWarning")
@pytest.mark.parametrize("name", sorted(POLICIES.keys() - {"random", "fixed", "give-up"}))
@pytest.mark.parametrize(
    "fields",
    [{"direction": "downlink"}, IN_BAND, {"tones": 6}],
)
def test_every_policy_serves_the_other_links(name, fields):
    assert score(partial(make_policy, name), episodes=20, **fields).cost < 7


def test_in_band_the_levels_stop_at_10():
    assert gym.make("nbiot_gym/NPDSCH-v0", operation_mode="in-band").action_space.nvec.tolist() == [11, 16]
    with pytest.raises(ValueError, match="itbs must be a whole number from 0 to 10"):
        phy.simulate_bler(itbs=11, **IN_BAND)


@pytest.mark.parametrize("phy", ["table", "bit"])
def test_both_links_follow_the_fading_of_two_ports(phy):
    fields = {"channel": "etu", "channel_estimation": "dmrs", "estimation_ms": 4, "tbs": 120, **IN_BAND}
    envs = make_vec(4000, scenario="awgn", phy=phy, snr_db=-7, snr_estimate="dmrs", **fields)
    envs.reset(seed=0)
    obs, *_, info = envs.step(np.tile([4, 4], (4000, 1)))
    expected = BlerTable.for_link(envs.scenario).bler(120, -7, 4, 16)
    assert 0.1 < expected == pytest.approx(1 - info["ack"].mean(), abs=0.035)
    assert np.mean(10 ** (Observation(obs).snr_db / 10)) == pytest.approx(10**-0.7, rel=0.05)


def test_shipped_tables_stay_under_5_mb():
    assert sum(file.stat().st_size for file in shipped.FOLDER.iterdir()) < 5e6


def test_a_table_of_another_link_is_refused_or_flagged():
    with pytest.raises(ValueError, match="tones=1, not 12"):
        make(tones=12, lut=BlerTable.shipped())
    with pytest.warns(UserWarning, match="receiver='paper', which the scenario takes on"):
        assert make(lut=BlerTable.shipped("paper")).unwrapped.scenario.receiver == "paper"
