"""The text of a file, or of one section of it, read a piece at a time."""

import io
import re
from codecs import BOM_UTF8
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import IO

from emgzoo.errors import EmgzooError
from emgzoo.readers.containers.text.dialect import Dialect, Row, count_bytes, sniff
from emgzoo.readers.entries import Entry
from emgzoo.readers.options import ReadOptions
from emgzoo.storage.limits import check_limit

_PIECE_BYTES = 2**21
_OPENING_BYTES = 2**16
_CLOSING_LINES = 40


@dataclass(frozen=True)
class Document:
    """The bytes from `start` to `stop` of a stream of UTF-8, which are `lines` whole lines."""

    source: str
    options: ReadOptions
    open: Callable[[], IO[bytes]]
    start: int
    stop: int
    lines: int
    lines_before: int = 0
    worksheet: str | None = None  # its name, if the text came from one

    @classmethod
    def of_bytes(cls, content: bytes, source: str, options: ReadOptions) -> "Document":
        lines = content.count(b"\n") + 1
        return cls(source, options, lambda: io.BytesIO(content), 0, len(content), lines)

    @classmethod
    def of_entry(cls, entry: Entry) -> "Document":
        """A file of plain UTF-8 stays on disk. Any other text is converted in memory."""
        options = entry.options
        if entry.member is None:
            with entry.open() as stream:
                size = stream.seek(0, io.SEEK_END)
            check_limit("recording_bytes", size, entry.name)
            start = len(BOM_UTF8) * (entry.read(len(BOM_UTF8)) == BOM_UTF8)
            document, lines = cls(entry.name, options, entry.open, start, size, 0), 1
            for piece in document.pieces():
                if not _is_plain(piece, options):
                    break
                lines += count_bytes(piece, b"\n")
            else:
                return replace(document, lines=lines)
        return cls.of_bytes(entry.text(options.encoding).encode(), entry.name, options)

    def pieces(self, size: int = _PIECE_BYTES) -> Iterator[bytes]:
        """Runs of whole lines."""
        with self.open() as stream:
            stream.seek(self.start)
            while (left := self.stop - stream.tell()) > 0:
                piece = stream.read(min(size, left))
                if not piece:
                    return
                yield piece + stream.readline(left - len(piece))

    @cached_property
    def opening(self) -> list[str]:
        """The first lines, by which a device's export is recognised."""
        return _text(next(self.pieces(_OPENING_BYTES), b"")).split("\n")

    @cached_property
    def closing(self) -> list[str]:
        """The last whole lines."""
        with self.open() as stream:
            start = stream.seek(max(self.start, self.stop - _OPENING_BYTES))
            lines = stream.read(self.stop - start).split(b"\n")[start > self.start :]
        return [line.decode().rstrip("\r") for line in lines[-_CLOSING_LINES:]]

    def below(self, lines: int) -> "Document":
        """Without so many of the lines of its opening."""
        opening = next(self.pieces(_OPENING_BYTES)).splitlines(keepends=True)
        start = self.start + sum(map(len, opening[:lines]))
        return replace(
            self, start=start, lines=self.lines - lines, lines_before=self.lines_before + lines
        )

    @cached_property
    def dialect(self) -> Dialect:
        """Judged from both ends of the text."""
        with self.open() as stream:
            stream.seek(self.start)
            if self.stop - self.start <= 3 * _PIECE_BYTES:
                ends = stream.read(self.stop - self.start)
            else:
                ends = next(self.pieces())
                stream.seek(self.stop - _PIECE_BYTES)
                ends += stream.read(_PIECE_BYTES).partition(b"\n")[2]
        return sniff(_text(ends), self.lines, self.options, self.source)

    @cached_property
    def preamble(self) -> list[str]:
        """The lines above the data; none if no data can be made out."""
        try:
            return self.dialect.preamble
        except EmgzooError:
            return []

    @property
    def rows_above(self) -> list[Row]:
        """The preamble in cells."""
        return self.dialect.rows_above if self.preamble else []

    def sections(self, opener: bytes) -> list["Document"]:
        """The text cut before each line that the pattern matches, without what precedes them."""
        pattern, cuts, offset, lines = re.compile(rb"\n(?=%b)" % opener), [], self.start, 0
        for piece in self.pieces():
            counted = 0
            for found in pattern.finditer(b"\n" + piece):
                lines += piece.count(b"\n", counted, found.start())
                counted = found.start()
                cuts.append((offset + counted, lines))
            offset, lines = offset + len(piece), lines + piece.count(b"\n", counted)
        return [
            replace(self, start=a, stop=b, lines=j - i + 1, lines_before=self.lines_before + i)
            for (a, i), (b, j) in pairwise([*cuts, (offset, lines)])
        ]


def _text(piece: bytes) -> str:
    return piece.decode().replace("\r\n", "\n")


def _is_plain(piece: bytes, options: ReadOptions) -> bool:
    """Whether `emgzoo.storage.text.decode` would change nothing but Windows line ends."""
    lone_returns = b"\r" in piece and count_bytes(piece, b"\r") != piece.count(b"\r\n")
    if lone_returns or b"\0" in piece or b"\x1a" in piece:
        return False
    if piece.isascii():
        return True
    try:
        return options.encoding is None and "\ufeff" not in piece.decode()
    except UnicodeError:
        return False
