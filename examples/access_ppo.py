"""Stable-Baselines3's PPO steers random access after a blackout, with curves in TensorBoard.

Usage: python examples/access_ppo.py [STEPS], and then: tensorboard --logdir runs/blackout-board
"""

import sys

import torch
from stable_baselines3 import PPO

import nbiot_gym
from nbiot_gym.agents import Guided
from nbiot_gym.agents.sb3 import Sb3VecEnv, ScoreCallback

steps = int(sys.argv[1]) if sys.argv[1:] else 300_000
torch.set_num_threads(1)  # the network is too small to gain from more

envs = Sb3VecEnv(32, "blackout", wrapper=Guided)
model = PPO("MlpPolicy", envs, n_steps=128, batch_size=512, learning_rate=1e-3, seed=0)
model.learn(steps, ScoreCallback("runs/blackout-board", Guided, every_steps=50_000))
model.save("blackout.zip")  # for cell bench --sb3-model, with --wrapper guided

for name, policy, wrapper in (
    ("PPO", model, Guided),
    ("random", "random", Guided),
    ("static", "static", None),
):
    print(f"{name} missed {nbiot_gym.score(policy, 'blackout', episodes=32, wrapper=wrapper).missed:.1%}")
