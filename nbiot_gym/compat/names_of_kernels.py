"""The entries of `names.RENAMED` for the kernels."""


def _old_calls(*names: str) -> dict[str, str]:
    return {name: f"compat.kernels:{name}" for name in names}


RENAMED: dict[str, dict[str, str]] = {
    "links.table_link": {
        "LUCK": "links.table_link:QUANTILES",
        "LUCK_LIMIT": "links.table_link:QUANTILE_LIMIT",
        "LUCK_POINTS": "links.table_link:QUANTILE_POINTS",
        **_old_calls("luck_place"),
    },
    "phy.coding.turbo_trellis": _old_calls("in_state_zero"),
    "scenarios.toml_files": _old_calls("load_scenario"),
    "sim.harq": _old_calls(
        "QUEUE_LENGTH", "make_rules", "make_scratch", "start_episodes", "observe_first", "conclude"
    ),
    "sim.snr_process": _old_calls("settings", "start_episode", "next_snr_db", "estimate_db"),
    "utils.jit": _old_calls("prefetch"),
    "utils.rng": {"LUCK": "utils.rng:DECODING", **_old_calls("write_normals")},
}
