import dataclasses
import json
import re
from collections import Counter
from pathlib import Path

import pytest

from nbiot_gym.experiments.link import requirements
from nbiot_gym.luts import control_link
from nbiot_gym.utils import threads

MANUAL = Path(__file__).parents[3] / "docs/control.md"


def rows(done):
    return json.loads(done.stdout)["results"]


@pytest.mark.slow
def test_all_35_requirements_pass_with_a_margin_that_a_real_receiver_can_have(cli):
    checked = rows(cli("conformance", "--channel", "all", "--blocks", 200, "--workers", 1, "--json"))
    counts = {"npusch": 15, "npdcch": 4, "npdsch": 6, "nprach": 4, "ack": 6}
    assert Counter(row["channel"] for row in checked) == counts
    assert all(row["passed"] and 0 < row["margin_db"] < 8 for row in checked)
    assert all(row["margin_db"] < row["ideal_margin_db"] for row in checked[:25])


def test_the_default_is_npusch(cli, monkeypatch):
    monkeypatch.setitem(requirements.BY_CHANNEL, "npusch", requirements.REQUIREMENTS[:1])
    assert [row["case"] for row in rows(cli("conformance", "--blocks", 300, "--json"))] == ["A16-1"]


def test_too_many_misses_fail(cli, monkeypatch):
    harder = dataclasses.replace(requirements.BY_CHANNEL["ack"][0], required_snr_db=0)
    monkeypatch.setitem(requirements.BY_CHANNEL, "ack", (harder,))
    table = cli("conformance", "--channel", "ack", status=1).stdout
    assert re.search(r"15 kHz, EPA 5 Hz .* -2\.\d +failed", table)


def test_a_verdict_from_too_few_messages_gets_a_warning(cli, monkeypatch):
    monkeypatch.setitem(requirements.BY_CHANNEL, "npdcch", requirements.BY_CHANNEL["npdcch"][2:3])
    assert "verdict on 1 of 1" in cli("conformance", "--channel", "npdcch", "--blocks", 5).stderr
    assert "Warning" not in cli("conformance", "--channel", "npdcch", "--blocks", 400).stderr


def test_too_many_false_alarms_fail(cli, monkeypatch):
    monkeypatch.setitem(requirements.BY_CHANNEL, "ack", requirements.BY_CHANNEL["ack"][:1])
    monkeypatch.setattr(control_link, "_HEADROOM", 1.2)
    monkeypatch.setattr(threads, "_local", type(threads._local)())  # which holds earlier thresholds
    (row,) = rows(cli("conformance", "--channel", "ack", "--json", status=1))
    assert row["missed"] < 0.01 < row["false_alarms_ci95"][0]


def test_the_manual_has_the_repetitions_that_the_command_gives(cli):
    strict, loose = (rows(cli("repetitions", "--bler-target", target, "--json")) for target in (0.01, 0.1))
    snrs_db = {(row["channel"], row["setup"]): row["snr_db"] for row in strict}  # at 164 dB
    # The link budgets of TR 45.820.
    assert snrs_db["npdcch", "standalone"] == pytest.approx(-4.6, abs=0.06)
    assert snrs_db["npdcch", "in-band"] == pytest.approx(-12.6, abs=0.06)
    assert snrs_db["nprach", "format 0"] == snrs_db["ack", "3.75 kHz"] == pytest.approx(-5.7, abs=0.06)
    assert snrs_db["ack", "15 kHz"] == pytest.approx(-11.8, abs=0.06)
    cells = [f"{a['repetitions'] or 'none'} ({b['repetitions']})" for a, b in zip(strict, loose, strict=True)]
    for first in range(0, len(cells), 3):
        row = strict[first + 2]
        line = [
            f"{row['channel'].upper()}, {row['setup']}",
            f"{row['snr_db']:.1f}",
            *cells[first : first + 3],
        ]
        assert f"| {' | '.join(line)} |" in MANUAL.read_text()
