"""Delimited text."""

from collections.abc import Iterator

from emgzoo.readers.containers.text.document import Document
from emgzoo.readers.containers.text.headings import named_sheet
from emgzoo.readers.entries import Entry
from emgzoo.readers.options import ReadOptions
from emgzoo.readers.reader import TEXT_SUFFIXES, Layout, Reader


def _open(entry: Entry, options: ReadOptions) -> Iterator[Document]:
    yield Document.of_entry(entry, options)


READER = Reader(TEXT_SUFFIXES, layouts={"text": Layout(named_sheet)}, open=_open)
