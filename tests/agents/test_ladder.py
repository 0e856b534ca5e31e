import numpy as np
import pytest
from helpers import make_vec

from nbiot_gym import Observation
from nbiot_gym.agents import make_policy
from nbiot_gym.luts import BlerTable

SIZES = sorted({key[0] for key in BlerTable.shipped().curves})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This agent was trained for")
@pytest.mark.parametrize("tbs", SIZES)
def test_no_ladder_policy_is_stuck_above_luts_and_each_grant_is_sent_as_asked(tbs):
    envs = make_vec(96, scenario="awgn", snr_db=(-20, 25), tbs=tbs)
    luts = make_policy("luts", envs)
    ru = luts.setting.grants.first_ru
    for name in ("ppo", "thompson", "top-up", "filter-rule"):
        policy, state, again = make_policy(name, envs), None, 0
        obs, _ = envs.reset(seed=0)
        first, reference = (ru[tuple(own.predict(obs)[0].T)] for own in (policy, luts))
        assert (first <= 2 * reference).all(), name
        for _ in range(4):
            actions, state = policy.predict(obs, state)
            assert policy.setting.allowed(Observation(obs))[np.arange(96), *actions.T].all(), name
            again += np.count_nonzero(Observation(obs).transmissions)
            obs, *_ = envs.step(actions)
        assert again, name
