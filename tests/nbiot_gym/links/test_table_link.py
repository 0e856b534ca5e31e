from functools import partial

import numpy as np
import pytest

from nbiot_gym import score
from nbiot_gym.agents import make_policy
from nbiot_gym.experiments.tables.probing import still_failing
from nbiot_gym.luts import BlerTable
from nbiot_gym.scenarios.lookup import make_scenario


def at_bler(bler, action):
    curve = BlerTable.shipped().curve(256, action[0], 2 ** action[1])
    return make_scenario("awgn", snr_db=float(curve.required_snr_db(bler)))


@pytest.mark.parametrize("bler", [0.01, 0.3, 0.95])
def test_a_first_transmission_fails_as_often_as_the_table_says(bler):
    share = still_failing(at_bler(bler, (2, 6)), [(2, 6)], 100_000, 1)[0]
    assert share == pytest.approx(bler, abs=4 * np.sqrt(bler * (1 - bler) / 100_000))


@pytest.mark.parametrize("phy", ["table", "bit"])
def test_two_single_repetitions_equal_nr_2_because_redundancy_versions_alternate(phy):
    scenario = at_bler(0.4, (8, 1)).replace(phy=phy)
    assert still_failing(scenario, [(8, 0), (8, 0)], 10_000, 1)[1] == pytest.approx(0.4, abs=0.025)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "again"), [((0, 7), (8, 0)), ((3, 6), (6, 1)), ((8, 6), (1, 0)), ((7, 3), (10, 0))]
)
def test_links_agree_on_tiny_retransmissions_at_another_itbs(first, again):
    table, bit = (
        still_failing(at_bler(0.5, first).replace(phy=phy), [first, again, again, again], 6000, 1)
        for phy in ("table", "bit")
    )
    assert table == pytest.approx(bit, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["luts", "agent"])
def test_links_agree_on_cost(name, trained_run):
    policy = partial(make_policy, trained_run if name == "agent" else name)
    assert score(policy, episodes=500).cost == pytest.approx(
        score(policy, episodes=500, phy="bit").cost, rel=0.02
    )
