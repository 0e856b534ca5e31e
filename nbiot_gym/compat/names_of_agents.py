"""The entries of `names.RENAMED` for the agents."""

RENAMED: dict[str, dict[str, str]] = {
    "agents.ppo.agent": {"FILE_NAME": "agents.ppo.stored:FILE_NAME"},
}
