import numpy as np
import pytest
from helpers import make, make_vec

from nbiot_gym import SCENARIOS, score
from nbiot_gym.agents import AgentMismatchWarning, make_policy, shipped
from nbiot_gym.agents.export import export_agent
from nbiot_gym.agents.general.agent import MEMORY_SIZE


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "episodes"), [("leo", 60), ("geo", 400)])
@pytest.mark.parametrize("harq_feedback", [True, False])
def test_it_costs_less_than_the_leading_baselines_and_far_less_than_luts(scenario, episodes, harq_feedback):
    general, luts, *rivals = (
        score(name, scenario, episodes, harq_feedback=harq_feedback).cost
        for name in ("ppo-general", "luts", "salad", "thompson")
    )
    assert general < min(0.9 * luts, *rivals)


def test_each_set_of_weights_warns_where_the_other_belongs():
    for file, scenario in (("ppo-general.npz", "geo"), ("general-orbit.npz", "basement")):
        with pytest.warns(AgentMismatchWarning, match="orbit="):
            make_policy(shipped.FOLDER / file, make(scenario=scenario))


@pytest.mark.slow
def test_a_short_run_under_satellites_is_stored_and_plays(cli):
    cli("train", "--agent", "general-orbit", "--steps", 1, "--recipe", "environments=128", "--out", "run")
    assert make_policy("run", make(scenario="leo")).agent.is_timed
    assert 1 < score("run", "geo", 2).cost < np.inf


@pytest.mark.slow
def test_its_onnx_model_takes_the_same_actions(tmp_path):
    import onnxruntime

    export_agent("ppo-general", SCENARIOS["geo"], tmp_path / "geo.onnx")
    session, envs = onnxruntime.InferenceSession(tmp_path / "geo.onnx"), make_vec(64, scenario="geo")
    policy, (obs, _), memory = (
        make_policy("ppo-general", envs),
        envs.reset(seed=0),
        np.zeros((64, MEMORY_SIZE)),
    )
    for _ in range(60):
        actions, memory = session.run(None, {"observation": obs, "memory": memory})
        assert actions.tolist() == policy.predict(obs)[0].tolist()
        obs = envs.step(actions)[0]
