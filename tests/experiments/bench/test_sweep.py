import json

import pytest

from nbiot_gym import score


@pytest.mark.slow
def test_each_point_is_the_score_under_that_shadowing(cli):
    rows = json.loads(cli("sweep", "--policy", "luts", "--episodes", 4, "--workers", 1, "--json").stdout)[
        "results"
    ]
    assert len({(row["mode"], row["shadowing_db"], row["shadowing_correlation"]) for row in rows}) == 24
    fields = {name: rows[-1][name] for name in ("mode", "shadowing_db", "shadowing_correlation")}
    assert rows[-1]["cost"] == score("luts", episodes=4, **fields).cost
