"""Printing for the commands. Text from files is made printable, and is never read as markup."""

import shutil
import sys
from functools import partial

from emgzoo.errors import printable
from emgzoo.storage.tables import Table, shown

_WIDTH_OF_A_PIPE = 200
_PROSE_WIDTH = 26  # cells up to this length stay on one line
_GAP = 2  # between columns


def say(text: object, *, aside: bool = False) -> None:
    safe = "\n".join(map(printable, str(text).split("\n")))
    print(safe, file=sys.stderr if aside else sys.stdout, flush=True)


def _groups(least: list[int], room: int) -> list[list[int]]:
    """The columns in as few tables as fit. Each table starts with the first column again."""
    groups = [[0]]
    for column in range(1, len(least)):
        if sum(least[c] + _GAP for c in (*groups[-1], column)) > room and len(groups[-1]) > 1:
            groups.append([0])
        groups[-1].append(column)
    return groups


def print_table(table: Table) -> None:
    """Lines break only between words. A table that is still too wide is printed in parts."""
    from rich import box, measure
    from rich.console import Console
    from rich.table import Table as RichTable
    from rich.text import Text

    rows = [[Text(shown(cell)) for cell in row] for row in (table.titles, *table.rows)]
    console = Console(width=shutil.get_terminal_size((_WIDTH_OF_A_PIPE, 24)).columns)
    sizes = partial(measure.measure_renderables, console, console.options)
    columns = list(zip(*rows, strict=True))
    words, widths = zip(*map(sizes, columns), strict=True)
    cells = [sizes(column[1:]).maximum for column in columns]
    if sum(widths) + _GAP * len(widths) > console.width:  # titles give way first
        widths = tuple(map(max, words, cells))
    # Rich narrows the widest columns alike, so none may get narrower than the longest word.
    least = [min(width, max(*words, _PROSE_WIDTH)) for width in widths]
    for group in _groups(least, console.width):
        drawn = RichTable(
            box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), pad_edge=False, show_edge=False
        )
        for c in group:
            is_numeric = c and cells[c] < 12
            drawn.add_column(
                rows[0][c],
                justify="right" if is_numeric else "left",
                max_width=widths[c],
                overflow="fold",
            )
        for row in rows[1:]:
            drawn.add_row(*(row[c] for c in group))
        console.print("", drawn, sep="\n")
    print(flush=True)
