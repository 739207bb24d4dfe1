"""MATLAB files of version 5 to 7.3."""

from collections.abc import Iterator

from emgzoo.readers.columns.sheet import Sheet
from emgzoo.readers.columns.variables import sheet_from_variables
from emgzoo.readers.containers.mat.file import MatFile, open_mat
from emgzoo.readers.entries import Entry
from emgzoo.readers.options import ReadOptions
from emgzoo.readers.reader import Layout, Reader


def _open(entry: Entry, options: ReadOptions) -> Iterator[MatFile]:
    with open_mat(entry) as mat:
        yield mat


def _read(mat: MatFile, options: ReadOptions) -> Sheet:
    return sheet_from_variables(mat.load(mat.names), mat.source, ["MATLAB file"])


READER = Reader((".mat",), (b"MATLAB",), layouts={"mat": Layout(_read)}, open=_open)
