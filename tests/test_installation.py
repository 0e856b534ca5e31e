import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import python

ROOT = Path(__file__).parents[1]

BITS = """
import hashlib, gymnasium, numpy as np
from nbiot_gym import phy
from nbiot_gym.utils import rng
from nbiot_gym.phy.coding.lanes import LANES
llr = np.empty((70, 3, 64), np.float32)
rng.fill_normal(np.uint64(1), llr.reshape(-1))
outputs = [phy.turbo_decode(np.pad(llr + 0.4, [(0, 0), (0, 0), (0, 4)])), phy.viterbi_decode(llr)]
blocks = phy.attach_crc(llr[::-1, 0, :40] > 0)  # some pass the CRC early, so that lanes are refilled
soft = 0.8 - 1.6 * phy.turbo_encode(blocks) + np.pad(llr, [(0, 0), (0, 0), (0, 4)])
outputs.append(phy.turbo_decode(soft, precision="int8"))
for fields in ({}, {"phy": "bit"}, {"phy": "bit", "scenario": "fading"}):
    envs = gymnasium.make_vec("nbiot_gym/NPUSCH-v0", 40, **fields)
    envs.reset(seed=0)
    outputs += [envs.step(np.tile([2, 3], (40, 1)))[0] for _ in range(8)]
print(LANES, hashlib.sha256(b"".join(output.tobytes() for output in outputs)).hexdigest())
"""


@pytest.mark.slow
def test_generic_code_gives_the_same_bits(tmp_path):
    lanes, digest = python(BITS, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path)).split()
    assert (lanes, digest) == ("8", python(BITS).split()[1])


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """From a wheel that is built from the sdist, so that both must be complete."""
    folder = tmp_path_factory.mktemp("install")
    leave_out = shutil.ignore_patterns(".*", "build", "runs", "__pycache__", "*.egg-info")
    source = shutil.copytree(ROOT, folder / "source", symlinks=True, ignore=leave_out)
    subprocess.run([sys.executable, "-m", "build", "--no-isolation", source], check=True, capture_output=True)
    shutil.unpack_archive(next(source.glob("dist/*.whl")), folder / "site", "zip")
    return folder / "site"


@pytest.mark.slow
def test_the_wheel_has_one_top_level_name_and_every_file(installed):
    assert {entry.name for entry in installed.iterdir() if entry.suffix != ".dist-info"} == {"nbiot_gym"}
    for layer in ("nbiot_gym", "luts", "agents", "experiments"):
        inside = installed / "nbiot_gym" / layer.removeprefix("nbiot_gym")
        wanted = [f for f in (ROOT / layer).rglob("*") if f.is_file() and "__pycache__" not in f.parts]
        assert [file for file in wanted if not (inside / file.relative_to(ROOT / layer)).exists()] == []


@pytest.mark.slow
def test_the_demo_runs_from_a_read_only_install_beside_a_users_own_packages(installed, tmp_path):
    for package in [file.parent for file in installed.rglob("__init__.py")]:
        (package / "__pycache__").touch()  # a file in the cache's place stops even root from writing there
    for name in ("agents", "experiments", "luts"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("raise SystemExit('the wrong package')")
    where = {"PYTHONPATH": str(installed), "HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    line = [
        sys.executable,
        "-m",
        "nbiot_gym.experiments",
        "demo",
        "--steps",
        "1",
        "--episodes",
        "10",
        "--json",
    ]
    done = subprocess.run(line, cwd=tmp_path, env=os.environ | where, capture_output=True, text=True)
    assert len(json.loads(done.stdout)["results"]) == 7, done.stderr
    code = """
import gymnasium
env = gymnasium.make("nbiot_gym:nbiot_gym/NPUSCH-v0")
env.reset(seed=0), env.step([1, 7])
from nbiot_gym.sim import harq
print(harq.__file__)
"""
    said = python(code, tmp_path, NUMBA_DEBUG_CACHE="1", **where)
    assert said.endswith(str(installed / "nbiot_gym/sim/harq.py"))
    assert "data loaded" in said
    assert "data saved" not in said
