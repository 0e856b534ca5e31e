"""A package's names, loaded on first use."""

from collections.abc import Callable, Mapping
from importlib import import_module
from importlib.util import find_spec
from typing import Any


def on_first_use(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A package's `__getattr__`, for its own modules and for each name in `homes`, by its module below nbiot_gym."""

    def find(name: str) -> Any:
        if name in homes:
            return getattr(import_module(f"nbiot_gym.{homes[name]}"), name)
        if name.isidentifier() and not name.startswith("__") and find_spec(f"{package}.{name}"):
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
