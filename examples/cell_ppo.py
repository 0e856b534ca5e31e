"""Stable-Baselines3's PPO, with its defaults, schedules a cell through `Guided`.

Usage: python examples/cell_ppo.py [STEPS [SEED [SCENARIO [RATE_PER_S]]]]
"""

import sys

import gymnasium as gym
import torch
from stable_baselines3 import PPO

import nbiot_gym
from nbiot_gym.agents import Guided

steps = int(sys.argv[1]) if sys.argv[1:] else 200_000
seed = int(sys.argv[2]) if sys.argv[2:] else 0
scenario = sys.argv[3] if sys.argv[3:] else "storm"
fields = {"rate_per_s": float(sys.argv[4])} if sys.argv[4:] else {}
torch.set_num_threads(1)  # the network is too small to gain from more

env = Guided(gym.make("nbiot_gym/Cell-v0", scenario=scenario, **fields))
model = PPO("MlpPolicy", env, seed=seed).learn(steps)
model.save(f"{scenario}-{seed}.zip")  # for cell bench --sb3-model, with --wrapper guided

for name, policy, wrapper in (
    ("PPO", model, Guided),
    ("random", "random", Guided),
    ("LUTS", "oldest+luts", None),
):
    score = nbiot_gym.score(policy, scenario, episodes=64, wrapper=wrapper, **fields)
    print(f"{name} missed {score.missed:.1%}, with a latency of {score.latency_ms / 1000:.1f} s")
