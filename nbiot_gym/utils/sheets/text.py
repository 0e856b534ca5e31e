"""Text as people save it."""

import re
import unicodedata

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "latin-1")
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")
_INVISIBLE = re.compile(r"[\0\x1a\ufeff\u200b\u200e\u200f\u2060]|\x1b\[[\d;]*m")


def encoding_in(data: bytes) -> str:
    """The encoding of a file's bytes. chardet names none for text with a terminal's colours."""
    import chardet

    found = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS, prefer_superset=True)
    return found["encoding"] or "utf-8"


def plain_text(text: str) -> str:
    """Without typographic minus signs, odd spaces, a terminal's colours and invisible marks."""
    text = text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_DASHES)
    return _INVISIBLE.sub("", text)


def plain_name(text: str) -> str:
    """A column's name as small letters and digits alone: "SNR (dB)" becomes "snrdb"."""
    return re.sub(r"[\W_]", "", plain_text(text).casefold())
