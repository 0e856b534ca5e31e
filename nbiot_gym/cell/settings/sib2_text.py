"""Finding a setting's values in a decoded SIB2-NB, as Wireshark prints it or in ASN.1 value notation.

Within SIB2-NB, each name of Release 13 means one thing, and later releases end theirs differently. So the names
and their order tell all, and the nesting is not read.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.file_reference import FileLike, FileReference
from nbiot_gym.utils.files import existing_file
from nbiot_gym.utils.sheets.text import plain_text, read_text

MAX_BYTES = 4 * 2**20

_COMMENT = re.compile(r"--(?!\d).*?(--|$)|/\*[^*]*\*/", re.MULTILINE)
_START = re.compile(r"(?=(?<![\w-])rach-ConfigCommon-r13(?![\w-]))", re.IGNORECASE)
# Other messages, some of which use SIB2's names for other carriers.
_END = re.compile(r"(?<![\w-])sib(?!2-)\d+-r\d+|^\s*Frame \d+:|\w+-Message-NB", re.IGNORECASE | re.MULTILINE)
_VALUE = (
    r"(?:\s*:?\s*\{(?P<braced>[^{}]*)\}"
    r"|: \d+ items?(?P<items>(?:\s+Item \d+\s+[^\n]*)*)"
    r"|[ \t]*[:=]?[ \t]*(?P<single>[^\n,{}]*))"
)
_ITEM = re.compile(r"Item \d+\s+[^:\n]*:([^\n]*)")


@dataclass(frozen=True)
class Sib2Text:
    """The text of a file, or of one message in it."""

    file: Path
    text: str

    @classmethod
    def read(cls, given: FileLike) -> "Sib2Text":
        """From a path, or a file reference with an `encoding`."""
        source = FileReference.of("sib2", given)
        source.refuse("SIB2 is no table", *(key for key in source.keys if key not in ("file", "encoding")))
        file = existing_file(source, "SIB2")
        text = plain_text(read_text(file, "a SIB2", MAX_BYTES, source.keys.get("encoding")))
        # Decoders whose names are those of C write an underscore for each hyphen.
        return cls(file, _COMMENT.sub("", text).replace("_", "-"))

    def messages(self) -> list["Sib2Text"]:
        """Each SIB2 in it, since a capture repeats them. Without the name that starts one, all the text."""
        parts = _START.split(self.text)[1:] or [self.text]
        if not re.search(r"(?i)nprach|rach-ConfigCommon-r13", self.text):
            raise InputError(
                "it holds no decoded SIB2-NB, whose names are such as nprach-Config-r13. Give Wireshark's text with "
                "all subtrees expanded, or ASN.1 value notation. The manual's page on planning tells how to decode one."
            )
        return [
            Sib2Text(self.file, _END.split(part)[0] if part != self.text else part)
            for part in dict.fromkeys(parts)
        ]

    def has(self, name: str) -> bool:
        """Whether it names this setting."""
        return bool(re.search(_whole(name), self.text))

    def values(self, name: str) -> list[str | int]:
        """Each value of this setting, in order: a whole number, or a word such as ms640."""
        texts = []
        for found in re.finditer(_whole(name) + _VALUE, self.text):
            if found["items"] is not None:
                texts += _ITEM.findall(found["items"])
            else:
                texts += (found["braced"] or found["single"] or "").split(",")
        return [_word(text.strip()) for text in texts if text.strip()]


def _whole(name: str) -> str:
    """A pattern for the name, with or without the ending of Release 13."""
    stem = re.escape(name.removesuffix("-r13"))
    return rf"(?i)(?<![\w-]){stem}(?:-r13)?(?![\w-])"


def _word(text: str) -> str | int:
    """Wireshark writes `ms640 (5)` with the word's index, but `8dB (4)` and `29 dBm` for the numbers 4 and 29."""
    if word := re.fullmatch(r"([A-Za-z][\w-]*)( \(\d+\))?", text):
        return word[1]
    number = re.fullmatch(r".*dB.*\((-?\d{1,9})\)|(-?\d{1,9})(?: ?dBm)?", text)
    return int(number[1] or number[2]) if number else text[:40]
