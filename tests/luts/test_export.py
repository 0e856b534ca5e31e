import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from nbiot_gym.luts import BlerTable

DRIVER = """
#include <stdio.h>
#include "grants.h"
#include "grants.h"
int main(void) {
    double snr_db;
    while (scanf("%lf", &snr_db) == 1) {
        const cell_grant *grant = cell_select(snr_db);
        printf("%d %d %d %d\\n", grant->itbs, grant->nr, grant->ru, grant->meets_target);
    }
    return 0;
}
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_c_header_makes_the_choices_of_select(cli):
    cli("lut", "export", "--out", "grants.h", "--tbs", 104, "--bler-target", 0.1, "--prefix", "cell")
    Path("main.c").write_text(DRIVER)
    subprocess.run(
        ["cc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "main.c", "-o", "main"], check=True
    )
    table = BlerTable.shipped()
    edges = table.schedule(104, 0.1).from_snr_db[1:]
    snrs_db = np.concatenate([np.arange(-40, 15, 0.07), edges, np.nextafter(edges, -np.inf)]).tolist()
    printed = subprocess.run(
        ["./main"], input=" ".join(map(repr, snrs_db)), capture_output=True, text=True
    ).stdout
    chosen = (table.select(104, snr_db, 0.1) for snr_db in snrs_db)
    assert printed.splitlines() == [f"{c.itbs} {c.nr} {c.ru} {c.meets_target:d}" for c in chosen]


@pytest.mark.parametrize("name", ["table.csv", "table.json"])
def test_an_exported_table_imports_whole(cli, name):
    cli("lut", "export", "--receiver", "paper", "--out", name)
    assert "already exists" in cli("lut", "export", "--out", name, status=2).stderr
    (row,) = json.loads(cli("lut", "import", name, "--receiver", "paper", "--json").stdout)["results"]
    imported, shipped = BlerTable.load(row["out"]), BlerTable.shipped("paper")
    assert (imported.digest, imported.link) == (shipped.digest, shipped.link)
