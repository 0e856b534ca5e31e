from functools import partial

import numpy as np
import pytest
from helpers import episode, make

from nbiot_gym import score
from nbiot_gym.agents import make_policy
from nbiot_gym.luts import BlerTable, Grants, LearnedTable, Link


def late_blocks(name, snr_db, mode="ack", **arguments):
    env = make(scenario="awgn", snr_db=snr_db, mode=mode, blocks=1200)
    infos = episode(env, make_policy(name, env, **arguments), 1)[-500:]
    firsts = [info["ack"] for info in infos if info["attempt"] == 1]
    cost = sum(info["ru"] / info["reference_ru"] + 0.2 + 8 * info["lost"] for info in infos) / len(firsts)
    return cost, 1 - np.mean(firsts)


@pytest.mark.slow
@pytest.mark.parametrize(("snr_db", "mode"), [(-24, "ack"), (-20, "unack"), (-16, "ack"), (-11.3, "unack")])
def test_from_an_empty_table_it_ends_at_the_cost_of_luts(snr_db, mode):
    assert late_blocks("luts-online", snr_db, mode)[0] == pytest.approx(
        late_blocks("luts", snr_db, mode)[0], rel=0.05
    )


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [-22, -16])
def test_it_corrects_an_optimistic_table_and_luts_does_not(snr_db):
    optimistic = BlerTable.shipped().shifted(-2)
    assert late_blocks("luts-online", snr_db, lut=optimistic)[1] <= 0.05
    assert late_blocks("luts", snr_db, lut=optimistic)[1] > 0.5


def test_it_corrects_a_pessimistic_table():
    cost, _ = late_blocks("luts-online", -16, lut=BlerTable.shipped().shifted(2))
    assert cost == pytest.approx(late_blocks("luts", -16)[0], rel=0.05)


def test_a_cheap_grant_that_fails_is_not_admitted():
    table = LearnedTable(Grants(Link(), 256), "good")
    for grant, failures, blocks in [(8 * 1 + 7, 1, 20), (8 * 2 + 7, 2, 20), (8 * 3 + 7, 0, 19)]:
        table.record(np.full(blocks, -24.0), np.full(blocks, grant), np.arange(blocks) < failures)
    assert [(row["itbs"], row["nr"], row["errors"]) for row in table.rows()] == [(1, 128, 1)]


def test_devices_share_the_table_which_is_saved_loaded_and_shown(cli):
    env = make(scenario="awgn", snr_db=-16, blocks=10)
    policy = make_policy("luts-online", env)
    for seed in range(20):
        episode(env, policy, seed)
    policy.save("learned.npz")
    loaded = make_policy("luts-online", env, learned="learned.npz")
    assert loaded.table.rows() == policy.table.rows()
    assert episode(env, loaded, 99)[0]["ru"] == BlerTable.shipped().select(256, -16).ru
    assert "160" in cli("lut", "show", "learned.npz").stdout
    with pytest.raises(ValueError, match="learned for tbs=256"):
        make_policy("luts-online", make(tbs=104), learned="learned.npz")


def test_in_a_benchmark_each_episode_starts_afresh():
    alone, among = (score(partial(make_policy, "luts-online"), "awgn", n, snr_db=-16) for n in (1, 20))
    assert alone.episodes[0] == among.episodes[0]


def test_each_block_but_an_episodes_last_is_counted_once():
    from nbiot_gym.experiments.bench.learning import learn_online
    from nbiot_gym.scenarios.lookup import make_scenario

    table, _ = learn_online(make_scenario("awgn", snr_db=-16, bler_target="poor"), 20, 0)
    assert table.counts(np.array([-16.0]))[0].sum() == 20 * 99
