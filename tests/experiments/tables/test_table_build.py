import subprocess
from functools import partial

import numpy as np
import psutil
import pytest
from helpers import COMMAND, make, wait_until

from nbiot_gym import score
from nbiot_gym.agents import make_policy
from nbiot_gym.experiments.tables.table_build import build_table
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.luts import BlerTable, Link

PAYLOAD, MAX_BLOCKS = 40, 1500


def counts(table):
    return {key: (c.snr_db.tolist(), c.errors.tolist(), c.blocks.tolist()) for key, c in table.curves.items()}


def build(out, max_blocks=MAX_BLOCKS, workers=None, **options):
    return build_table(out, Link(), [PAYLOAD], max_blocks, workers=workers or Workers(1), **options)


def command(out, *more):
    return [*COMMAND, *f"lut build --tbs {PAYLOAD} --max-blocks {MAX_BLOCKS} --out".split(), out, *more]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return build(tmp_path_factory.mktemp("table") / "table.npz")


@pytest.mark.slow
def test_a_build_spends_its_blocks_on_the_waterfall_and_agrees_with_the_shipped_table(built):
    for key, curve in built.curves.items():
        inside = (curve.measured_bler > 0) & (curve.measured_bler < 1)
        assert curve.blocks[inside].sum() > 0.7 * curve.blocks.sum()
        assert (curve.measured_bler[0], curve.measured_bler[-1]) == (1, 0)
        shipped_db = BlerTable.shipped().curves[key].required_snr_db(0.1)
        assert np.abs(curve.required_snr_db(0.1) - shipped_db) < 0.35


@pytest.mark.slow
def test_two_workers_give_the_same_counts(built, tmp_path):
    assert counts(build(tmp_path / "table.npz", workers=Workers(2))) == counts(built)


@pytest.mark.slow
def test_an_extended_build_equals_a_fresh_one(built, tmp_path):
    build(tmp_path / "table.npz", 300)
    assert counts(build(tmp_path / "table.npz")) == counts(built)


@pytest.mark.slow
def test_a_killed_build_resumes_to_the_same_counts(built, tmp_path):
    out, checkpoint = tmp_path / "table.npz", tmp_path / "table.partial.npz"
    with subprocess.Popen(command(out, "--workers", "1"), stderr=subprocess.DEVNULL) as process:
        wait_until(checkpoint.exists, process)
        process.kill()
    assert not out.exists()
    assert counts(build(out)) == counts(built)
    assert not checkpoint.exists()


@pytest.mark.slow
def test_another_table_is_replaced_only_on_request(tmp_path):
    out = tmp_path / "table.npz"
    first = counts(build(out, 20))
    with pytest.raises(ValueError, match="another seed"):
        build(out, 20, seed=1)
    with pytest.raises(ValueError, match="more blocks"):
        build(out, 10)
    assert counts(BlerTable.load(out)) == first != counts(build(out, 20, seed=1, overwrite=True))


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize(
    "write",
    [
        lambda file: file.write_text("mine"),
        lambda file: np.savez(file, mine=[1.0]),
        lambda file: BlerTable(BlerTable.shipped().curves).save(file),
    ],
    ids=["text", "arrays", "table"],
)
def test_a_foreign_file_named_like_the_checkpoint_is_kept(tmp_path, write, overwrite):
    write(foreign := tmp_path / "table.partial.npz")
    before = foreign.read_bytes()
    with pytest.raises(ValueError, match=r"table\.partial\.npz.*Move it away"):
        build(tmp_path / "table.npz", 10, overwrite=overwrite)
    assert foreign.read_bytes() == before


def test_overwrite_replaces_the_checkpoint_of_another_build(tmp_path):
    made_by = {"seed": 7, "max_blocks": 10, "unfinished": True}
    BlerTable(BlerTable.shipped().curves, made_by=made_by).save(checkpoint := tmp_path / "table.partial.npz")
    assert build(tmp_path / "table.npz", 10, overwrite=True).made_by["seed"] == 0
    assert not checkpoint.exists()


@pytest.mark.slow
def test_a_killed_worker_changes_no_count(built, tmp_path):
    out = tmp_path / "table.npz"
    with subprocess.Popen(command(out, "--workers", "2"), stderr=subprocess.DEVNULL) as process:

        def busy_workers():
            children = psutil.Process(process.pid).children()
            return [c for c in children if "spawn_main" in " ".join(c.cmdline()) and c.cpu_times().user > 0.5]

        wait_until(busy_workers, process)
        busy_workers()[0].kill()
    assert process.returncode == 0
    assert counts(BlerTable.load(out)) == counts(built)


@pytest.mark.slow
def test_the_advised_line_builds_a_table_that_the_environment_takes(cli):
    fields = {"channel": "epa", "doppler_hz": 5, "tones": 12, "tbs": 16}
    with pytest.raises(ValueError, match="No BLER table ships") as error:
        make(**fields)
    line = str(error.value).partition(": nbiot-gym ")[2].split()
    cli(*line, "--max-blocks", 12, "--workers", 1)
    table = BlerTable.load(line[-1])
    assert table.static.curves.keys() == table.curves.keys()
    assert score(partial(make_policy, "luts"), episodes=20, lut=line[-1], **fields).loss_rate < 0.2
