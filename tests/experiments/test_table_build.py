import subprocess

import numpy as np
import pytest
from helpers import COMMAND, wait_until

from nbiot_gym.experiments.table_build import build_table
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


def test_a_build_spends_its_blocks_on_the_waterfall_and_agrees_with_the_shipped_table(built):
    for key, curve in built.curves.items():
        inside = (curve.measured_bler > 0) & (curve.measured_bler < 1)
        assert curve.blocks[inside].sum() > 0.7 * curve.blocks.sum()
        assert (curve.measured_bler[0], curve.measured_bler[-1]) == (1, 0)
        shipped_db = BlerTable.shipped().curves[key].required_snr_db(0.1)
        assert np.abs(curve.required_snr_db(0.1) - shipped_db) < 0.35


def test_two_workers_give_the_same_counts(built, tmp_path):
    assert counts(build(tmp_path / "table.npz", workers=Workers(2))) == counts(built)


def test_an_extended_build_equals_a_fresh_one(built, tmp_path):
    build(tmp_path / "table.npz", 300)
    assert counts(build(tmp_path / "table.npz")) == counts(built)


def test_a_killed_build_resumes_to_the_same_counts(built, tmp_path):
    out, checkpoint = tmp_path / "table.npz", tmp_path / "table.partial.npz"
    with subprocess.Popen(command(out, "--workers", "1"), stderr=subprocess.DEVNULL) as process:
        wait_until(checkpoint.exists, process)
        process.kill()
    assert not out.exists()
    assert counts(build(out)) == counts(built)
    assert not checkpoint.exists()


def test_another_table_is_replaced_only_on_request(tmp_path):
    out = tmp_path / "table.npz"
    first = counts(build(out, 20))
    with pytest.raises(ValueError, match="another seed"):
        build(out, 20, seed=1)
    with pytest.raises(ValueError, match="more blocks"):
        build(out, 10)
    assert counts(BlerTable.load(out)) == first != counts(build(out, 20, seed=1, overwrite=True))
