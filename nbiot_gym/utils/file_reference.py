"""A file reference: a user's file, what they say about how to read it, and what they are told back."""

import ast
import dataclasses
import json
import logging
import math
import os
import re
import shlex
import tomllib
import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

from nbiot_gym.utils.checks import InputError, check_keywords
from nbiot_gym.utils.files import PathLike

FileLike = PathLike | Mapping[str, Any]

READ_LOG = logging.getLogger("nbiot_gym.files")

_OLDER = {"column": "snr_column", "unit": "trace_unit"}  # a trace's own fields for these keys
_KINDS: dict[str, tuple[Any, str]] = {
    "column": (str | list, "a name, or a list of the names that make up a time"),
    **dict.fromkeys(("unit", "decimal", "timezone", "encoding"), (str, "text")),
    **dict.fromkeys(("scale", "offset"), (Real, "a finite number")),
    "file": (str | os.PathLike, "a path"),
    "where": (Mapping, 'a table of columns and values, such as {direction="UL"}'),
    "dayfirst": (bool, "true or false"),
}
TIME_KEYS = {"column": "time_column", "unit": "time_unit"}  # a trace has these for its times too
_TRACE_KINDS = _KINDS | {name: _KINDS[key] for key, name in TIME_KEYS.items()}


@dataclasses.dataclass(frozen=True)
class FileReference:
    """The keys that a user gave for the file of one `field`. It passes for the file's path."""

    field: str
    keys: Mapping[str, Any] = dataclasses.field(hash=False)

    @classmethod
    def of(cls, field: str, given: FileLike) -> "FileReference":
        """From a path, a dictionary, or a dictionary's text in TOML or Python."""
        if isinstance(given, FileReference) and given.field == field:
            return given  # checked already, as in each copy of a scenario
        keys = table_in(field, given)
        keys = {"file": given} if keys is None else {k: v for k, v in keys.items() if v is not None}
        kinds = _TRACE_KINDS if field == "snr_trace" else _KINDS
        check_keywords(keys, sorted(kinds), f"the file of {field}")
        for key, value in ({"file": None} | keys).items():
            kind, wanted = kinds[key]
            is_odd = kind is Real and (
                isinstance(value, bool) or value != value or value in (math.inf, -math.inf)
            )
            if is_odd or not isinstance(value, kind) or (key == "decimal" and value not in (".", ",")):
                wanted = '"." or ","' if key == "decimal" else wanted
                raise InputError(f"In {field}, {key} must be {wanted}; got {value!r}.")
        if "timezone" in keys and keys["timezone"] not in available_timezones():
            raise InputError(
                f'In {field}, timezone must be a name like "Europe/Berlin"; got {keys["timezone"]!r}.'
            )
        if isinstance(names := keys.get("column"), list) and not (field == "arrivals_s" and names):
            raise InputError(f"In {field}, column must be one name; got {names!r}.")
        for name, value in keys.get("where", {}).items():
            if not all(
                isinstance(one, str | Real) for one in (value if isinstance(value, list | tuple) else [value])
            ):
                raise InputError(
                    f"In {field}, where needs a value or a list of them for {name!r}; got {value!r}."
                )
        where = {"where": dict(keys["where"])} if "where" in keys else {}
        return cls(field, keys | where | {"file": os.fspath(keys["file"])})

    def __fspath__(self) -> str:
        return str(self.keys["file"])

    __str__ = __fspath__

    def advice(self, **keys: Any) -> str:
        """The sentence that asks for these keys. It ends in a value that `--set` and a TOML file take."""
        if "where" in keys:  # it narrows the rows that are picked already
            keys["where"] = {**self.keys.get("where", {}), **keys["where"]}
        older = [(_OLDER[key], str(keys[key])) for key in keys.keys() & _OLDER if self.field == "snr_trace"]
        spelled = "".join(
            f"{name}={_inline(value)} (--{name.replace('_', '-')} {shlex.quote(value)}) or "
            for name, value in older
        )
        return f"Say what you mean, as in {spelled}{self.field}={_inline({**self.keys, **keys})}"

    def refuse(self, reason: str, *keys: str) -> None:
        """Refuse those of these keys that were given, since they would have no effect."""
        if idle := [key for key in keys if key in self.keys]:
            raise InputError(f"In {self.field}, {idle[0]} has no effect, since {reason}. Leave it out.")

    def summary(self, rows: int, column: str, details: str, unused: list[str]) -> str:
        """One line on what was read."""
        picked = "".join(f", {name} {value}" for name, value in self.keys.get("where", {}).items())
        scaled = "".join(f", {key} {self.keys[key]:g}" for key in ("scale", "offset") if key in self.keys)
        read = f"{rows:,} rows of {f'column {column!r}' if column else 'its only column'}{scaled}, {details}."
        return f"Read {Path(self).name}{picked}: {read}" + f" Not used: {listed(unused, 30)}." * bool(unused)


def announce(summary: str, notes: Iterable[str]) -> None:
    """Log what was read, which a command prints, and warn of the notes."""
    READ_LOG.info("%s", summary)
    for note in notes:
        warnings.warn(note, stacklevel=1)


def listed(names: Iterable[object], most: int = 8) -> str:
    """The first few distinct names."""
    distinct = list(dict.fromkeys(names))
    return ", ".join(repr(str(name)[:40]) for name in distinct[:most]) + ", ..." * (len(distinct) > most)


def table_in(field: str, given: Any, example: str = 'file="log.csv", column="x"') -> Mapping[str, Any] | None:
    """The keys of a table, such as a file reference that is more than a path, or None for anything else."""
    if isinstance(given, FileReference | Mapping):
        return given.keys if isinstance(given, FileReference) else given
    text = os.fspath(given).strip() if isinstance(given, str | os.PathLike) else ""
    if not re.fullmatch(r"\{.*[=:].*\}", text, re.DOTALL):
        return None
    try:
        is_python = re.match(r"""\{\s*["']\w+["']\s*:""", text)
        return dict(ast.literal_eval(text) if is_python else tomllib.loads(f"keys = {text}")["keys"])
    except (ValueError, SyntaxError, TypeError) as error:
        fix = f"Write it as '{field}={{{example}}}', with every quote."
        raise InputError(f"{text} is no inline table. {fix}") from error


def kept(field: str, given: Any) -> Any:
    """A field's value, with a checked and hashable `FileReference` in place of a table."""
    return given if table_in(field, given) is None else FileReference.of(field, given)


def _inline(value: Any) -> str:
    if not isinstance(value, Mapping):
        return json.dumps(value, ensure_ascii=False, default=float)
    names = {key: key if re.fullmatch(r"[\w-]+", str(key), re.ASCII) else _inline(key) for key in value}
    return "{" + ", ".join(f"{name}={_inline(value[key])}" for key, name in names.items()) + "}"
