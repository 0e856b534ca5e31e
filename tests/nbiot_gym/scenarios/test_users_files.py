import json
from pathlib import Path

import numpy as np
import pytest
from helpers import make, make_vec

from nbiot_gym import Observation
from nbiot_gym.scenarios.lookup import make_scenario

TRACE_DB = -20 + np.arange(100) / 10


@pytest.fixture
def trace(tmp_path):
    np.savetxt(tmp_path / "trace.txt", TRACE_DB)
    return tmp_path / "trace.txt"


def played_rows(**fields):
    envs = make_vec(300, mode="unack", blocks=5, **fields)
    envs.reset(seed=0)
    return np.rint([(envs.step(np.zeros((300, 2), int))[4]["snr_db"] + 20) * 10 for _ in range(5)])


def test_a_trace_gives_a_row_to_each_block_from_the_first(trace):
    env = make(scenario="awgn", snr_trace=trace)
    assert Observation(env.reset(seed=0)[0]).snr_db == -20
    infos = [env.step(action)[4] for action in ([8, 0], [0, 7], [0, 7])]
    assert [(info["attempt"], info["snr_db"]) for info in infos] == [(1, -20), (2, -20), (1, -19.9)]


def test_random_starts_stay_inside_their_part(trace):
    train, test = (
        played_rows(snr_trace=trace, trace_start="random", trace_part=p) for p in ("train", "test")
    )
    assert (train.min(), train.max(), test.min(), test.max()) == (0, 79, 80, 99)
    assert (np.diff(train, axis=0) == 1).all()


def test_a_short_trace_repeats_aloud(trace):
    with pytest.warns(UserWarning, match="repeats: it has 3 rows for 5 blocks"):
        assert played_rows(snr_trace=trace, trace_part="test", trace_split=0.97)[:, 0].tolist() == [
            97,
            98,
            99,
            97,
            98,
        ]


@pytest.mark.slow
def test_train_and_bench_take_a_trace(trace, cli):
    flags = ("--snr-trace", trace, "--trace-start", "random", "--set", "blocks=10")
    cli("train", *flags, "--trace-part", "train", "--steps", 1, "--out", "run")
    done = cli("bench", *flags, "--trace-part", "test", "--policy", "run", "--episodes", 30, "--json")
    assert {row["snr_db"] for row in json.loads(done.stdout)["by_snr"]} == {-11}
    np.savetxt(trace, TRACE_DB + 1)
    assert (
        "another run (snr_trace"
        in cli("train", *flags, "--trace-part", "train", "--steps", 1, "--out", "run", status=2).stderr
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_scenario_loads_from_toml_as_people_type_it(tmp_path, trace, encoding):
    text = (
        "# Zürich\r\n[Scenario]\r\nBase = \u201cSteps\u201d\r\nSNR_dB = [\u221222.5, '-12 dB']\r\n"
        "max-transmissions = 'none'\r\nexact_bler = False\r\nsnr_trace = 'trace.txt'\r\n"
    )
    (tmp_path / "cellar.toml").write_bytes(text.encode(encoding))
    expected = make_scenario(
        "steps", name="cellar", snr_db=(-22.5, -12), max_transmissions=None, snr_trace=trace
    )
    assert make(scenario=str(tmp_path / "cellar.toml")).unwrapped.scenario == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("blocks = 5\nshadowing = 3", "line 2: 'shadowing' is no field. Did you mean 'shadowing_db'"),
        ("\nblocks = 0", "line 2: blocks must be"),
        ("snr_db = -12,5", "not valid TOML.*line 1"),
        ("blocks = 5\nBlocks = 6", "given twice"),
        ("snr_db = '-12 dBm'", "line 1: snr_db must be"),
    ],
)
def test_a_wrong_scenario_file_is_named(tmp_path, text, message):
    Path(tmp_path, "cellar.toml").write_text(text)
    with pytest.raises(ValueError, match=f"cellar.toml.*{message}"):
        make_scenario(tmp_path / "cellar.toml")
