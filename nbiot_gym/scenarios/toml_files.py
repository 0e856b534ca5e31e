"""Scenarios from TOML files."""

import dataclasses
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from nbiot_gym.utils.checks import InputError, check_choice, suggestion
from nbiot_gym.utils.files import PathLike, existing_file, expanded
from nbiot_gym.utils.sheets.text import plain_text, read_text

MAX_BYTES = 2**20

_BASE = "base"
_FLEET = "devices"  # a count with no default, and so large that people group its digits
_PATHS = ("lut", "snr_trace", "coupling_losses_db", "arrivals_s", "sib2", "rsrp_dbm")
_TEXTS = ("name", "snr_column", "trace_device")
_WORDS = {"true": True, "false": False}
_QUOTED_OR_NOT = re.compile(r"""("(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*)|([^"'#]+)""")
_CURLY_QUOTES = str.maketrans("\u201c\u201d\u2018\u2019", "\"\"''")

S = TypeVar("S")


def load_fields(
    path: PathLike, named: Mapping[str, S], default: str, replace: Callable[[S, dict[str, Any]], S]
) -> S:
    """Keys are a scenario's fields, and `base`: the one of `named` to start from, by default `default`.

    Paths are relative to the file, and the name is by default the file's.
    """
    kind: Any = type(named[default])
    keys = (_BASE, *(field.name for field in dataclasses.fields(kind)))
    file = existing_file(path, "scenario")
    text = read_text(file, "a scenario", MAX_BYTES)
    fields: dict[str, Any] = {}
    for written, value in _parse(file, text).items():
        key = _key(written)
        if key in fields or key not in keys:
            cause = "is given twice. Keep one." if key in fields else f"is no field.{suggestion(key, keys)}"
            raise InputError(f"{_where(file, text, written)}: {written!r} {cause}")
        if key == _FLEET and re.search(rf"(?im)^\s*{_FLEET}\s*=\s*\d+\.\d\d\d\b", text):
            raise InputError(
                f"{_where(file, text, written)}: the point could mark thousands. Write plain digits."
            )
        fields[key] = _value(file, kind, key, value)
    if not fields:
        raise InputError(f"{file} sets no field. Check that it was saved whole.")
    try:
        base = named[check_choice(_BASE, fields.pop(_BASE, default), named)]
        return replace(base, {"name": file.stem} | fields)
    except InputError as error:
        raise InputError(f"{_where(file, text, str(error).split()[0])}: {error}") from error


def base_and_keys(path: PathLike) -> tuple[Any, set[str]]:
    """A file's `base` or None, and the keys of its fields."""
    file = existing_file(path, "scenario")
    values = {
        _key(written): value
        for written, value in _parse(file, read_text(file, "a scenario", MAX_BYTES)).items()
    }
    return _value(file, None, _BASE, values.pop(_BASE, None)), set(values)


def _key(written: str) -> str:
    key = re.sub(r"[- ]", "_", plain_text(written).strip().lower())
    return _BASE if key == "scenario" else key


def _as_typed(text: str) -> str:
    """Undo what a word processor does outside strings, and the capitals of Python's True and False."""
    text = _QUOTED_OR_NOT.sub(lambda found: found[1] or found[2].translate(_CURLY_QUOTES), text)
    text = _QUOTED_OR_NOT.sub(lambda found: found[1] or plain_text(found[2]), text)
    return re.sub(r"(?im)^([^\"'#\n]*=\s*)(true|false)\b", lambda found: found[1] + found[2].lower(), text)


def _parse(file: Path, text: str) -> dict[str, Any]:
    try:
        try:
            values = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            values = tomllib.loads(_as_typed(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{file} is not valid TOML: {error}. Write key = value, with words in quotes, and numbers with a "
            "decimal point and no unit."
        ) from error
    only = next(iter(values), "")
    return (
        values[only]
        if len(values) == 1 and only.lower() == "scenario" and isinstance(values[only], dict)
        else values
    )


def _value(file: Path, kind: Any, key: str, value: Any) -> Any:
    """Text may stand for a number with its unit, or for None, which TOML lacks."""
    if isinstance(value, list):
        return [_value(file, kind, key, item) for item in value]
    if isinstance(value, dict) and key in _PATHS and isinstance(value.get("file"), str):
        return value | {"file": file.parent / expanded(value["file"])}
    if isinstance(value, dict) and key == "traffic":
        return value | {
            name: _value(file, kind, name, one) for name, one in value.items() if isinstance(one, str)
        }
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, str) and value.lower() == "none" and key != "name":
        return None
    if not isinstance(value, str) or key in _TEXTS:
        return value
    if key in _PATHS:
        return file.parent / expanded(value)
    word = plain_text(value).strip().lower()
    if not re.search(r"\d", word):
        return _WORDS.get(word, word)
    from nbiot_gym.utils.sheets import numbers

    quantity = numbers.quantity(
        word, is_count=type(getattr(kind, key, None)) is int or key in (_FLEET, "bytes")
    )
    if quantity and quantity[1] in ("", key.rpartition("_")[2], "bits" * (key == "tbs")):
        return _value(file, kind, key, quantity[0])
    if quantity and (key, quantity[1]) == ("bler_target", "%"):
        return quantity[0] / 100
    return word


def _where(file: Path, text: str, key: str) -> str:
    found = re.search(rf"(?im)^[ \t\[\"']*{re.escape(key)}\b", text)
    return f"{file}, line {text.count(chr(10), 0, found.start()) + 1}" if found else str(file)
