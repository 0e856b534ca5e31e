import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.wrappers import vector
from helpers import ENV_ID, make, make_vec

from nbiot_gym import InputError
from nbiot_gym.agents import make_policy
from nbiot_gym.scenarios import make_scenario


@pytest.mark.parametrize("made", [make, lambda: make_vec(2)], ids=["single", "vector"])
def test_assigning_the_scenario_is_refused(made):
    env = made().unwrapped
    with pytest.raises(InputError, match="Make another environment"):
        env.scenario = make_scenario("awgn")
    assert env.scenario.name == "basement"


def test_max_episode_steps_truncates_as_gymnasiums_time_limit_does():
    native, looped = (
        make_vec(8, snr_db=(-20, -12), blocks=2, max_episode_steps=3, vectorization_mode=mode)
        for mode in (None, "sync")
    )
    for envs in (native, looped):
        envs.reset(seed=0)
    endings = set()
    for _ in range(60):
        ours, theirs = (envs.step(np.tile([3, 4], (8, 1))) for envs in (native, looped))
        assert all(map(np.array_equal, ours[:4], theirs[:4]))
        endings |= set(zip(ours[2].tolist(), ours[3].tolist(), strict=True))
    assert len(endings) == 4


@pytest.mark.parametrize(
    "wrapper", [vector.NormalizeObservation, vector.NormalizeReward, vector.RecordEpisodeStatistics]
)
def test_gymnasiums_vector_wrappers_give_what_they_give_on_its_own_loop(wrapper):
    native, looped = (wrapper(make_vec(3, blocks=2, vectorization_mode=mode)) for mode in (None, "sync"))
    assert np.array_equal(native.reset(seed=0)[0], looped.reset(seed=0)[0])
    for _ in range(20):
        ours, theirs = (envs.step(np.tile([3, 4], (3, 1))) for envs in (native, looped))
        assert all(map(np.array_equal, ours[:4], theirs[:4]))
        assert np.array_equal(ours[4].get("episode", {}).get("r"), theirs[4].get("episode", {}).get("r"))


def test_a_policy_names_normalised_observations():
    envs = vector.NormalizeObservation(make_vec(16, mode="unack"))
    envs.reset(seed=0)
    obs = envs.step(np.tile([3, 4], (16, 1)))[0]
    with pytest.raises(InputError, match="NormalizeObservation"):
        make_policy("luts", envs.unwrapped).predict(obs)


def test_a_frameskip_is_refused():
    with pytest.raises(InputError, match="always one grant"):
        make(frameskip=4)


@pytest.mark.parametrize("frame_skip", [1, 2])
def test_torchrl_plays_an_episode_and_skips_frames_itself(frame_skip):
    from torchrl.envs import GymEnv

    env = GymEnv(ENV_ID, mode="unack", blocks=6, frame_skip=frame_skip, categorical_action_encoding=True)
    env.set_seed(0)
    rollout = env.rollout(100)
    assert rollout["observation"].shape == (6 // frame_skip, 38)
    assert rollout["next", "terminated"][-1]


def test_a_spec_is_json_with_a_scenario_an_array_or_a_path(tmp_path):
    np.savetxt(tmp_path / "trace.txt", [-10, -12])
    for fields in (
        {"scenario": make_scenario("fading", shadowing_db=(0, 3)), "blocks": np.int64(2)},
        {"snr_trace": np.array([-10.0, -12.0]), "blocks": 2},
        {"snr_trace": tmp_path / "trace.txt", "blocks": 2},
    ):
        env = make(**fields)
        again = gym.make(EnvSpec.from_json(env.spec.to_json()))
        assert again.unwrapped.scenario.describe() == env.unwrapped.scenario.describe()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is set to None:UserWarning")
def test_minari_records_infos_and_recovers_the_environment(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(make(mode="unack", blocks=3, shadowing_db=(0, 4)), record_infos=True)
    env.reset(seed=7)
    steps = [env.step(np.array([3, 4])) for _ in range(3)]
    dataset = env.create_dataset("nbiot/three-v0")
    episode = dataset[0]
    assert episode.infos["attempt"].tolist() == [0, 1, 1, 1]
    assert episode.infos["snr_db"].tolist() == [step[4]["snr_db"] for step in (steps[0], *steps)]
    again = minari.load_dataset("nbiot/three-v0").recover_environment()
    again.reset(seed=7)
    assert [again.step(action)[1] for action in episode.actions] == episode.rewards.tolist()
