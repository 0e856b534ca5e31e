import csv
import json
from pathlib import Path

import pytest
from helpers import csv_rows

from nbiot_gym.experiments.paper.claims import judge, where
from nbiot_gym.experiments.paper.study import Study
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.luts import BlerTable


@pytest.fixture(scope="module")
def study():
    return Study(BlerTable.shipped("paper"), runs=4, workers=Workers(1))


@pytest.mark.slow
def test_another_table_changes_the_verdicts(study, cli, figure_at):
    curves = BlerTable.shipped("paper").shifted(0.5).curves
    BlerTable({key: curve for key, curve in curves.items() if key[1] <= 3}).save("worse.npz")
    done = cli(
        "reproduce", "--lut", "worse.npz", "--runs", 1, "--with", "luts-online", "--workers", 1, "--json"
    )
    assert "The shipped table fills those gaps" in done.stderr
    claim = "Table II: BLER of I_TBS 1, NR 128 at -24 dB"
    assert where(judge(study), claim=claim)[0]["holds"]
    assert not where(json.loads(done.stdout)["results"], claim=claim)[0]["holds"]
    figures = list(Path("runs/reproduce").glob("*.png"))
    assert len(figures) == 10
    assert all(figure_at(file) is figure_at(file.with_suffix(".pdf")) for file in figures)
    data = {file.stem: csv_rows(file.with_suffix(".csv")) for file in figures}
    for name, rows in data.items():
        if name.endswith("ack"):
            assert {row["mode"] for row in rows} == {name.split("-")[-1]}
    compared = data["figure-7-comparison-ack"]
    assert "luts-online" in {row["policy"] for row in compared}
    panels = figure_at("runs/reproduce/figure-7-comparison-ack.png").axes
    heights = [bar.get_height() for axes in panels for bar in axes.patches]
    assert all(pytest.approx(float(row["ru_per_block"])) in heights for row in compared)


def test_table_ii_has_the_classes_of_the_paper(study):
    assert [(row["qos"], row["ru"]) for row in study.table_ii] == [
        ("good", 1280),
        ("good", 1024),
        ("poor", 768),
        ("bad", 640),
        ("bad", 10),
    ]


@pytest.mark.slow
def test_luts_agrees_with_the_authors_simulator(study, shared):
    for theirs in csv.DictReader((shared / "reference/authors_results.csv").read_text().splitlines()):
        if (theirs["mode"], theirs["policy"]) == ("unack", "luts"):
            (ours,) = where(study.comparison, mode="unack", policy="luts", snr_db=float(theirs["snr_db"]))
            assert ours["loss_rate"] == pytest.approx(float(theirs["loss_rate"]), abs=0.06)
            assert ours["ru_per_block"] == pytest.approx(float(theirs["ru_per_block"]), rel=0.1)


@pytest.mark.slow
def test_the_learned_table_converges_to_the_precomputed_one(study):
    for start in ("empty table", "table 2 dB optimistic"):
        first, *_, last = where(study.online_convergence, start=start)
        assert first["rows_right"] < 0.5 < 0.85 < last["rows_right"]
        assert last["bler"] < 0.05
