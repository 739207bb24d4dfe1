"""Names, units and the rate, from the lines above a table."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.columns.picking import listing
from emgzoo.readers.columns.roles import has_word, is_counter, role_of_unit
from emgzoo.readers.columns.sheet import Column, known_unit, split_unit
from emgzoo.readers.containers.text.cells import is_value
from emgzoo.readers.containers.text.dialect import COMMENT, Row
from emgzoo.readers.containers.text.document import Document
from emgzoo.readers.containers.text.program_output import ProgramOutput, program_output
from emgzoo.readers.containers.text.table import Table, read_table
from emgzoo.readers.options import flag

_STATED_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|sampled at|\bfs|abtastrate"
    r"|(?:^\W{0,4}|[,;\t] ?)(?:rate|freq(?:uency)?))"
    r"[ _(\[]{0,3}(?P<before>k?hz)?[)\]]?[\s:=,;\"]{1,12}"
    r"(?P<number>\d{1,2}[,.']\d00(?![\d.,e]| ?khz)|\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"
    r"[\s,;\"]{0,3}(?P<after>k?hz)?",
    re.IGNORECASE,
)
_UNIT_KEY = re.compile(
    r"(?P<subject>[\w ]{0,20})units?(?:_label)?\s*(?:[:=]\s*(?P<unit>.*))?", re.IGNORECASE
)
_STATED_STEP = re.compile(r"Delta_X[\t,;](\d+(?:\.\d+|,\d+(?=[\t;]|$))?(?:E[-+]?\d+)?)")
_CHANNEL_LINE = re.compile(
    r"""\W*Channel\s\d+:\s*'(.*)'(?:.*?units:\s*([^\s,;"]+))?|\W*(Digital)s\s"""
)
_LAST_ROWS = 6


def stated_rate(table: Table) -> float | None:
    """The rate in a line such as `Sample Rate = 250 Hz`, if the lines agree on one."""
    rates = set()
    for line in table.dialect.preamble:
        for found in _STATED_RATE.finditer(line):
            text = found["number"]
            kilo = "k" in f"{found['before']}{found['after']}".lower()
            if re.fullmatch(r"\d{1,2}[,']\d00|\d\.\d00", text) and not kilo:
                text = re.sub(r"\D", "", text)
            elif table.dialect.separator == ",":
                text = text.partition(",")[0]
            rates.add(float(text.replace(",", ".").replace("'", "")) * (1000 if kilo else 1))
        # LabVIEW's step can be trusted only where it has left out the time.
        if (step := _STATED_STEP.match(line)) and not table.columns[0].filled.any():
            rates.add(float(f"{1 / (float(step[1].replace(',', '.')) or np.inf):.7g}"))
    rates = {rate for rate in rates if 0 < rate < np.inf}
    return rates.pop() if len(rates) == 1 else None


def _stated_units(table: Table) -> Iterator[tuple[str, Row]]:
    """Each key such as `Units:`, with those after or below it: one for all, or for each column."""
    rows = table.dialect.rows_above
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        for position, cell in enumerate(row):
            if (key := _UNIT_KEY.fullmatch(cell)) and not has_word(cell, "time|x"):
                beside = [""] * (position + 1) + row[position + 1 :]
                for cells in ([key["unit"] or ""], beside, below[position : position + 1]):
                    if any(cells) and all(map(known_unit, filter(None, cells))):
                        yield key["subject"], cells
                        break


def _apply_stated_units(table: Table) -> None:
    for subject, cells in _stated_units(table):
        unit, *others = {str(known_unit(cell)) for cell in cells if cell}
        if not others:
            table.units.setdefault(role_of_unit(unit, subject), unit)
            continue
        for column, cell in zip(table.columns, cells, strict=False):
            column.unit = column.unit or known_unit(cell)


def name_columns(columns: Sequence[Column], headings: Row, units: Row | None = None) -> None:
    for column, heading in zip(columns, headings, strict=False):
        if heading:
            column.name, column.unit = split_unit(heading)
            column.heading, column.named = heading, True
    for column, unit in zip(columns, units or [], strict=False):
        column.unit = known_unit(unit.strip("()[]")) or column.unit


def _is_units(row: Row) -> bool:
    cells = [cell.strip("()[]") for cell in row if cell.strip("-")]
    return 2 * sum(known_unit(cell) is not None for cell in cells) > len(cells)


def _rejoin(row: Row) -> Row:
    """Where spaces separate, `EMG 1 (mV)` has come apart."""
    joined: Row = []
    for cell in row:
        if joined and (cell.isdigit() or cell[:1] in ("(", "[")):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _is_faulty_data(table: Table, number: int) -> bool:
    """Whether a row above the data is more numbers than names. `time,1,2,3` is still a header."""
    line, rows = table.dialect.preamble[number], table.dialect.rows_above
    values = list(filter(is_value, rows[number]))
    numeric = sum(column.is_numeric for column in table.columns)
    if len(rows[number]) != table.dialect.width or COMMENT.match(line) or _STATED_RATE.search(line):
        return False
    higher = rows[number - 1] if number else []
    names = higher[: -1 if higher[1:] and not rows[number][-1] else None]  # a closing separator
    below_names = len(higher) == len(rows[number]) and all(names) and not is_value(names[-1])
    is_numbering = all(map(str.isdigit, values)) and not below_names
    return 2 * len(values) >= max(numeric, 1) + (not below_names) and not is_numbering


def _may_be_split_decimals(table: Table) -> bool:
    """Two columns of whole numbers, the second unsigned, may be one with decimal commas."""
    values = np.array([column.values for column in table.columns[:2]])
    whole = bool((values % 1 == 0).all() and (values[-1] >= 0).all())
    return table.dialect.separator == "," and whole


def _find_header(
    table: Table, output: ProgramOutput | None, is_needed: bool
) -> tuple[Row, Row | None]:
    """The lowest row above the data with a name for each column, and a row of units below it."""
    spaced = table.dialect.separator == " "
    filled = [np.count_nonzero(column.filled) for column in table.columns]
    width = max((i + 1 for i, count in enumerate(filled) if 50 * count > max(filled)), default=1)
    units, misfit = None, None
    pairs = list(zip(table.dialect.preamble, table.dialect.rows_above, strict=True))
    for above, (line, row) in enumerate(reversed(pairs[-_LAST_ROWS:]), start=1):
        row = _rejoin(row) if spaced and len(row) != width else row
        row = output.usual.headings(row) if output else row
        named = max((i + 1 for i, cell in enumerate(row) if cell), default=0)
        count = sum(map(bool, row))
        if _is_units(row):
            units = row
        elif _is_faulty_data(table, len(table.dialect.preamble) - above):
            raise EmgzooError(
                f"{table.source}: a row at the top of the data ({line[:40]!r}) has a word or a "
                "gap among its numbers, or is followed by one that has; mend or delete that line"
            )
        elif _STATED_RATE.search(line) or 2 * count < width or (count < 2 and width > 2):
            continue
        elif named == width or (named > width and not spaced):
            return row, units
        elif named == width - 1 and is_counter(table.columns[0].values):
            return ["", *row], units  # R gives its row numbers no heading
        elif not COMMENT.match(line) and not any(map(is_value, row)):
            misfit = misfit or (row if count > 1 or _may_be_split_decimals(table) else None)
    if misfit and is_needed:
        raise EmgzooError(
            f"{table.source}: the heading '{listing(misfit, 30)}' has {len(misfit)} names for "
            f"{width} columns; check --separator and --decimal, or choose with {flag('emg')}"
        )
    return [], units


def _drop_numbered_header(table: Table) -> None:
    """pandas heads unnamed columns 0, 1, 2..., which looks like a row of data."""
    if len(table.lines) < 3:
        return
    top = np.array([column.values[:3] for column in table.columns]).T
    top = top[:, ~np.isnan(top[0])]
    counts = top.shape[1] > 1 and top[0, 0] in (0, 1) and (np.diff(top[0]) == 1).all()
    ramps = (np.diff(top[1]) == 1).all()
    if counts and not ramps and (top.shape[1] > 3 or (top[1:] % 1 > 0).any()):
        table.keep(slice(1, None))
        table.notes.append("the first row numbers the columns")


def _drop_row_of_counts(table: Table) -> None:
    """Some exports say below each heading how many samples follow."""
    first = np.array([column.values[0] for column in table.columns])
    counts, rows = first[~np.isnan(first)], len(table.cells_per_row) - 1
    if len(counts) and rows > _LAST_ROWS and (counts == rows).all():
        table.keep(slice(1, None))
        table.notes.append("the first row counts the samples")


def named_sheet(document: Document) -> Table:
    """The table of a file whose header follows no known scheme."""
    output = program_output(document)
    table = read_table(output.document if output else document)
    headings, units = list(output.usual.labels if output else ()), None
    # Biometrics' DataLOG describes each column in a line of its own.
    lines = list(filter(None, map(_CHANNEL_LINE.match, table.dialect.preamble)))
    if lines and len(lines) == sum(column.filled.any() for column in table.columns):
        headings, units = [(x[1] or x[3] or "").strip() for x in lines], [x[2] or "" for x in lines]
    elif not headings or not all(headings):
        found, units = _find_header(table, output, document.options.emg is None)
        headings = found or headings
    elif table.dialect.preamble:
        table.notes.append(f"the samples begin at {table.where(0)}")
    if not headings:
        _drop_numbered_header(table)
    _drop_row_of_counts(table)
    table.check_row_lengths(len(headings))
    name_columns(table.columns, headings, units)
    _apply_stated_units(table)
    if output:
        output.add_arrivals(table)
    rate = stated_rate(table)
    for column in table.columns:
        column.rate = rate
    return table
