"""The entries of `names.RENAMED` for the kernels."""

RENAMED: dict[str, dict[str, str]] = {}
