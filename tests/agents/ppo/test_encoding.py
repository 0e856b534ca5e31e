import dataclasses

import numpy as np
import pytest
from helpers import make_vec

from nbiot_gym.agents import Setting
from nbiot_gym.agents.ppo.encoding import CHOICES, Encoding, anchor_rung
from nbiot_gym.agents.ppo.scalars import SCALARS

COUNT = 4


@pytest.mark.parametrize(
    ("fields", "model", "rungs"),
    [
        ({}, {}, None),
        ({"obstacle_db": 8, "obstacle_probability": 0.2, "feedback_delay": 2, "tbs": 328}, {}, None),
        ({}, {"fades": True}, None),
        ({"scenario": "awgn"}, {"fades": True}, 1),
    ],
)
def test_one_observation_on_scalars_gives_its_row_of_a_batch(fields, model, rungs):
    envs = make_vec(COUNT, **fields)
    encoding = Encoding.of(Setting.of(envs))
    shortened = {name: getattr(encoding.ladder, name)[:rungs] for name in ("actions", "ru", "rung_db")}
    encoding = dataclasses.replace(
        encoding,
        snr_filter=dataclasses.replace(encoding.snr_filter, **model),
        ladder=dataclasses.replace(encoding.ladder, **shortened),
    )
    observations, _ = envs.reset(seed=0)
    memory, own_memory = np.tile(encoding.snr_filter.prior, (COUNT, 1)), np.array(encoding.snr_filter.prior)
    for choices in np.random.default_rng(0).integers(CHOICES, size=(100, COUNT)):
        features, base, memory = encoding.observe(np, observations, memory)
        own_features, own_base, own_memory = encoding.observe(SCALARS, observations[1], own_memory)
        actions = encoding.actions(np, base, choices)
        np.testing.assert_allclose(own_features, features[1], rtol=2e-7, atol=1e-9, strict=True)
        np.testing.assert_allclose(own_memory, memory[1], rtol=1e-9, atol=1e-9, strict=True)
        np.testing.assert_array_equal(
            encoding.actions(SCALARS, own_base, choices[1]), actions[1], strict=True
        )
        observations = envs.step(actions)[0]


def test_the_anchor_is_the_ladder_s_nearest_rung():
    ladder = Encoding.of(Setting.of(make_vec(1))).ladder
    snr_db = np.concatenate([np.linspace(-40, 20, 200), ladder.between_db])
    assert anchor_rung(np, ladder.between_db[None], snr_db).tolist() == ladder.nearest_rung(snr_db).tolist()
