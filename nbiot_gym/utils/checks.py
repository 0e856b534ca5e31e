"""Checks of what users pass in. Each error names the cause and the fix."""

import difflib
import numbers
from collections.abc import Collection, Iterable
from typing import Any, TypeVar

import numpy as np

from nbiot_gym.utils.arrays import Array, Floats

T = TypeVar("T")

SNR_LIMIT_DB = 80.0
MAX_SEED = 2**63 - 1


class InputError(ValueError):
    """A user's mistake. The command prints its message and exits with 2."""


class MissingFileError(InputError, FileNotFoundError):
    """A path that leads nowhere."""


def suggestion(word: object, known: Iterable[object]) -> str:
    """' Did you mean ...?' for the known word nearest to a misspelt one, or nothing."""
    close = difflib.get_close_matches(str(word).lower(), [k for k in known if isinstance(k, str)], n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def check_choice(name: str, value: object, choices: Collection[T]) -> T:
    """The member of `choices` that equals `value`."""
    if isinstance(value, str | numbers.Real) and not isinstance(value, bool):
        for choice in choices:
            if choice == value:
                return choice
    listed = ", ".join(str(choice) for choice in choices)
    raise InputError(f"{name} must be one of {listed}; got {value!r}.{suggestion(value, choices)}")


def check_keywords(given: Iterable[str], known: Collection[str], owner: str) -> None:
    """Refuse a keyword that is not known. `owner` names what takes them, such as "a link"."""
    for keyword in given:
        if keyword not in known:
            raise InputError(
                f"Unknown keyword {keyword!r} for {owner}.{suggestion(keyword, known)} "
                f"Its keywords: {', '.join(known) or 'none'}."
            )


def check_integer(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an int from `low` to `high`, both included. Refuses bools and floats."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}; got {value!r}.")
    return int(value)


def check_number(name: str, value: Any, low: float, high: float) -> float:
    """`value` as a float from `low` to `high`, both included. Refuses bools and NaN."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}; got {value!r}.")
    return float(value)


def check_flag(name: str, value: object) -> bool:
    """`value` as a bool. Refuses stand-ins such as 1 and "false"."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_type(name: str, value: T, *types: type) -> T:
    """`value`, if it is of one of these classes."""
    if not isinstance(value, types):
        wanted = " or ".join(kind.__name__ for kind in types)
        raise InputError(f"{name} must be of the class {wanted}; got {type(value).__name__}.")
    return value


def check_seed(seed: object) -> int:
    """`seed` as an int from 0 to `MAX_SEED`."""
    return check_integer("seed", seed, 0, MAX_SEED)


def check_snr_db(value: object, name: str = "snr_db") -> float:
    """`value` as a float within `SNR_LIMIT_DB` of 0 dB."""
    return check_number(name, value, -SNR_LIMIT_DB, SNR_LIMIT_DB)


def as_array(given: object) -> Array:
    """A user's values as an array. Rows of unequal lengths give one of objects, which a check of its dtype refuses."""
    try:
        return np.asarray(given)
    except ValueError:
        return np.fromiter(given, object)  # type: ignore[call-overload,no-any-return]


def check_finite(name: str, values: object) -> Floats:
    """A number or an array of numbers, as float64."""
    array = as_array(values)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError(f"{name} must be a finite number, or an array of them; got {values!r}.")
    return array.astype(np.float64)
