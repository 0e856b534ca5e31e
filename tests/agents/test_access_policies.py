from itertools import repeat
from pathlib import Path

import numpy as np
import pytest
from cell_play import SMALL_BURST, make_access, make_cell, play
from helpers import make, python

import nbiot_gym
from nbiot_gym import InputError
from nbiot_gym.agents import AgentMismatchWarning, TuningMismatchWarning, make_policy
from nbiot_gym.agents.access import backlog
from nbiot_gym.cell import AccessObservation, AccessVectorEnv, make_access_scenario
from nbiot_gym.scoring.playing import episode_seeds

OWN = [10, 2, 2, 0]
NO_WARNING = pytest.mark.filterwarnings("ignore:.*(tuned|trained) for")


def test_missed_is_the_mean_over_levels_and_one_less_the_rewards():
    fields = SMALL_BURST | {"burst_reports": 400, "deadline_s": 15}
    score = nbiot_gym.score("static", "blackout", 3, **fields)
    for totals, seed in zip(score.episodes, episode_seeds(3, 0, "test"), strict=True):
        episode = play(make_access(**fields), repeat(OWN), seed)
        is_missed, loss_db = episode.reports["fate"] != "delivered", episode.reports["coupling_loss_db"]
        by_level = [
            is_missed[(low <= loss_db) & (loss_db < high)].mean()
            for low, high in ((0, 137), (137, 147), (147, 165))
        ]
        assert totals["missed"] == pytest.approx(np.mean(by_level)) == 1 - sum(episode.rewards)
        assert totals["missed_overall"] == pytest.approx(is_missed.mean())
    assert abs(score.missed - score.missed_overall) > 0.02


@pytest.mark.slow
def test_the_shipped_policies_rank_as_the_manual_says():
    missed = {
        name: nbiot_gym.score(name, "blackout", 48).missed
        for name in ("static", "best-static", "adaptive", "ppo")
    }
    assert 0.2 < missed["static"] < 0.8
    assert max(missed["adaptive"], missed["ppo"]) < missed["best-static"] / 2 < missed["static"] / 20


def test_the_estimate_follows_the_true_backlog():
    envs = AccessVectorEnv(8, burst_reports=1500, burst_start_s=0, burst_s=20)
    known = backlog.updated(np.zeros(8, backlog.BACKLOG), AccessObservation(envs.reset(seed=0)[0]))
    for _ in range(16):
        known = backlog.updated(known, AccessObservation(envs.step(np.tile([10, 2, 10, 7], (8, 1)))[0]))
    true = [envs.simulator.moment(row).backlog for row in range(8)]
    assert min(true) > 300
    assert known["total"] == pytest.approx(true, rel=0.35)


@NO_WARNING
@pytest.mark.parametrize("name", ["adaptive", "ppo"])
def test_a_policy_forgets_an_episode_when_the_next_begins(name):
    env = make_access(**SMALL_BURST | {"burst_reports": 900, "deadline_s": 60})
    policy, played = make_policy(name, env), []
    for _ in range(2):
        observation, actions = env.reset(seed=1)[0], []
        for _ in range(14):
            actions.append(policy.predict(observation)[0].tolist())
            observation = env.step(actions[-1])[0]
        played.append(actions)
    assert played[0] == played[1]
    assert len({tuple(action) for action in played[0]}) > 1


def test_the_agent_plays_without_torch_or_matplotlib():
    code = (
        "import sys, nbiot_gym; nbiot_gym.score('ppo', 'blackout', 1);"
        "print(sorted({'torch', 'matplotlib'} & set(sys.modules)))"
    )
    assert python(code) == "[]"


def test_another_cell_gives_a_warning():
    env = make_access(deadline_s=100)
    with pytest.warns(AgentMismatchWarning, match="deadline_s"):
        make_policy("ppo", env)
    with pytest.warns(TuningMismatchWarning, match="cell tune"):
        make_policy("adaptive", env)


@pytest.mark.parametrize(
    ("name", "make_env", "words"),
    [
        ("oldest+luts", make_access, "policy of Cell-v0, and cannot play Access-v0.*static, adaptive or ppo"),
        ("tuned", make_access, "policy of Cell-v0"),
        ("luts", make_access, "policy of NPUSCH-v0"),
        (Path(__file__).parents[1] / "stored/v1/cell-run", make_access, "policy of Cell-v0"),
        ("adaptive", make_cell, "policy of Access-v0, and cannot play Cell-v0.*such as blackout"),
        ("best-static", make, "policy of Access-v0"),
    ],
)
def test_a_policy_of_another_environment_is_refused(name, make_env, words):
    with pytest.raises(InputError, match=words):
        make_policy(name, make_env())


@pytest.mark.parametrize(
    ("make_env", "scenario", "env_id"),
    [
        (make_cell, "blackout", "Access-v0"),
        (make, "blackout", "Access-v0"),
        (make, "storm", "Cell-v0"),
        (make_cell, "basement", "NPUSCH-v0"),
        (make_access, "basement", "NPUSCH-v0"),
    ],
)
def test_a_scenario_of_another_environment_is_sent_to_its_own(make_env, scenario, env_id):
    with pytest.raises(InputError, match=f'gym.make\\("nbiot_gym/{env_id}"\\)'):
        make_env(scenario=scenario)


def test_the_advice_for_steering_another_cell_works():
    with pytest.raises(InputError, match=r"make_access_scenario\(cell\)"):
        nbiot_gym.score("static", "town")
    assert nbiot_gym.score("static", make_access_scenario("town"), 2).missed_overall < 0.05


def test_a_slip_in_a_cells_file_is_named(tmp_path):
    (tmp_path / "own.toml").write_text("deadline_s = 5\nrate_per_sec = 2\n")
    with pytest.raises(InputError, match="'rate_per_sec' is no field"):
        nbiot_gym.score("oldest+luts", tmp_path / "own.toml")


@pytest.mark.parametrize("values", [{"backoff": 13}, {"layout": 0.5}, {"open": 1}])
def test_static_refuses_what_is_no_setting(values):
    with pytest.raises(InputError, match=next(iter(values))):
        make_policy("static", make_access(), **values)
