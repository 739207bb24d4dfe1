"""A file of what a program printed, rewritten as the table that it stands for."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from emgzoo.readers.checks import undecided
from emgzoo.readers.columns.roles import role_by_name
from emgzoo.readers.columns.sheet import Column, split_unit
from emgzoo.readers.containers.text.cells import is_value
from emgzoo.readers.containers.text.dialect import cells_of
from emgzoo.readers.containers.text.document import Document
from emgzoo.readers.containers.text.printed import Printed, as_printed
from emgzoo.readers.containers.text.table import Table
from emgzoo.readers.hand_geometry import LANDMARKS

_USUAL_SHARE = 0.75
_TITLE_LINES = 20
_QUOTED_LIST = re.compile(r'"[\[(]')


@dataclass(frozen=True)
class ProgramOutput:
    document: Document  # line for line
    usual: Printed
    received: np.ndarray  # (lines,) of str

    def add_arrivals(self, sheet: Table) -> None:
        words = self.received[sheet.lines - 1 - self.document.lines_before]
        if all(words):
            sheet.columns.append(Column("time received", np.full(len(words), np.nan), words=words))
            sheet.stamps_mark_arrival = True


def _usual_line(lines: list[str]) -> Printed | None:
    """What most lines of data look like, unless they are those of a table already."""
    pairs = [(line, as_printed(line)) for line in lines if any(map(str.isdigit, line))]
    shapes = Counter(
        printed._replace(text="", received="")
        for line, printed in pairs
        if printed.text != line and any(_has_numbers(printed.text, mark) for mark in ",;\t ")
    )
    usual, count = next(iter(shapes.most_common(1)), (None, 0))
    return usual if count > _USUAL_SHARE * len(pairs) else None


def _has_numbers(text: str, separator: str) -> bool:
    cells = cells_of(text, separator)
    return 2 * sum(map(is_value, cells)) >= len(cells) > 0


def _are_lists_asides(document: Document, usual: Printed) -> bool:
    """Whether it is a table of signal as it stands, with lists as its labels or its remarks."""
    if not any(map(_QUOTED_LIST.search, document.closing)):
        return False
    rows = (cells_of(line, mark) for line in document.opening[:_TITLE_LINES] for mark in ",;\t")
    headings = (row for row in rows if len(row) == len(usual.items) and not any(map(is_value, row)))
    if (heading := next(headings, None)) is None:
        return usual.items.count(1) > max(usual.items, default=0)
    roles = [role_by_name(*split_unit(name)) if name else "other" for name in heading]
    listed = {role for role, count in zip(roles, usual.items, strict=True) if count > 1}
    plain = {role for role, count in zip(roles, usual.items, strict=True) if count == 1}
    return bool(plain & {None, "emg"}) and not listed & {"emg", "angles", "force"}


def program_output(document: Document) -> ProgramOutput | None:
    if (usual := _usual_line(document.closing)) is None or _are_lists_asides(document, usual):
        return None
    if usual.nested not in (1, len(LANDMARKS)) and document.options.samples_per_row is None:
        readings = {
            f"--samples-per-row {usual.nested}": "for samples",
            "--samples-per-row 1": "if not",
        }
        raise undecided(document.source, f"each line holds {usual.nested} lists", readings)
    lines = b"".join(document.pieces()).decode().replace("\r\n", "\n").split("\n")
    texts, received, has_begun = [], [], not any(usual.labels)
    for line in lines:
        printed = as_printed(line)
        has_begun = has_begun or printed.labels == usual.labels
        if printed.labels in (usual.labels, ()):
            texts.append(printed.text)
        else:  # a title or a line cut short; or later, a fault to report
            texts.append(line if has_begun else f"# {line}")
        received.append(printed.received)
    plain = Document.of_bytes("\n".join(texts).encode(), document.source, document.options)
    plain = replace(plain, lines_before=document.lines_before, worksheet=document.worksheet)
    return ProgramOutput(plain, usual, np.array(received, object))
