"""Text as people save it."""

import re
import unicodedata
from pathlib import Path

from nbiot_gym.utils.checks import InputError

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "latin-1")
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")
_INVISIBLE = re.compile(r"[\0\x1a\ufeff\u200b\u200e\u200f\u2060]|\x1b\[[\d;]*m")


def encoding_in(data: bytes) -> str:
    """The encoding of a file's bytes. chardet names none for text with a terminal's colours."""
    import chardet

    found = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS, prefer_superset=True)
    return found["encoding"] or "utf-8"


def read_text(file: Path, what: str, most_bytes: int, encoding: str | None = None) -> str:
    """A small file that is read whole. `what` names its kind in an error."""
    if file.stat().st_size > most_bytes:
        raise InputError(f"{file} is larger than {what}'s limit of {most_bytes >> 20} MiB. Check the path.")
    try:
        return file.read_text(encoding or encoding_in(file.read_bytes())).removeprefix("\ufeff")
    except (UnicodeError, LookupError) as error:
        in_encoding = f" in the encoding {encoding!r}" * bool(encoding)
        raise InputError(f"{file} is no text file{in_encoding}. Save it as UTF-8.") from error


def plain_text(text: str) -> str:
    """Without typographic minus signs, odd spaces, a terminal's colours and invisible marks."""
    text = text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_DASHES)
    return _INVISIBLE.sub("", text)


def plain_name(text: str) -> str:
    """A column's name as small letters and digits alone: "SNR (dB)" becomes "snrdb"."""
    return re.sub(r"[\W_]", "", plain_text(text).casefold())
