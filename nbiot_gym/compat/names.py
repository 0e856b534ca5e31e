"""Released names that have left their module or class."""


def _in(home: str, *names: str) -> dict[str, str]:
    return {name: f"{home}:{name}" for name in names}


# Below `nbiot_gym`: by present module, each old name or `Class.member`, and the `module:name` that serves it.
RENAMED: dict[str, dict[str, str]] = {
    "agents.events": _in("scoring.link", "score_scalars", "action_counts"),
    "agents.ppo.agent": _in("agents.ppo.stored", "FILE_NAME"),
    "agents.shipped": _in("agents.tuned", "TUNED_KIND", "load_tuned"),
    "agents.training.recipe": {"Recipe.next_stint": "agents.training.recipe:Recipe.rollouts_to_checkpoint"},
    "experiments.bench.tuning": _in("experiments.bench.tuner", "Point"),
    "experiments.cli.options": _in(
        "compat.commands", "with_link_flags", "SnrTrace", "SnrColumn", "TraceStart", "TracePart"
    ),
    "experiments.link.conformance": _in("experiments.link.requirements", "Requirement", "REQUIREMENTS"),
    "experiments.output.results": _in("experiments.output.rows", "column", "grouped"),
    "links.table_link": {
        "LUCK": "links.table_link:QUANTILES",
        "LUCK_LIMIT": "links.table_link:QUANTILE_LIMIT",
        "LUCK_POINTS": "links.table_link:QUANTILE_POINTS",
        **_in("compat.kernels", "luck_place"),
    },
    "phy.coding.turbo_trellis": _in("compat.kernels", "in_state_zero"),
    "phy.waveform.npusch_grant": _in("phy.waveform.uplink_grant", "Plan"),
    "scenarios.toml_files": _in("compat.kernels", "load_scenario"),
    "sim.harq": _in(
        "compat.kernels",
        "QUEUE_LENGTH",
        "make_rules",
        "make_scratch",
        "start_episodes",
        "observe_first",
        "conclude",
    ),
    "sim.snr_process": _in("compat.kernels", "settings", "start_episode", "next_snr_db", "estimate_db"),
    "utils.jit": _in("compat.kernels", "prefetch"),
    "utils.rng": {"LUCK": "utils.rng:DECODING", **_in("compat.kernels", "write_normals")},
}
