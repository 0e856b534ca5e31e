"""The entries of `names.RENAMED` for the agents."""

RENAMED: dict[str, dict[str, str]] = {}
