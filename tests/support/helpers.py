"""Small things that many tests need."""

import csv
import hashlib
import os
import re
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

ENV_ID = "nbiot_gym:nbiot_gym/NPUSCH-v0"
COMMAND = [sys.executable, "-m", "nbiot_gym.experiments"]


def make(**fields):
    return gym.make(ENV_ID, **fields)


def make_vec(count, **fields):
    return gym.make_vec(ENV_ID, count, **fields)


def csv_rows(file):
    return list(csv.DictReader(Path(file).read_text().splitlines()))


def bars_of(axes):
    """The length of each horizontal bar, by its label."""
    labels = [label.get_text() for label in axes.get_yticklabels()]
    return {label: bar.get_width() for label, bar in zip(labels, axes.patches, strict=True)}


def bits_of(hexadecimal, length):
    return np.unpackbits(np.frombuffer(bytes.fromhex(hexadecimal + "0" * (len(hexadecimal) % 2)), np.uint8))[
        :length
    ]


def patterned_bits(shape, salt=0):
    """Seeded bits that do not depend on NumPy's generators, whose streams may change."""
    size = int(np.prod(shape))
    raw = hashlib.shake_128(bytes([salt])).digest(-(-size // 8))
    return np.unpackbits(np.frombuffer(raw, np.uint8))[:size].reshape(shape)


def digest(*arrays):
    return hashlib.sha256(b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)).hexdigest()[
        :16
    ]


def python(code, cwd=None, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def wait_until(condition, process, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert process.poll() is None, "the process ended first"
        assert time.monotonic() < deadline
        time.sleep(0.02)


def episode(env, policy, seed):
    """The infos of one episode."""
    obs, _ = env.reset(seed=seed)
    state, infos, done = None, [], False
    while not done:
        action, state = policy.predict(obs, state)
        obs, _, terminated, truncated, info = env.step(action)
        infos.append(info)
        done = terminated or truncated
    return infos


def learner_of(agent, scenario, recipe):
    """The learner that `train` makes for this kind of agent, with seed 0."""
    from nbiot_gym.agents.training.kinds import AGENT_KINDS
    from nbiot_gym.agents.training.learner import Learner

    kind = AGENT_KINDS[agent]
    return Learner(lambda count: kind.make_env(count, scenario), kind.make_network(), recipe, 0)


def advised(read, given):
    """The file reference with which `read` refuses a file, as a dictionary."""
    with pytest.raises(ValueError) as refusal:
        read(given)
    return tomllib.loads("keys" + re.search(r"=\{file=.*\}$", str(refusal.value))[0])["keys"]
