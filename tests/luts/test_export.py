import csv
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom

from nbiot_gym.luts import BlerTable, c_header, firmware
from nbiot_gym.luts.curve import Curve
from nbiot_gym.utils.checks import InputError

DRIVER = """
#include <stdio.h>
#include "grants.h"
#include "grants.h"
int main(void) {
    double snr_db;
    while (scanf("%lf", &snr_db) == 1) {
        const cell_grant *g = cell_select(snr_db);
        printf("%d %d %d %d ", g->itbs, g->nr, g->ru, g->meets_target);
        printf("%d %d %d %d %d\\n", g->i_mcs, g->UNITS, g->i_rep, g->padded_tbs, g->confirmed);
    }
    return 0;
}
"""
# TS 36.213 tables 16.5.1.1-2, 16.4.1.3-2 (whose first eight are the uplink's) and 16.5.1.2-1.
N_RU = [1, 2, 3, 4, 5, 6, 8, 10]
N_REP = [1, 2, 4, 8, 16, 32, 64, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048]
SINGLE_TONE_ITBS = [0, 2, 1, 3, 4, 5, 6, 7, 8, 9, 10]
LINKS = [{}, {"tones": 12}, {"direction": "downlink"}]


def table_of(blocks_by_nr, bler=(0.5, 0.0)):
    """I_TBS 0 for 256 bits, measured at 0 and 1 dB; each doubling of NR gains 3 dB."""
    return BlerTable(
        {
            (256, 0, nr): Curve(np.array([0.0, 1.0]) - 3 * np.log2(nr), np.array(bler), np.full(2, blocks))
            for nr, blocks in blocks_by_nr.items()
        }
    )


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("link", LINKS, ids=str)
def test_the_compiled_header_meets_the_target_and_signals_its_grants(cli, link):
    flags = [f"--{name}={value}" for name, value in link.items()]
    cli("lut", "export", "--out", "grants.h", "--tbs", 104, "--bler-target", 0.1, "--prefix", "cell", *flags)
    table = BlerTable.shipped(**link)
    Path("main.c").write_text(DRIVER.replace("UNITS", "i_sf" if table.link.downlink else "i_ru"))
    subprocess.run(
        ["cc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "main.c", "-o", "main"], check=True
    )
    edges = [step.from_snr_db for step in firmware.steps(table, 104, 0.1)[1:]]
    snrs_db = np.sort([*np.arange(-50, 15, 0.17), *edges, *np.nextafter(edges, -np.inf)]).tolist()
    printed = subprocess.run(["./main"], input=" ".join(map(repr, snrs_db)), capture_output=True, text=True)
    grants = [tuple(map(int, line.split())) for line in printed.stdout.splitlines()]
    for snr_db, grant in zip(snrs_db, grants, strict=True):
        itbs, nr, ru, meets_target, i_mcs, i_ru, i_rep, _, confirmed = grant
        assert (itbs, nr, ru) == (i_mcs if link else SINGLE_TONE_ITBS[i_mcs], N_REP[i_rep], N_RU[i_ru] * nr)
        assert meets_target == confirmed == (snr_db >= edges[0])
        if meets_target:
            assert table.bler(104, snr_db, itbs, nr) <= 0.1
            assert table.select(104, snr_db, 0.1).ru <= ru <= table.select(104, snr_db - 0.1, 0.1).ru
    assert len({grant[:2] for grant in grants}) == len({grant[2] for grant in grants})  # no flips


@pytest.mark.parametrize("link", LINKS, ids=str)
@pytest.mark.parametrize("tbs", [100, 256, 680])
def test_the_padded_size_is_the_standards(shared, link, tbs):
    name = "tbs_npdsch.csv" if "direction" in link else "tbs_npusch.csv"
    sizes = list(csv.reader((shared / "spec" / name).read_text().splitlines()))[1:]
    for step in firmware.steps(BlerTable.shipped(**link), tbs, 0.05):
        assert tbs <= step.padded_tbs == int(sizes[step.itbs][1 + step.i_units])


def test_the_released_fields_come_first():
    fields = re.findall(r"^    (?:int|double) (\w+);", c_header(BlerTable.shipped()), re.MULTILINE)
    assert fields[:5] == ["from_snr_db", "itbs", "nr", "ru", "meets_target"]


@pytest.mark.parametrize("errors", range(0, 60, 3))
def test_a_point_supports_a_target_when_the_binomial_test_does(errors):
    curve = Curve(np.array([0.0]), np.array([errors / 1000]), np.array([1000]))
    assert np.isfinite(firmware.supported_from_db(curve, 0.05)) == (binom.cdf(errors, 1000, 0.05) < 0.05)


def test_a_target_beyond_the_counts_is_refused_with_advice_that_works(cli):
    refusal = cli("lut", "export", "--out", "grants.h", "--bler-target", 1e-6, status=2).stderr
    assert "target of 0.00015 or more" in refusal
    assert not Path("grants.h").exists()
    cli("lut", "export", "--out", "grants.h", "--bler-target", 0.00015)
    with pytest.raises(InputError, match="--max-blocks 59`"):  # 0.95 ** 59 < 0.05 < 0.95 ** 58
        c_header(table_of({1: 58}))
    assert "WARNING" not in c_header(table_of({1: 59}))


@pytest.mark.parametrize(
    ("table", "caveat", "claims"),
    [
        (table_of({1: 20, 2: 1000}), "Too few blocks", [(2, False, False), (2, True, True)]),
        (
            table_of({1: 0, 2: 1000}),
            "no block counts",
            [(2, False, False), (2, True, True), (1, True, False)],
        ),
        (table_of({1: 1000}, (0.5, 0.2)), "No grant", [(1, False, False)]),
    ],
)
def test_what_the_counts_do_not_show_is_marked(table, caveat, claims):
    with pytest.warns(UserWarning, match=caveat):
        assert re.search(f"WARNING: .*{caveat}", c_header(table))
    assert [(s.nr, s.meets_target, s.confirmed) for s in firmware.steps(table, 256, 0.05)] == claims


@pytest.mark.slow
@pytest.mark.parametrize("name", ["table.csv", "table.json"])
def test_an_exported_table_imports_whole(cli, name):
    cli("lut", "export", "--receiver", "paper", "--out", name)
    assert "already exists" in cli("lut", "export", "--out", name, status=2).stderr
    (row,) = json.loads(cli("lut", "import", name, "--receiver", "paper", "--json").stdout)["results"]
    imported, shipped = BlerTable.load(row["out"]), BlerTable.shipped("paper")
    assert (imported.digest, imported.link) == (shipped.digest, shipped.link)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["table.csv", "table.json"])
def test_flags_that_shape_only_a_header_are_warned_of(cli, name):
    assert "Warning" not in cli("lut", "export", "--out", f"plain-{name}").stderr
    warning = cli("lut", "export", "--out", name, "--tbs", 256, "--bler-target", 0.1, "--prefix", "a").stderr
    assert "whatever --tbs or --bler-target or --prefix says" in warning
    assert Path(name).read_bytes() == Path(f"plain-{name}").read_bytes()
    assert "whatever" not in cli("lut", "export", "--out", "grants.h", "--tbs", 104).stderr
