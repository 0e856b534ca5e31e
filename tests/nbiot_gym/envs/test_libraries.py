import gymnasium as gym
import numpy as np
import pytest
from cell_play import make_cell, make_cells
from gymnasium.envs.registration import EnvSpec
from gymnasium.wrappers import vector
from helpers import ENV_ID, make, make_vec

from nbiot_gym import InputError
from nbiot_gym.agents import Guided, make_policy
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


def skrl_ppo(env, rollout_steps):
    """skrl's PPO, with a linear actor and critic."""
    import torch
    from skrl.agents.torch.ppo import PPO
    from skrl.memories.torch import RandomMemory
    from skrl.models.torch import CategoricalMixin, DeterministicMixin, Model, MultiCategoricalMixin

    spaces = {"observation_space": env.observation_space, "action_space": env.action_space, "device": "cpu"}

    def linear(mixin, outputs):
        class Linear(mixin, Model):
            def __init__(self):
                Model.__init__(self, **spaces)
                mixin.__init__(self)
                self.layer = torch.nn.Linear(self.num_observations, outputs or self.num_actions)

            def compute(self, inputs, role):
                return self.layer(inputs["observations"]), {}

        return Linear()

    is_flat = isinstance(env.action_space, gym.spaces.Discrete)
    actor = linear(CategoricalMixin if is_flat else MultiCategoricalMixin, None)
    settings = {
        "rollouts": rollout_steps,
        "learning_epochs": 4,
        "learning_rate": 0.03,
        "discount_factor": 0.5,
    }
    return PPO(
        models={"policy": actor, "value": linear(DeterministicMixin, 1)},
        memory=RandomMemory(memory_size=rollout_steps, num_envs=env.num_envs, device="cpu"),
        cfg=settings | {"experiment": {"write_interval": 0, "checkpoint_interval": 0}},
        **spaces,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("made", "headless"),
    [
        (lambda: make_vec(64, blocks=4, mode="unack", snr_db=-14, autoreset_mode="SameStep"), False),
        (lambda: Guided(make_vec(64, blocks=4, autoreset_mode="SameStep")), True),
        (lambda: make_cells(64, reports=4, blocks=1, autoreset_mode="SameStep"), False),
    ],
    ids=["link", "guided", "cell"],
)
@pytest.mark.filterwarnings("ignore:Nothing to render")
def test_skrl_learns_on_the_native_vector_environment(made, headless):
    from skrl.envs.wrappers.torch import wrap_env
    from skrl.trainers.torch import SequentialTrainer
    from skrl.utils import set_seed

    set_seed(0)
    envs, rewards = made(), []
    step = envs.step

    def recorded(actions):
        stepped = step(actions)
        rewards.append(stepped[1].mean())
        return stepped

    envs.step = recorded
    env = wrap_env(envs)
    settings = {"timesteps": 160, "headless": headless, "disable_progressbar": True}
    SequentialTrainer(
        env=env, agents=skrl_ppo(env, 8), cfg=settings | {"close_environment_at_exit": False}
    ).train()
    assert np.mean(rewards[-24:]) > np.mean(rewards[:8]) + 0.1


@pytest.mark.slow
def test_skrl_knows_a_bare_single_environment():
    from skrl.envs.wrappers.torch import wrap_env

    shapes = [wrap_env(env).reset()[0].shape for env in (make().unwrapped, make_cell())]
    assert shapes == [(1, 38), (1, 370)]


def test_call_gives_each_environments_frame_or_masks():
    native, looped = (make_vec(2, render_mode="ansi", vectorization_mode=mode) for mode in (None, "sync"))
    for envs in (native, looped):
        envs.reset(seed=0)
        envs.step(np.tile([3, 4], (2, 1)))
    for name in ("render", "action_masks"):
        assert np.array_equal(native.call(name), looped.call(name))
    with pytest.raises(InputError, match="render, action_masks"):
        native.call("reset")
