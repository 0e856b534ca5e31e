"""SB3's DQN on the flat actions. Usage: python examples/dqn.py [STEPS]"""

import sys

import gymnasium as gym
from stable_baselines3 import DQN

import nbiot_gym

steps = int(sys.argv[1]) if sys.argv[1:] else 100_000
env = nbiot_gym.FlatActions(gym.make("nbiot_gym/NPUSCH-v0", mode="unack"))
# Rewards reach -100, and a grant hardly affects later blocks.
env = gym.wrappers.TransformReward(env, lambda reward: float(reward) / 10)
model = DQN(
    "MlpPolicy", env, gamma=0.3, learning_rate=1e-3, batch_size=128, target_update_interval=500, seed=0
)
model.learn(steps)
print(f"cost: {nbiot_gym.score(model, episodes=200, mode='unack').cost:.2f}")
