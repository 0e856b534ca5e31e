import numpy as np
import pytest
from cell_play import SMALL_BURST
from helpers import make
from stable_baselines3 import DQN, PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from nbiot_gym import InputError
from nbiot_gym.agents import PAPER_POLICIES, Guided
from nbiot_gym.agents.curves import curve_score
from nbiot_gym.agents.sb3 import Sb3VecEnv, ScoreCallback


def points(run, tag="score/cost"):
    return {event.step: event.value for event in EventAccumulator(str(run)).Reload().Scalars(tag)}


@pytest.mark.slow
def test_a_model_and_the_fixed_policies_share_axes_and_episodes(tmp_path):
    envs = Sb3VecEnv(4, wrapper=Guided, blocks=2, mode="unack")
    callback = ScoreCallback(tmp_path, Guided, every_steps=48)
    model = PPO("MlpPolicy", envs, n_steps=16, seed=0).learn(128, callback)
    scenario = envs.simulator.scenario
    final, luts = curve_score(model, scenario, Guided), curve_score("luts", scenario)
    assert list(callback.costs) == [0, 48, 96, 128]
    assert points(tmp_path / "model") == pytest.approx(callback.costs)
    for tag in ("cost", "loss_rate", "ru_per_block"):
        assert points(tmp_path / "model", f"score/{tag}")[128] == pytest.approx(getattr(final, tag))
    assert points(tmp_path / "luts") == pytest.approx({0: luts.cost, 128: luts.cost})
    assert {run.name for run in tmp_path.iterdir()} == {"model", *PAPER_POLICIES}


def test_training_can_go_on_but_no_curve_is_overwritten(tmp_path):
    def model():
        return DQN("MlpPolicy", Guided(make(blocks=1, mode="unack")), buffer_size=100, seed=0)

    first = model().learn(8, ScoreCallback(tmp_path, Guided))
    first.learn(8, ScoreCallback(tmp_path, Guided), reset_num_timesteps=False)
    assert list(points(tmp_path / "model")) == [0, 8, 16]
    with pytest.raises(InputError, match="earlier curve"):
        model().learn(8, ScoreCallback(tmp_path, Guided))
    with pytest.raises(InputError, match="level line"):
        ScoreCallback(tmp_path, name="luts")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*tuned for")
@pytest.mark.parametrize(
    ("scenario", "fields", "lines"),
    [
        ("storm", {"reports": 50}, {"oldest+luts", "tuned"}),
        ("blackout", SMALL_BURST, {"static", "best-static", "adaptive"}),
    ],
)
def test_a_cell_shows_its_own_metrics_and_fixed_policies(tmp_path, monkeypatch, scenario, fields, lines):
    monkeypatch.setattr("nbiot_gym.scoring.cell._BATCH_CELLS", 4)
    envs = Sb3VecEnv(4, scenario, wrapper=Guided, **fields)
    model = PPO("MlpPolicy", envs, n_steps=16, seed=0).learn(64, ScoreCallback(tmp_path, Guided))
    final = curve_score(model, envs.simulator.scenario, Guided)
    for tag in ("missed", "late", "energy_mj", "downlink_busy"):
        assert points(tmp_path / "model", f"score/{tag}")[64] == pytest.approx(final.mean(tag))
    assert {run.name for run in tmp_path.iterdir()} == {"model", *lines}
    assert envs.step(np.array([envs.action_space.sample() for _ in range(4)]))[3][0]["time_ms"] > 0
    with pytest.raises(InputError, match="level line"):
        model.learn(64, ScoreCallback(tmp_path / "other", Guided, name=min(lines)))
