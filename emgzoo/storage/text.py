"""The one place where bytes become text: byte-order marks, code pages and line ends."""

import codecs
import re
from pathlib import Path

from emgzoo.errors import EmgzooError, warn_user

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ZERO_BYTES = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_UNIT_SIGNS = "°±²µ\xa0"
_SAVE_AS_UTF8 = "save it as UTF-8"


def marked_encoding(content: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes of wide characters."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    lanes = [content[lane:4096:4] for lane in range(4)]
    return _ZERO_BYTES.get(tuple(2 * lane.count(0) > len(lane) for lane in lanes))  # type: ignore[arg-type]


def _decode_legacy(content: bytes, source: str, remedy: str) -> str:
    """Western text has lone accents among plain letters; other scripts have runs of high bytes."""
    foreign = re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", content)
    if foreign:
        line = content.count(b"\n", 0, foreign.start()) + 1
        raise EmgzooError(f"{source}: line {line} is neither UTF-8 nor Western text; {remedy}")
    text = content.decode("cp1252")
    if letter := re.search(f"[^\\x00-\\x7f{_UNIT_SIGNS}]", text):
        word = text[max(0, letter.start() - 8) : letter.end() + 8]
        warn_user(
            f"{source}: not UTF-8, so read as Windows-1252; if {word!r} looks wrong, {remedy}"
        )
    return text


def decode(
    content: bytes, source: str, encoding: str | None = None, remedy: str = _SAVE_AS_UTF8
) -> str:
    """`content` as text, without a byte-order mark and with `\\n` for every line end."""
    declared = marked_encoding(content) or encoding
    binary = EmgzooError(f"{source}: holds binary data, not text; check that it is the right file")
    try:
        text = content.decode(declared or "utf-8")
    except UnicodeError:
        if declared:
            raise EmgzooError(f"{source}: is cut short or is not {declared}; {remedy}") from None
        if b"\0" in content:
            raise binary from None
        text = _decode_legacy(content, source, remedy)
    # DOS tools end a file with Ctrl-Z, and loggers pad theirs with zeros.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise binary
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise EmgzooError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    return decode(content, str(path))
