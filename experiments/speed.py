"""Speed, as ratios to a peer measured in the same run."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from nbiot_gym import phy
from nbiot_gym.luts import InputError

Work = Callable[[], float]  # does some work, and says how much


def _rate(work: Work, repeats: int) -> float:
    work()
    rates = []
    for _ in range(repeats):
        start = time.perf_counter()
        amount = work()
        rates.append(amount / (time.perf_counter() - start))
    return statistics.median(rates)


def _our_decoder(k: int) -> Work:
    llr = np.random.default_rng(0).normal(size=(8192, 3, k + 4)).astype(np.float32)
    return lambda: phy.turbo_decode(llr, iterations=8, early_stop=False, threads=1).size


def _sionna_decoder(batch: int) -> Work:
    import torch

    try:
        from sionna.phy.fec.turbo import TurboDecoder, TurboEncoder
    except ImportError as error:
        raise InputError('The peer is Sionna. Install it with: pip install ".[benchmark]"') from error
    torch.set_num_threads(1)
    encoder = TurboEncoder(constraint_length=4, rate=1 / 3, terminate=True)
    decoder = TurboDecoder(encoder, num_iter=8, algorithm="maxlog")
    llr = torch.randn(encoder(torch.zeros(batch, 280)).shape)
    return torch.inference_mode()(lambda: float(decoder(llr).numel()))


def _vector_steps(env_id: str, count: int) -> Work:
    envs = gymnasium.make_vec(env_id, count)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(500)]
    return lambda: sum(len(envs.step(action)[1]) for action in actions)


def measure(repeats: int = 5) -> list[dict[str, Any]]:
    pairs = {
        "turbo_decode against Sionna": (_our_decoder(280), _sionna_decoder(2048)),
        "1,024 environments against CartPole": (
            _vector_steps("nbiot_gym/NPUSCH-v0", 1024),
            _vector_steps("CartPole-v1", 1024),
        ),
    }
    rates = {name: [_rate(work, repeats) for work in pair] for name, pair in pairs.items()}
    return [{"work": name, "rate": a, "peer_rate": b, "ratio": a / b} for name, (a, b) in rates.items()]
