"""Decoding text files, whatever their encoding and line ends."""

import codecs
import re

from stateloop.matlab.reading.limits import LARGEST_TEXT, UnreadableFile

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Bytes that are not UTF-8 are read as Windows-1252. A wrong guess does no harm: names and numbers
# are ASCII, on which code pages agree.
_LEGACY = {0xDC00 + k: bytes([k]).decode("cp1252", errors="replace") for k in range(128, 256)}
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_BINARY = re.compile(r"[\x00-\x06\x0e-\x19]")


def decode_text(data: bytes) -> str:
    """The text of a file, with plain line ends and no byte-order mark."""
    if len(data) > LARGEST_TEXT:
        raise UnreadableFile(f"it is larger than the limit of {LARGEST_TEXT // 10**6} MB for text.")
    if wide := _wide_encoding(data):
        try:
            text = data.decode(wide)
        except UnicodeDecodeError:
            raise UnreadableFile(
                f"it starts as {wide.upper()} text, but is cut short or damaged."
            ) from None
    else:
        text = data.decode(errors="surrogateescape").translate(_LEGACY)
    # DOS editors end a file with Ctrl-Z, and joined files have marks in the middle.
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    text = _COLOUR.sub("", text)  # left by copying from a terminal
    if _BINARY.search(text):
        raise UnreadableFile("it holds binary data, not text.")
    if not text.strip():
        raise UnreadableFile("it is empty.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
