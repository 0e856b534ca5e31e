import copy

import gymnasium as gym
import numpy as np
import pytest
from helpers import episode, make, make_vec

from nbiot_gym.agents import make_policy


def test_ansi_lists_snr_grants_acks_and_rus():
    env = make(scenario="awgn", snr_db=-20, render_mode="ansi")
    env.reset(seed=0)
    env.step([8, 0])
    env.step([0, 7])
    assert [line.split() for line in env.render().splitlines()[2:]] == [
        ["1", "-20.0", "-20.0", "8", "1", "NACK", "2"],
        ["1", "-20.0", "-20.0", "0", "128", "ACK", "1,282"],
    ]
    env.reset()
    assert len(env.render().splitlines()) == 2


@pytest.mark.slow
def test_record_video_writes_a_frame_a_step(tmp_path):
    from moviepy import VideoFileClip

    env = gym.wrappers.RecordVideo(
        make(blocks=4, mode="unack", render_mode="rgb_array"), str(tmp_path / "videos")
    )
    episode(env, make_policy("luts", env), 0)
    env.close()
    with VideoFileClip(next(tmp_path.glob("videos/*.mp4"))) as clip:
        frames = list(clip.iter_frames())
    assert np.shape(frames) == (5, 560, 800, 3)
    assert (frames[0] != frames[-1]).any()


@pytest.mark.slow
def test_the_window_and_a_vector_environment_show_the_same_frame():
    import pygame

    window, envs = make(render_mode="human"), make_vec(2, render_mode="rgb_array")
    window.reset(seed=1)
    envs.reset(seed=0)
    window.step([1, 3])
    envs.step(np.array([[0, 0], [1, 3]]))
    assert (pygame.surfarray.array3d(pygame.display.get_surface()).swapaxes(0, 1) == envs.render()[1]).all()
    assert (copy.deepcopy(envs).render()[1] == envs.render()[1]).all()
    window.close()


def test_sb3_makes_the_environment_from_its_id():
    from stable_baselines3.common.env_util import make_vec_env

    assert make_vec_env("nbiot_gym/NPUSCH-v0", 2).reset().shape == (2, 38)


@pytest.mark.filterwarnings("ignore:.*not in the possible render_modes")
def test_a_wrong_mode_is_named():
    with pytest.raises(ValueError, match="Did you mean 'rgb_array'"):
        make(render_mode="rgbarray")
